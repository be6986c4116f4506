"""Running a log through the estimator."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.files import replacing
from mapest.maps import Floats, describe
from mapest.offline.logs import Log
from mapest.offline.tables import map_table, write_csv

Table = dict[str, Floats]


def _per_time(estimator: Estimator, log: Log) -> Iterator[Table]:
    """Estimates with their details. Of rows in a row that share a time, the last has seen them all."""
    waiting: Table = {}
    for batch in log.batches():
        table = estimator.run(batch.values, batch.t, details=True)
        if waiting and waiting["t"][0] != table["t"][0]:
            yield waiting
        waiting = {name: column[-1:].copy() for name, column in table.items()}
        last = np.flatnonzero(np.diff(table["t"]))
        yield {name: column[last] for name, column in table.items()}
    yield waiting


def replay(estimator: Estimator, log: Log, out: Path) -> dict[str, Any]:
    """Write estimates.csv, a CSV per map and a checkpoint into `out`, and return a summary."""
    out.mkdir(parents=True, exist_ok=True)
    with replacing(out / "estimates.csv") as file:
        for number, table in enumerate(_per_time(estimator, log)):
            write_csv(
                file, {name: column for name, column in table.items() if "." not in name}, header=not number
            )
    charts = {name: describe(estimator.map(name)) for name in estimator.map_names}
    for name, chart in charts.items():
        with replacing(out / f"map_{name}.csv") as file:
            write_csv(file, map_table(chart))
    estimator.save(out / "checkpoint")
    health, names = estimator.health(), estimator.plant.outputs
    return {
        "rows": len(log),
        "values": {name: float(table[name][-1]) for name in names},
        "sd": {name: float(table[f"{name}_sd"][-1]) for name in names},
        "maps": charts,
        "counters": health["counters"],
        "sensors": health["sensors"],
    }
