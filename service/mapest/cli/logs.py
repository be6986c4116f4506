"""Subcommands that run a log through a plant."""

import re
from pathlib import Path

import click

from mapest.cli.common import (
    FILE,
    FOLDER,
    echo_json,
    format_table,
    json_option,
    method_option,
    plant_argument,
)
from mapest.plant import Plant


def _parse_rows(_context: click.Context, _option: click.Parameter, text: str | None) -> slice:
    if not (match := re.fullmatch(r"(\d*):(\d*)", text or ":")):
        raise click.BadParameter("write FIRST:END, such as 0:3750 or 3750:")
    return slice(*(int(part) if part else None for part in match.groups()))


log_argument = click.argument("log_file", metavar="LOG", type=FILE)
rows_option = click.option(
    "--rows", metavar="FIRST:END", callback=_parse_rows, help="Use these rows only: from 0, without END."
)


@click.command()
@plant_argument
@log_argument
@click.option("--out", type=FOLDER, required=True, help="Folder for the estimates, maps and checkpoint.")
@click.option("--state", type=FILE, help="Start from this checkpoint.")
@rows_option
@method_option
@json_option
def replay(
    plant_file: Path,
    log_file: Path,
    out: Path,
    state: Path | None,
    rows: slice,
    method: str | None,
    as_json: bool,
) -> None:
    """Run a log through the estimator."""
    plant = Plant.load(plant_file, method)
    from mapest.estimator import Estimator
    from mapest.offline import replay as offline
    from mapest.offline.logs import Log

    log = Log(log_file, plant, rows)
    estimator = Estimator(plant)
    if state:
        estimator.restore(state)
    summary = offline.replay(estimator, log, out)
    if as_json:
        echo_json(summary)
        return
    click.echo(f"replayed {summary['rows']:,} rows into {out}")
    last = ((name, value, summary["sd"][name]) for name, value in summary["values"].items())
    click.echo(format_table(("last estimate", "value", "sd"), last))
    counts = ("fused", "rejected", "missing", "stuck", "out_of_range")
    sensors = ((name, *(record[key] for key in counts)) for name, record in summary["sensors"].items())
    click.echo(format_table(("sensor", *counts), sensors))


@click.command()
@plant_argument
@log_argument
@click.option(
    "--state", type=FILE, help="Checkpoint with the parameters. Default: the plant file's initial values."
)
@click.option(
    "--settle", type=click.IntRange(0), default=1, show_default=True, help="Readings that set the states."
)
@click.option("--out", type=FOLDER, help="Folder for prediction.csv.")
@rows_option
@json_option
def predict(
    plant_file: Path,
    log_file: Path,
    state: Path | None,
    settle: int,
    out: Path | None,
    rows: slice,
    as_json: bool,
) -> None:
    """Run the model on a log's inputs alone, and score it against the sensors."""
    plant = Plant.load(plant_file)
    from mapest import checkpoint
    from mapest.carryover import carry_over
    from mapest.files import replacing
    from mapest.memory import Memory
    from mapest.offline.logs import Log
    from mapest.offline.predict import free_run, score
    from mapest.offline.tables import write_csv

    log = Log(log_file, plant, rows).whole()
    memory = Memory.prior(plant)
    if state:
        memory = carry_over(checkpoint.read(state), memory, state)
    run = free_run(plant, memory, log, settle)
    scores = score(plant, run, log)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        with replacing(out / "prediction.csv") as file:
            write_csv(file, run)
    if as_json:
        echo_json(
            {"rows": len(log), "rmse": {name: s["rmse"] for name, s in scores.items()}, "sensors": scores}
        )
        return
    keys = ("rmse", "bias", "worst", "rows")
    click.echo(
        format_table(("sensor", *keys), ((name, *(s[key] for key in keys)) for name, s in scores.items()))
    )
