"""Subcommands that take maps and samples out of mapest."""

import signal
import time
from pathlib import Path
from typing import Any

import click

from mapest.cli.common import FILE, plant_argument, spare
from mapest.client import Subscriber
from mapest.errors import InputError, MapestError, suggest
from mapest.plant import Plant
from mapest.support.files import write_atomically

ANSWER_WITHIN = 5.0  # seconds


def _from_daemon(plant: Plant, name: str) -> dict[str, Any]:
    deadline = time.monotonic() + ANSWER_WITHIN
    with Subscriber.from_file(plant, topics="map") as daemon:
        while message := daemon.receive(deadline - time.monotonic()):
            if message.body["name"] == name:
                return message.body
    raise MapestError(
        f"no daemon sent the map within {ANSWER_WITHIN:g} s; start it, or name a checkpoint with --state"
    )


@click.command()
@plant_argument
@click.option(
    "--state", type=FILE, help="Take the map from this checkpoint. Default: from the running daemon."
)
@click.option("--map", "name", help="Which map or table, if the plant has several.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "json", "c", "st"]),
    help="Default: by the ending of --out, or csv.",
)
@click.option("--inverse", is_flag=True, help="Write where a map over one axis takes each value.")
@click.option("--out", type=FILE, help="Default: standard output.")
def export(
    plant_file: Path, state: Path | None, name: str | None, kind: str | None, inverse: bool, out: Path | None
) -> None:
    """Write a map as CSV, JSON, a C header or IEC 61131-3 Structured Text."""
    plant = Plant.load(plant_file)
    from mapest.maps.map import describe
    from mapest.maps.priors import table_map
    from mapest.memory import checkpoint
    from mapest.memory.memory import Memory
    from mapest.memory.rules import restored
    from mapest.offline import export as offline

    names, usual = [*plant.maps, *plant.tables], list(plant.maps or plant.tables)
    name = name or (usual[0] if len(usual) == 1 else "")
    if name not in names:
        raise InputError(f"{plant_file}: name one of its maps with --map; {suggest(name, names)}")
    if name in plant.tables:
        chart = describe(table_map(name, plant.tables[name]))
    elif state:
        chart = describe(restored(checkpoint.read(state), Memory.prior(plant), state).map(name, plant))
    else:
        chart = _from_daemon(plant, name)
    kind = kind or offline.FORMATS.get(out.suffix.lower() if out else "", "csv")
    content = offline.export(plant.name, chart, kind, inverse)
    if out:
        for source in filter(None, (plant_file, state)):
            spare(source, out)
        write_atomically(out, content)
    else:
        click.echo(content, nl=False)


@click.command()
@plant_argument
@click.option("--out", type=FILE, required=True, help="The CSV log to write.")
@click.option("--samples", type=click.IntRange(1), help="Stop after this many. Default: on Ctrl-C.")
def record(plant_file: Path, out: Path, samples: int | None) -> None:
    """Save the samples that the running daemon uses, as a log."""
    from mapest.view import recording

    stopped: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: stopped.append(received))
    rows = recording.record(Plant.load(plant_file), out, lambda rows: bool(stopped) or rows == samples)
    click.echo(f"wrote {rows:,} samples to {out}")
