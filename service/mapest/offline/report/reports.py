"""What each command's report shows."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.kernels.protection.records import FUSED, VERDICTS
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline import advice
from mapest.offline.fit.identify import Identified
from mapest.offline.fit.information import INFORMED
from mapest.offline.fit.predict import score, score_each
from mapest.offline.fit.rewrite import changed
from mapest.offline.fit.several import replayed
from mapest.offline.fit.tune import Tuned
from mapest.offline.logs import Log
from mapest.offline.logs.seams import Seams
from mapest.offline.report import charts, evidence
from mapest.offline.report.map_charts import draw_map
from mapest.offline.report.page import Page, report_path
from mapest.plant import Plant
from mapest.support.text import DISTURBANCE_COLUMNS, disturbance_rows

Table = dict[str, Floats]


def _page(plant: Plant, what: str, log: Log, used: int | None = None) -> Page:
    """`used` counts the rows that the result rests on, if those are fewer than the rows chosen."""
    used = len(log) if used is None else used
    notes = (f"{used:,} of {note} used" if re.fullmatch(r"[\d,]+ rows", note) else note for note in log.notes)
    return Page(f"{plant.name}: {what}", f"{log.path.name}: {'; '.join(notes)}")


def _rows_in(plant: Plant, log: Log, t: Floats) -> int:
    """How many of the log's rows belong to the steps at these times."""
    times, count = np.concatenate([[-np.inf], np.sort(t), [np.inf]]), 0
    for batch in log.batches():
        after = np.searchsorted(times, batch.t)
        distance = np.minimum(times[after] - batch.t, batch.t - times[after - 1])
        count += int(np.count_nonzero(distance <= plant.step / 2))
    return count


def _free_run(page: Page, plant: Plant, run: Table, seams: Seams) -> None:
    keys, scores = ("rmse", "bias", "worst", "rows"), score(plant, run)
    covered = ["coverage"] * any(s["coverage"] is not None for s in scores.values())
    page.table(
        "Errors of the free run",
        ("sensor", *keys, *covered),
        ((charts.label(plant, name), *(s[key] for key in (*keys, *covered))) for name, s in scores.items()),
    )
    if each := score_each(plant, run, seams):
        rows = (
            (log, charts.label(plant, name), *(s[key] for key in (*keys, *covered)))
            for log, of_log in each.items()
            for name, s in of_log.items()
        )
        page.table("Errors in each log", ("log", "sensor", *keys, *covered), rows)
    for name in plant.file.sensors:
        measured, predicted, sd = run[f"{name}.measured"], run[f"{name}.predicted"], f"{name}.innovation_sd"
        charts.draw_fit(
            page, plant, name, run["t"], measured, predicted, "free run", sd=run.get(sd), seams=seams
        )


def _learned_maps(page: Page, estimator: Estimator, log: Log | None = None) -> None:
    """With a log, each map is drawn with that log's evidence."""
    found = evidence.gather(estimator.plant, estimator.method.memory(), log) if log else {}
    for chart in map(estimator.map, estimator.map_names):
        draw_map(page, estimator.plant, chart, chart.visits >= 1, found.get(chart.name))


def of_replay(estimator: Estimator, log: Log, excerpt: Table, folder: Path) -> None:
    plant, health = estimator.plant, estimator.health()
    page = _page(plant, "replay", log, len(log) - health["counters"]["late"])
    page.advice(advice.on_replay(estimator))
    for name in health["wear"]:
        if f"{name}.wear" in excerpt:
            charts.draw_watch(page, plant, name, excerpt)
    _learned_maps(page, estimator, log)
    for topic, body in estimator.method.reports():
        if topic == "posterior":
            charts.draw_posterior(page, plant, body)
    rows = ((name, *(sensor[verdict] for verdict in VERDICTS)) for name, sensor in health["sensors"].items())
    page.table("Readings", ("sensor", *(verdict.replace("_", " ") for verdict in VERDICTS)), rows)
    levels = ((charts.label(plant, name), s["trust"], s["noise"]) for name, s in health["sensors"].items())
    page.table("Sensors at the end of the log", ("sensor", "trust", "noise in force"), levels)
    page.table("Disturbances at the end of the log", DISTURBANCE_COLUMNS, disturbance_rows(health))
    jitter = ((charts.label(plant, name), sd) for name, sd in health.get("jitter", {}).items())
    page.table("Jitter that is filtered out", ("input", "standard deviation"), jitter)
    for name in plant.file.sensors:
        measured, predicted = excerpt[f"{name}.reading"], excerpt[f"{name}.predicted"]
        charts.draw_fit(
            page,
            plant,
            name,
            excerpt["t"],
            measured,
            predicted,
            "predicted one step ahead",
            excerpt[f"{name}.verdict"] > FUSED,
        )
    if plant.outputs:
        charts.draw_trends(page, plant, excerpt, plant.outputs)
    page.write(report_path(folder))


def of_predict(plant: Plant, memory: Memory, log: Log, run: Table, seams: Seams, folder: Path) -> None:
    page = _page(plant, "free run", log, _rows_in(plant, log, run["t"]))
    page.advice(advice.on_free_run(plant, score(plant, run)))
    _free_run(page, plant, run, seams)
    found = evidence.gather(plant, memory, log)
    for name in plant.maps:
        chart = memory.map(name, plant)
        draw_map(page, plant, chart, (chart.visits >= 1) | ~chart.visits.any(), found.get(name))
    page.write(report_path(folder))


def of_identify(result: Identified, summary: dict[str, Any], log: Log, folder: Path) -> None:
    model, plant = result.model, result.model.plant
    page, run = _page(plant, "identification", log, _rows_in(plant, log, model.steps.t)), result.simulation
    page.advice([*advice.on_fit(summary), *advice.on_free_run(plant, score(plant, run))])
    scalars = ((charts.label(plant, name, label), *numbers) for name, label, *numbers in result.scalars())
    title = "Initial states and parameters" if plant.file.states else "Parameters"
    page.table(title, ("", "first guess", "fit", "standard error"), scalars)
    fit, n = result.fit, model.n_states
    fitted = replace(model.prior, mean=fit.unknowns[n:], covariance=fit.covariance[n:, n:])
    found = evidence.gather(plant, fitted, log)
    for name in plant.maps:
        chart, (_, prior_sd) = result.map(name), model.prior.map(name, plant).internal
        draw_map(page, plant, chart, chart.internal[1] < INFORMED * prior_sd, found.get(name))
    if result.surface.grid:
        charts.draw_surface(page, plant, result.surface, summary["minima"])
        page.table(
            "Best points of the grid",
            list(summary["minima"][0]),
            (list(point.values()) for point in summary["minima"]),
        )
    _free_run(page, plant, run, model.steps.seams)
    page.write(report_path(folder))


def of_tune(plant: Plant, result: Tuned, log: Log, folder: Path) -> None:
    page, summary = _page(plant, "tuning", log), result.summary()
    estimator, rows = Estimator(changed(plant, result.after)), log.whole()
    table = replayed(estimator, rows, details=True)
    verdicts = [
        f"After tuning, sensor {name}: {check['verdict']}."
        for name, check in summary["consistency"]["after"].items()
    ]
    page.advice([*verdicts, *advice.on_replay(estimator)])
    page.table(
        "Tuning",
        ("key", "before", "after"),
        ((key, *pair.values()) for key, pair in summary["tuning"].items()),
    )
    page.table("Error of a free run on later rows", ("sensor", "method", "before", "after"), result.scores())
    page.table("Innovations", ("sensor", "tuning", "mean square", "correlation", "verdict"), result.checks())
    for name in plant.file.sensors:
        charts.draw_innovations(page, name, *(innovations[name] for innovations in result.innovations))
        rejected = np.asarray(table[f"{name}.verdict"] > FUSED)
        charts.draw_fit(
            page,
            plant,
            name,
            table["t"],
            table[f"{name}.reading"],
            table[f"{name}.predicted"],
            "predicted one step ahead",
            rejected,
            seams=rows.seams,
        )
    _learned_maps(page, estimator, log)
    page.write(report_path(folder))
