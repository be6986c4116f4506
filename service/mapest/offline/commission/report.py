"""The report of `mapest commission`."""

from pathlib import Path
from typing import Any

from mapest.offline.commission.commission import Commissioned
from mapest.offline.logs import Log
from mapest.offline.report import charts, evidence
from mapest.offline.report.map_charts import draw_map
from mapest.offline.report.page import Page

SCORES = ("sensor", "rmse of the first guess", "rmse now", "rmse of a linear ARX model", "rows")
TRIALS = ("change", "gain", "in standard errors", "result")


def score_rows(result: Commissioned) -> list[tuple[Any, ...]]:
    return [
        (charts.label(result.plant, name), s["first_guess"], s["rmse"], s["arx"], s["rows"])
        for name, s in result.scores.items()
    ]


def trial_rows(result: Commissioned) -> list[tuple[str, ...]]:
    return [
        (t.what, f"{t.gain.share:.1%}", f"{t.gain.sureness:.1f}", "kept" if t.kept else "dropped")
        if t.gain
        else (t.what, "", "", f"dropped: {t.failure}")
        for t in result.trials
    ]


def write_report(result: Commissioned, log: Log, path: Path) -> None:
    plant, how = result.plant, "free run" if result.free_run else "predicted one step ahead"
    page = Page(f"{plant.name}: commission", f"{log.path.name}: {'; '.join(log.notes)}")
    page.verdict(result.headline, not result.objections, result.objections or result.said("for"))
    page.table("In its favour", ("",), ([text] for text in result.said("for") if result.objections))
    page.table("Bear in mind", ("",), ([text] for text in (*result.said("limit"), *result.notes)))
    page.table(f"The score on {result.unseen}, which no choice has seen: {how}", SCORES, score_rows(result))
    for name in plant.file.sensors if len(result.run["t"]) else ():
        measured, predicted = result.run[f"{name}.measured"], result.run[f"{name}.predicted"]
        charts.draw_fit(page, plant, name, result.run["t"], measured, predicted, how)
    found = evidence.gather(plant, result.seed, log)
    for name in plant.maps:
        chart = result.seed.map(name, plant)
        draw_map(page, plant, chart, chart.visits >= 1, found.get(name))
    gaps = result.gaps or ["The log visits every node."] * bool(plant.maps)
    page.table("Operating ranges that the log lacks", ("",), ([gap] for gap in gaps))
    page.table("Changes tried, in order", TRIALS, trial_rows(result))
    page.write(path)
