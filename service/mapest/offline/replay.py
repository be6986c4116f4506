"""Running a log through the estimator."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.kernels.protection.records import FUSED
from mapest.maps.map import Floats, describe
from mapest.methods.departure import Departure
from mapest.methods.kalman import Kalman
from mapest.methods.pauses import pauses
from mapest.methods.smoothing import Smoother
from mapest.offline.logs import Batch, Log
from mapest.offline.report import reports
from mapest.offline.tables import ALARM_COLUMNS, map_table, spells, write_csv
from mapest.support.files import replacing

Table = dict[str, Floats]
EXCERPT = 4000  # rows for the report
WEAR_POINTS = 1000  # times that wear is worked out, at most
WATCHED = ("wear", "wear_alarm", "departure", "departure_alarm")


def _joined(log: Log) -> Batch:
    """All rows, in the order in which they came."""
    batches = list(log.batches())
    values = {name: np.concatenate([batch.values[name] for batch in batches]) for name in batches[0].values}
    return Batch(np.concatenate([batch.t for batch in batches]), values)


def _watched(estimator: Estimator, batches: Iterable[Batch], rows: int, baseline_at: int) -> Iterator[Table]:
    """The estimates with wear and departure, from a baseline that is set after `baseline_at` rows.

    Departure is given for each row. Wear moves slowly and is slow to work out, so it is held for a while.
    """
    assert isinstance(estimator.method, Kalman) and isinstance(estimator.method.watch.departure, Departure)
    departure, parameters = estimator.method.watch.departure, estimator.plant.file.parameters
    stride, done, wears = (rows - baseline_at) // WEAR_POINTS + 1, 0, dict[str, dict[str, Any]]()
    for batch in batches:
        ends = [row - done for row in range(baseline_at, rows, stride) if done < row < done + len(batch)]
        parts: list[Table] = []
        for first, last in pairwise([0, *ends, len(batch)]):
            if done == baseline_at:
                estimator.set_baseline()
                departure.record()
            if done >= baseline_at and (done - baseline_at) % stride == 0:
                wears = estimator.method.wear()[0]
            part, done = batch[first:last], done + last - first
            parts.append(table := estimator.run(part.values, part.t, details=True))
            recorded = departure.record()
            for name in estimator.method.parameters:
                wear, blank = wears.get(name, {}), np.full((len(part), 2), np.nan)
                table[f"{name}.wear"] = np.full(len(part), wear.get("percent", np.nan))
                if parameters[name].wear_alarm:
                    table[f"{name}.wear_alarm"] = np.full(len(part), float(wear.get("alarm", np.nan)))
                if parameters[name].departure_alarm:
                    table[f"{name}.departure"], table[f"{name}.departure_alarm"] = recorded.get(name, blank).T
        yield {name: np.concatenate([table[name] for table in parts]) for name in parts[0]}


def _tables(estimator: Estimator, log: Log, smooth: bool, baseline_at: int | None) -> Iterator[Table]:
    batches = [_joined(log)] if smooth else log.batches()
    if baseline_at is None:
        yield from (estimator.run(batch.values, batch.t, details=True, smooth=smooth) for batch in batches)
    elif smooth:
        (batch,), smoother = batches, Smoother(estimator.method)
        (table,) = _watched(estimator, [batch], len(log), baseline_at)
        blank = np.full(len(batch), np.nan)
        samples = np.column_stack([batch.t, *(batch.values.get(n, blank) for n in estimator.plant.signals)])
        yield table | smoother.columns(samples, table)
    else:
        yield from _watched(estimator, batches, len(log), baseline_at)


def _per_time(tables: Iterable[Table]) -> Iterator[Table]:
    """Estimates with their details, one row per time. Of consecutive rows with the same time the last is
    kept, since its estimate includes the others."""
    waiting: Table = {}
    for table in tables:
        if waiting and waiting["t"][0] != table["t"][0]:
            yield waiting
        waiting = {name: column[-1:].copy() for name, column in table.items()}
        last = np.flatnonzero(np.diff(table["t"]))
        yield {name: column[last] for name, column in table.items()}
    yield waiting


def _excerpt(estimator: Estimator, table: Table, stride: int) -> Table:
    """Rows for the report: every `stride`th, up to as many in which a reading was not fused, and those in
    which an alarm starts or ends."""
    rows = np.arange(0, len(table["t"]), stride)
    troubled = np.flatnonzero(
        np.any([table[f"{name}.verdict"] > FUSED for name in estimator.plant.file.sensors], axis=0)
    )
    rows = np.union1d(rows, troubled[:: len(troubled) // (len(rows) + 1) + 1])
    for alarm in (column for name, column in table.items() if name.endswith(ALARM_COLUMNS)):
        rows = np.union1d(rows, np.flatnonzero(np.diff(alarm == 1)) + 1)
    return {name: column[rows] for name, column in table.items()}


def _details(estimator: Estimator, table: Table) -> Table:
    details: Table = {}
    for name in estimator.plant.file.sensors:
        details |= {key: table[key] for key in (f"{name}.reading", f"{name}.predicted")}
        details[f"{name}.innovation"] = table[f"{name}.reading"] - table[f"{name}.predicted"]
        details |= {key: table[key] for key in (f"{name}.innovation_sd", f"{name}.verdict")}
    return details


def _watch_columns(estimator: Estimator, table: Table) -> Table:
    keys = (f"{name}.{what}" for name in estimator.method.parameters for what in WATCHED)
    return {key: table[key] for key in keys if key in table}


def _check_baseline(estimator: Estimator, log: Log, row: int) -> None:
    if not isinstance(estimator.method, Kalman):
        raise InputError(f'--baseline-at: method "{estimator.plant.file.estimator.method}" keeps no baseline')
    if not estimator.method.parameters:
        raise InputError("--baseline-at: this plant has no map or parameter to set a baseline for")
    if not 0 <= row < len(log):
        raise InputError(f"--baseline-at: {row:,} is not among the rows replayed, 0 to {len(log) - 1:,}")


def replay(
    estimator: Estimator,
    log: Log,
    out: Path,
    smooth: bool = False,
    details: bool = False,
    baseline_at: int | None = None,
) -> dict[str, Any]:
    """Write estimates.csv, a CSV per map, a checkpoint and a report into `out`, and return a summary.

    `details` adds each sensor's readings, predictions, innovations and verdicts to the estimates.
    `baseline_at` sets a baseline after that many rows, and adds wear, departure and their alarms.
    """
    if baseline_at is not None:
        _check_baseline(estimator, log, baseline_at)
    if smooth:
        Smoother(estimator.method)  # refuses before anything is written
    out.mkdir(parents=True, exist_ok=True)
    excerpts, stride = [], len(log) // EXCERPT + 1
    with replacing(out / "estimates.csv") as file:
        for number, table in enumerate(_per_time(_tables(estimator, log, smooth, baseline_at))):
            estimates = {name: column for name, column in table.items() if "." not in name}
            estimates |= _watch_columns(estimator, table)
            write_csv(file, estimates | (_details(estimator, table) if details else {}), header=not number)
            excerpts.append(_excerpt(estimator, table, stride))
    charts = {name: describe(estimator.map(name)) for name in estimator.map_names}
    for name, chart in charts.items():
        with replacing(out / f"map_{name}.csv") as file:
            write_csv(file, map_table(chart))
    estimator.save(out / "checkpoint")
    excerpt = {name: np.concatenate([part[name] for part in excerpts]) for name in table}
    reports.of_replay(estimator, log, excerpt, out)
    health, names = estimator.health(), estimator.plant.outputs
    return {
        "rows": len(log),
        "rows_used": len(log) - health["counters"]["late"],
        "paused": pauses(estimator.method),
        "values": {name: float(table[name][-1]) for name in names},
        "sd": {name: float(table[f"{name}_sd"][-1]) for name in names},
        "maps": charts,
        "wear": health["wear"],
        "alarms": {
            name: spells(excerpt["t"], column)
            for name, column in excerpt.items()
            if name.endswith(ALARM_COLUMNS)
        },
        "disturbances": health.get("disturbances", {}),
        "jitter": health.get("jitter", {}),
        "fit": health["fit"],
        "findings": health["findings"],
        "counters": health["counters"],
        "sensors": health["sensors"],
    }
