"""Whether the 95% bands of forecasts hold the truth, over the population of ordinary plants.

Each estimator takes its plant's log, and now and then forecasts with the inputs that really came. The states
are compared with the true ones, and the sensors with their readings. The exit status is 1 if a share is off.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.ordinary import METHODS, build, table_row
from mapest_sim.ordinary import FAMILIES, Plant, draw

HORIZONS = (10, 100, 1000)
# The steps after which forecasts begin.
AGES = {"young": range(100, 1100, 125), "old": range(8000, 11_000, 375)}
LEAST, MOST = 90, 99  # percent


def errors(plant: Plant, method: str) -> Iterator[tuple[tuple[str, str, int], float]]:
    """For each age, kind of quantity and horizon, errors in standard deviations. A failure is infinite."""
    estimator, taken = build(plant.text, method), 0
    for age, starts in AGES.items():
        for start in starts:
            estimator.run({name: column[taken:start] for name, column in plant.log.items()})
            taken, rows = start, slice(start, start + max(HORIZONS))
            ahead = estimator.forecast(
                {span.name: plant.log[span.name][rows] for span in plant.family.inputs}
            )
            compared = [("states", s.name, "", "_sd", plant.actual) for s in plant.family.states]
            compared += [
                ("sensors", s.name, ".predicted", ".innovation_sd", plant.log) for s in plant.family.sensors
            ]
            for (kind, name, value, sd, truth), steps in product(compared, HORIZONS):
                if np.isfinite(true := truth[name][start + steps - 1]):
                    error = abs(ahead[name + value][steps - 1] - true) / ahead[name + sd][steps - 1]
                    yield (age, kind, steps), float(np.nan_to_num(error, nan=np.inf))


def covered(sds: list[float]) -> float:
    return 100 * float(np.mean(np.array(sds) <= 1.96))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="plants of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    if options.seeds < 1 or options.first < 0:
        parser.error("--seeds must be at least 1, and --first at least 0")

    pooled: dict[tuple[str, str, str], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    print(table_row("", titles := [f"{method} {age}" for method, age in product(METHODS, AGES)]))
    for family in FAMILIES:
        own: dict[str, list[float]] = {title: [] for title in titles}
        for seed in range(options.first, options.first + options.seeds):
            plant = draw(family, seed, steps=AGES["old"][-1] + max(HORIZONS))
            for method in METHODS:
                for (age, kind, steps), error in errors(plant, method):
                    pooled[method, age, kind][steps].append(error)
                    own[f"{method} {age}"].append(error)
        print(table_row(family, (f"{covered(sds):.1f}" for sds in own.values())), flush=True)

    print("\nPercent within the 95% band, and the median error in standard deviations, by steps ahead:")
    print(" " * 12 + table_row("", map(str, sorted({k for row in pooled.values() for k in row}))))
    for key, row in sorted(pooled.items()):
        cells = (f"{covered(row[k]):.1f} ({np.median(row[k]):.2f})" for k in sorted(row))
        print(table_row(f"{' '.join(key):24}", cells))
    return int(any(not LEAST <= covered(sds) <= MOST for row in pooled.values() for sds in row.values()))


if __name__ == "__main__":
    sys.exit(main())
