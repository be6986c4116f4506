"""The subcommand that makes a rough plant file fit to deploy."""

import math
from pathlib import Path

import click

from mapest.cli.common import FILE, echo_json, json_option, plant_argument, spare
from mapest.cli.fitting import Progress
from mapest.cli.log_options import ReadLog, log_options, logs_argument, read_logs
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.support.text import format_table


def _tolerances(given: tuple[str, ...], plant: Plant) -> dict[str, float]:
    tolerances = {}
    for text in given:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not 0 < value < math.inf:
            problem = f"{text!r} is not SENSOR=VALUE with a number above 0"
        elif name not in plant.file.sensors:
            problem = f"{name!r} is not one of the sensors: {', '.join(plant.file.sensors)}"
        elif name in tolerances:
            problem = f"{name} is given twice"
        else:
            tolerances[name] = value
            continue
        raise click.BadParameter(problem, param_hint="--tolerance")
    return tolerances


@click.command()
@plant_argument
@logs_argument
@click.option("--out", type=FILE, required=True, help="The new plant file. Its seed and report go beside it.")
@click.option("--budget", type=float, default=math.inf, metavar="SECONDS", help="End after about this long.")
@click.option(
    "--tolerance",
    multiple=True,
    metavar="SENSOR=VALUE",
    help="The RMS error that is good enough. Repeatable.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Search on this Dask cluster.")
@json_option
@log_options
def commission(
    plant_file: Path,
    log_files: tuple[Path, ...],
    out: Path,
    budget: float,
    tolerance: tuple[str, ...],
    scheduler: str | None,
    as_json: bool,
    read_log: ReadLog,
) -> None:
    """Fit and tune a plant file, and find what it lacks."""
    if not budget > 0:
        raise click.BadParameter("give a number of seconds above 0", param_hint="--budget")
    plant = Plant.load(plant_file)
    tolerances = _tolerances(tolerance, plant)
    from mapest.memory import checkpoint
    from mapest.offline.commission import commission as offline
    from mapest.offline.commission import edits, report
    from mapest.offline.report.page import report_path

    seed, page = out.with_suffix(".seed"), report_path(out.parent)
    if out in (seed, page):
        raise InputError(f"{out}: is the name of the seed or the report; choose another --out")
    spare(plant_file, seed)
    log = read_logs(read_log, log_files, plant, out, seed)
    out.parent.mkdir(parents=True, exist_ok=True)
    result = offline.commission(plant, log.whole(), Progress(), budget, scheduler, tolerances)
    edits.write(plant, result.plant, result.reasons, out)
    checkpoint.write(seed, result.seed)
    report.write_report(result, log, page)
    if as_json:
        echo_json(result.summary() | {"plant": str(out), "seed": str(seed), "report": str(page)})
        return
    kept = [row[:3] for row in report.trial_rows(result) if row[3] == "kept"]
    click.echo(f"kept {len(kept)} of {len(result.trials)} changes tried")
    if kept:
        click.echo(format_table(report.TRIALS[:3], kept))
    click.echo(f"on {result.unseen}:")
    click.echo(format_table(report.SCORES, report.score_rows(result)))
    for line in (*result.said("limit"), *result.gaps, *result.notes):
        click.echo(f"note: {line}")
    click.echo(result.headline)
    for line in result.objections or result.said("for"):
        click.echo(f"  {line}")
    click.echo(f"wrote {out}, {seed} and {page}")
