"""Running a log through the estimator."""

from pathlib import Path
from typing import Any

from mapest.estimator import Estimator
from mapest.files import replacing
from mapest.maps import describe
from mapest.offline.logs import Log
from mapest.offline.tables import map_table, write_csv


def replay(estimator: Estimator, log: Log, out: Path) -> dict[str, Any]:
    """Write estimates.csv, a CSV per map and a checkpoint into `out`, and return a summary."""
    out.mkdir(parents=True, exist_ok=True)
    rows = 0
    with replacing(out / "estimates.csv") as file:
        for batch in log.batches():
            table = estimator.run(batch.values, batch.t)
            write_csv(file, table, header=not rows)
            rows += len(batch)
    charts = [estimator.map(name) for name in estimator.map_names]
    for chart in charts:
        with replacing(out / f"map_{chart.name}.csv") as file:
            write_csv(file, map_table(chart))
    estimator.save(out / "checkpoint")
    health, names = estimator.health(), estimator.method.columns.names
    return {
        "rows": rows,
        "values": {name: float(table[name][-1]) for name in names},
        "sd": {name: float(table[f"{name}_sd"][-1]) for name in names},
        "maps": {chart.name: describe(chart) for chart in charts},
        "counters": health["counters"],
        "sensors": health["sensors"],
    }
