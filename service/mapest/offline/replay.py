"""Running a log through the estimator."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.kernels.protection.records import FUSED
from mapest.maps.map import Floats, describe
from mapest.methods.pauses import pauses
from mapest.methods.smoothing import Smoother
from mapest.offline.logs import Batch, Log
from mapest.offline.report import reports
from mapest.offline.tables import map_table, write_csv
from mapest.support.files import replacing

Table = dict[str, Floats]
EXCERPT = 4000  # rows for the report


def _joined(log: Log) -> Batch:
    """All rows, in the order in which they came."""
    batches = list(log.batches())
    values = {name: np.concatenate([batch.values[name] for batch in batches]) for name in batches[0].values}
    return Batch(np.concatenate([batch.t for batch in batches]), values)


def _per_time(estimator: Estimator, log: Log, smooth: bool) -> Iterator[Table]:
    """Estimates with their details, one row per time. Of consecutive rows with the same time the last is
    kept, since its estimate includes the others."""
    waiting: Table = {}
    for batch in [_joined(log)] if smooth else log.batches():
        table = estimator.run(batch.values, batch.t, details=True, smooth=smooth)
        if waiting and waiting["t"][0] != table["t"][0]:
            yield waiting
        waiting = {name: column[-1:].copy() for name, column in table.items()}
        last = np.flatnonzero(np.diff(table["t"]))
        yield {name: column[last] for name, column in table.items()}
    yield waiting


def _excerpt(estimator: Estimator, table: Table, stride: int) -> Table:
    """Rows for the report: every `stride`th, plus up to as many in which a reading was not fused."""
    rows = np.arange(0, len(table["t"]), stride)
    troubled = np.flatnonzero(
        np.any([table[f"{name}.verdict"] > FUSED for name in estimator.plant.file.sensors], axis=0)
    )
    rows = np.union1d(rows, troubled[:: len(troubled) // (len(rows) + 1) + 1])
    return {name: column[rows] for name, column in table.items()}


def _details(estimator: Estimator, table: Table) -> Table:
    details: Table = {}
    for name in estimator.plant.file.sensors:
        details |= {key: table[key] for key in (f"{name}.reading", f"{name}.predicted")}
        details[f"{name}.innovation"] = table[f"{name}.reading"] - table[f"{name}.predicted"]
        details |= {key: table[key] for key in (f"{name}.innovation_sd", f"{name}.verdict")}
    return details


def replay(
    estimator: Estimator, log: Log, out: Path, smooth: bool = False, details: bool = False
) -> dict[str, Any]:
    """Write estimates.csv, a CSV per map, a checkpoint and a report into `out`, and return a summary.

    `details` adds each sensor's readings, predictions, innovations and verdicts to the estimates.
    """
    if smooth:
        Smoother(estimator.method)  # refuses before anything is written
    out.mkdir(parents=True, exist_ok=True)
    excerpts, stride = [], len(log) // EXCERPT + 1
    with replacing(out / "estimates.csv") as file:
        for number, table in enumerate(_per_time(estimator, log, smooth)):
            estimates = {name: column for name, column in table.items() if "." not in name}
            write_csv(file, estimates | (_details(estimator, table) if details else {}), header=not number)
            excerpts.append(_excerpt(estimator, table, stride))
    charts = {name: describe(estimator.map(name)) for name in estimator.map_names}
    for name, chart in charts.items():
        with replacing(out / f"map_{name}.csv") as file:
            write_csv(file, map_table(chart))
    estimator.save(out / "checkpoint")
    reports.of_replay(
        estimator, log, {name: np.concatenate([part[name] for part in excerpts]) for name in table}, out
    )
    health, names = estimator.health(), estimator.plant.outputs
    return {
        "rows": len(log),
        "rows_used": len(log) - health["counters"]["late"],
        "paused": pauses(estimator.method),
        "values": {name: float(table[name][-1]) for name in names},
        "sd": {name: float(table[f"{name}_sd"][-1]) for name in names},
        "maps": charts,
        "fit": health["fit"],
        "findings": health["findings"],
        "counters": health["counters"],
        "sensors": health["sensors"],
    }
