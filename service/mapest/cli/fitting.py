"""Subcommands that fit a plant file to a log."""

import sys
import time
from pathlib import Path
from typing import Any

import click

from mapest.cli.common import FILE, echo_json, json_option, method_option, plant_argument
from mapest.cli.log_options import ReadLog, log_options, logs_argument, read_logs
from mapest.plant import Plant
from mapest.support.text import format_table


class Progress:
    """One line on standard error that is redrawn on a terminal, and repeated every few seconds elsewhere."""

    def __init__(self) -> None:
        self._terminal, self._due = sys.stderr.isatty(), 0.0

    def __call__(self, stage: str, done: int, total: int = 0) -> None:
        if done == total or time.monotonic() >= self._due:
            self._due = time.monotonic() + (0.1 if self._terminal else 5.0)
            text = f"{stage}: {done:,}" + (f" of {total:,}" if total else " runs") if total != 1 else stage
            if self._terminal:
                click.echo(f"\r\x1b[K{text}", err=True, nl=done == total)
            elif total != 1 or done:
                click.echo(text, err=True)


@click.command()
@plant_argument
@logs_argument
@click.option("--out", type=FILE, required=True, help="The fitted plant file. Its report goes beside it.")
@click.option(
    "--prefilter",
    type=click.IntRange(0, 100_000),
    default=0,
    help="For the search, average this many readings either side.",
)
@click.option(
    "--fit",
    "fit_to",
    type=click.Choice(["auto", "simulation", "filter"]),
    default="auto",
    help="Whose errors to minimise.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Search on this Dask cluster.")
@json_option
@log_options
def identify(
    plant_file: Path, log_files: tuple[Path, ...], out: Path, as_json: bool, read_log: ReadLog, **options: Any
) -> None:
    """Fit parameters, maps and initial states to one log or several."""
    plant = Plant.load(plant_file)
    from mapest.offline import advice
    from mapest.offline.fit import identify as offline
    from mapest.offline.fit.rewrite import rewrite
    from mapest.offline.report import reports

    log = read_logs(read_log, log_files, plant, out)
    result = offline.identify(plant, log.whole(), Progress(), **options)
    rewrite(plant, result.changes(), out)
    summary = result.summary()
    reports.of_identify(result, summary, log, out.parent)
    if as_json:
        echo_json(summary)
        return
    if summary["searched"]:
        click.echo(f"best on the grid of {', '.join(summary['searched'])}:")
        click.echo(
            format_table(list(summary["minima"][0]), (list(point.values()) for point in summary["minima"]))
        )
    click.echo("after least squares:")
    scalars = ((label, value, error) for _, label, _, value, error in result.scalars())
    click.echo(format_table(("name", "value", "standard error"), scalars))
    click.echo(format_table(("sensor", "free-run rmse"), summary["rmse"].items()))
    if each := [(of["log"], *pair) for of in summary.get("logs", ()) for pair in of["rmse"].items()]:
        click.echo(format_table(("log", "sensor", "free-run rmse"), each))
    for line in (*advice.on_fit(summary), *advice.on_free_run(plant, result.scores())):
        click.echo(f"note: {line}")
    click.echo(f"wrote {out}, and a report beside it")


@click.command()
@plant_argument
@logs_argument
@click.option(
    "--out", type=FILE, help="The tuned plant file. Its report goes beside it. Default: only print."
)
@method_option
@json_option
@log_options
def tune(
    plant_file: Path,
    log_files: tuple[Path, ...],
    out: Path | None,
    method: str | None,
    as_json: bool,
    read_log: ReadLog,
) -> None:
    """Fit noise levels, drift and aging to one log or several."""
    plant = Plant.load(plant_file, method)
    from mapest.offline.fit import tune as offline
    from mapest.offline.fit.rewrite import rewrite
    from mapest.offline.report import reports

    log, progress = read_logs(read_log, log_files, plant, *filter(None, [out])), Progress()
    result = offline.tune(plant, log.whole(), lambda runs: progress("tuning", runs))
    progress("tuning", 1, 1)
    summary = result.summary()
    if out:
        rewrite(plant, result.changes(), out)
        reports.of_tune(plant, result, log, out.parent)
    if as_json:
        echo_json(summary)
        return
    click.echo(
        format_table(
            ("key", "before", "after"), ((key, *pair.values()) for key, pair in summary["tuning"].items())
        )
    )
    click.echo(format_table(("innovations", "", "mean square", "correlation", ""), result.checks()))
    click.echo(format_table(("error on later rows", "method", "before", "after"), result.scores()))
    if not result.changes():
        click.echo("nothing was changed, as no other tuning clearly helps to predict later rows")
    click.echo(
        f"wrote {out}, and a report beside it" if out else "add --out FILE to write these into a plant file"
    )
