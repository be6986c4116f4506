"""Subcommands that run a log through a plant."""

from pathlib import Path
from typing import Any

import click

from mapest.cli.common import FILE, FOLDER, echo_json, json_option, method_option, plant_argument, spare
from mapest.cli.log_options import ReadLog, log_argument, log_options, logs_argument, read_logs
from mapest.errors import MapestError
from mapest.findings import MISFITS, NOTES
from mapest.plant import Plant
from mapest.support.text import describe_disturbances, describe_fit, format_table


@click.command()
@plant_argument
@log_argument
@click.option(
    "--out", type=FOLDER, required=True, help="Folder for the estimates, maps, checkpoint and report."
)
@click.option("--state", type=FILE, help="Start from this checkpoint.")
@click.option("--smooth", is_flag=True, help="Add estimates from the whole log, later rows included.")
@click.option("--details", is_flag=True, help="Add each sensor's predictions, innovations and verdicts.")
@click.option(
    "--baseline-at",
    type=click.IntRange(min=0),
    metavar="ROW",
    help="Set a baseline after this many rows, and add wear, departure and their alarms.",
)
@method_option
@json_option
@log_options
def replay(
    plant_file: Path,
    log_file: Path,
    out: Path,
    state: Path | None,
    smooth: bool,
    details: bool,
    baseline_at: int | None,
    method: str | None,
    as_json: bool,
    read_log: ReadLog,
) -> None:
    """Run a log through the estimator."""
    plant = Plant.load(plant_file, method)
    from mapest.estimator import Estimator
    from mapest.offline import advice
    from mapest.offline import replay as offline

    spare(log_file, out / "estimates.csv", *(out / f"map_{name}.csv" for name in plant.maps))
    log = read_log(log_file, plant)
    estimator = Estimator(plant)
    if state:
        estimator.restore(state)
    summary = offline.replay(estimator, log, out, smooth, details, baseline_at)
    if failures := summary["counters"]["failures"]:
        click.echo(
            f"warning: the equations gave no finite result in {failures:,} steps, which have status 3; "
            f"{advice.on_failures(plant)}",
            err=True,
        )
    for finding in estimator.health()["findings"]:
        if finding["code"] == "substeps":
            click.echo(f"warning: {finding['text']}", err=True)
    if as_json:
        echo_json(summary)
        return
    click.echo(f"replayed {summary['rows']:,} rows into {out}")
    last = ((name, value, summary["sd"][name]) for name, value in summary["values"].items())
    click.echo(format_table(("last estimate", "value", "sd"), last))
    counts = ("fused", "rejected", "missing", "stuck", "out_of_range", "unused")
    sensors = ((name, *(record[key] for key in counts)) for name, record in summary["sensors"].items())
    click.echo(format_table(("sensor", *counts), sensors))
    click.echo(
        "\n".join([*describe_disturbances(summary), *advice.on_pauses(estimator), *describe_fit(summary)])
    )
    for column, stood in summary["alarms"].items():
        name, key = column.split(".")
        times = {0: "never sounded", 1: "sounded once"}.get(len(stood), f"sounded {len(stood):,} times")
        click.echo(f"the {key} of {name} {times}")
    for found in summary["findings"]:
        if found["code"] not in (*MISFITS, *NOTES):
            click.echo(f"at the end of the log: {found['text']} [{found['code']}]")


def _scored(scores: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {"rmse": {name: s["rmse"] for name, s in scores.items()}, "sensors": scores}


@click.command()
@plant_argument
@logs_argument
@click.option(
    "--state", type=FILE, help="Checkpoint with the parameters. Default: the plant file's initial values."
)
@click.option(
    "--settle", type=click.IntRange(0), default=1, show_default=True, help="Readings that set the states."
)
@click.option("--out", type=FOLDER, help="Folder for prediction.csv and the report.")
@method_option
@json_option
@log_options
def predict(
    plant_file: Path,
    log_files: tuple[Path, ...],
    state: Path | None,
    settle: int,
    out: Path | None,
    method: str | None,
    as_json: bool,
    read_log: ReadLog,
) -> None:
    """Run the model on a log's inputs alone, and score it against the sensors."""
    plant = Plant.load(plant_file, method)
    from mapest.memory import checkpoint
    from mapest.memory.memory import Memory
    from mapest.memory.rules import restored
    from mapest.offline import advice
    from mapest.offline.fit.predict import free_run, score, score_each, told_apart
    from mapest.offline.tables import write_csv
    from mapest.support.files import replacing

    log = read_logs(read_log, log_files, plant, *([out / "prediction.csv"] if out else []))
    memory = Memory.prior(plant)
    if state:
        memory = restored(checkpoint.read(state), memory, state)
    run = free_run(plant, memory, rows := log.whole(), settle, bands=True)
    scores, each = score(plant, run), score_each(plant, run, rows.seams)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        with replacing(out / "prediction.csv") as file:
            write_csv(file, told_apart(run, rows.seams))
        from mapest.offline.report import reports

        reports.of_predict(plant, memory, log, run, rows.seams, out)
    if as_json:
        logs = [{"log": name} | _scored(of_log) for name, of_log in each.items()]
        echo_json({"rows": len(log)} | _scored(scores) | ({"logs": logs} if logs else {}))
    else:
        keys = ("rmse", "bias", "worst", "rows", "coverage")
        click.echo(
            format_table(("sensor", *keys), ((name, *(s[key] for key in keys)) for name, s in scores.items()))
        )
        if lines := [
            (n, name, *(s[key] for key in keys)) for n, of in each.items() for name, s in of.items()
        ]:
            click.echo(format_table(("log", "sensor", *keys), lines))
    if any(s["failed"] for s in scores.values()):
        raise MapestError(
            f"the free run broke down, as the equations gave no finite result; {advice.on_failures(plant)}"
        )
