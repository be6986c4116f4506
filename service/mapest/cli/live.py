"""Subcommands for the running daemon."""

import math
import sys
from pathlib import Path
from textwrap import indent

import click

from mapest.cli.canvass import canvass
from mapest.cli.common import FILE, echo_json, json_option, method_option
from mapest.client import Controller
from mapest.errors import InputError, MapestError, suggest
from mapest.protocol import wire
from mapest.protocol.keys import create_pair
from mapest.support.service_log import service_logging
from mapest.support.text import describe_status, format_table

FOR_FOLDERS = ("status", "save", "reload")  # the others are for one plant


@click.command()
@click.argument(
    "plants", metavar="PLANT...", type=click.Path(readable=False, path_type=Path), nargs=-1, required=True
)
@method_option
@click.option("--seed", type=FILE, help="Checkpoint to start from while the daemon has none of its own.")
def serve(plants: tuple[Path, ...], method: str | None, seed: Path | None) -> None:
    """Run the estimator as a daemon, for one plant or for many.

    A PLANT is a plant file, or a folder of them. Files can be added to a folder, and removed from it, while
    the daemon runs.
    """
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]  # Numba would load 20 MiB of it unused
    with service_logging():
        from mapest.daemon import main

        main.serve(plants, method, seed)


@click.command()
@click.argument("plant_file", metavar="PLANT")
@click.argument("command")
@click.argument("name", required=False)
@click.option(
    "--timeout", type=click.FloatRange(0, 3600), default=5.0, show_default=True, help="Seconds to wait."
)
@click.option(
    "--input",
    "inputs",
    type=(str, float),
    multiple=True,
    metavar="NAME VALUE",
    help="For forecast: set an input.",
)
@json_option
def ctl(
    plant_file: str,
    command: str,
    name: str | None,
    timeout: float,
    inputs: tuple[tuple[str, float], ...],
    as_json: bool,
) -> None:
    """Command the running daemon.

    \b
    status           its status, its fit and the findings
    reload           read the plant file now, and say what came of it
    freeze [NAME]    stop learning about a parameter or map, or about all
    resume [NAME]    learn again
    reset [NAME]     forget what was learned
    baseline [NAME]  measure wear from the map as it is now
    accept [SENSOR]  take a sensor that has jumped as right, and learn from it again
    save             write a checkpoint
    rollback [N]     go back to the last save, to generation N, or to "undo"
    forecast STEPS   what follows if the inputs hold, with standard deviations

    For status, save and reload, PLANT may be a folder of plant files.
    """
    # Accept "ctl status PLANT" as well as "ctl PLANT status".
    if plant_file in wire.COMMANDS and command not in wire.COMMANDS:
        plant_file, command = command, plant_file
    if command not in wire.COMMANDS:
        raise InputError(f'unknown command "{command}"; {suggest(command, wire.COMMANDS)}')
    if inputs and command != "forecast":
        raise InputError("--input is only for forecast")
    if Path(plant_file).is_dir():
        _command_folder(Path(plant_file), command, timeout, as_json)
        return
    if command == "forecast":
        _forecast(plant_file, name or "", dict(inputs), timeout, as_json)
        return
    with Controller.from_file(plant_file) as controller:
        reply = controller.send(command, name, timeout)
    if as_json:
        echo_json(reply)
    else:
        click.echo(describe_status(reply) if command == "status" else reply["message"])


def _forecast(plant_file: str, steps: str, inputs: dict[str, float], timeout: float, as_json: bool) -> None:
    """Prints ten rows at most, evenly spread up to the last."""
    if not (steps.isdecimal() and len(steps) < 10):
        raise InputError(f'forecast needs a number of steps, as in "forecast 100", not "{steps:.40}"')
    with Controller.from_file(plant_file) as controller:
        columns = controller.forecast(inputs, int(steps), timeout)
    if as_json:
        echo_json({"ok": True, "columns": columns})
        return
    del columns["t"]
    shown = range(int(steps), 0, -max(math.ceil(int(steps) / 10), 1))[::-1]
    rows = ((step, *(column[step - 1] for column in columns.values())) for step in shown)
    click.echo(format_table(("step", *columns), rows))


def _command_folder(folder: Path, command: str, timeout: float, as_json: bool) -> None:
    if command not in FOR_FOLDERS:
        raise InputError(
            f"{folder}: a folder takes {', '.join(FOR_FOLDERS)}; for {command}, name a plant file"
        )
    replies = canvass([folder], command, timeout)
    if as_json:
        echo_json({str(file): reply for file, reply in replies.items()})
    for file, reply in replies.items():
        if reply["ok"] and not as_json:
            text = (
                f"\n{indent(describe_status(reply), '  ')}" if command == "status" else f" {reply['message']}"
            )
            click.echo(f"{file}:{text}")
    if failures := [reply["error"] for reply in replies.values() if not reply["ok"]]:
        raise MapestError("\n".join(failures))


@click.command()
@click.argument(
    "plants", metavar="PLANT...", type=click.Path(readable=False, path_type=Path), nargs=-1, required=True
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, 3600),
    default=3.0,
    show_default=True,
    help="Seconds to wait for each plant.",
)
def health(plants: tuple[Path, ...], timeout: float) -> None:
    """List the status of these plant files, or folders of them, and succeed if the daemon answers for any.

    This is a container's health check. The plant's own status does not count, because restarting the daemon
    mends no sensor.
    """
    replies = canvass(plants, "status", timeout)
    if not any(reply["ok"] for reply in replies.values()):
        raise MapestError("\n".join(reply["error"] for reply in replies.values()))
    for file, reply in replies.items():
        click.echo(f"{file}: {reply['status']}" if reply["ok"] else reply["error"], err=not reply["ok"])


@click.command()
@click.argument("names", metavar="NAME...", type=FILE, nargs=-1, required=True)
def keys(names: tuple[Path, ...]) -> None:
    """Make CURVE key pairs: NAME.key is public, NAME.key_secret is not.

    \b
    After "mapest keys daemon hmi", add to the plant file's [service]:
        curve = { key = "daemon", clients = ["hmi.key"] }
    The client needs daemon.key and hmi.key_secret, and sets MAPEST_KEY=hmi.
    """
    for name in names:
        click.echo("wrote {} and {}".format(*create_pair(name)))
