"""Whether the 95% bands of forecasts hold the truth, over the population of ordinary plants.

Each estimator takes its plant's log, and now and then forecasts with the inputs that really came. States
and outputs are compared with the truth, and sensors with their readings. It fails if a share is off target.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.ordinary import METHODS, build, table_row
from mapest_sim.ordinary import FAMILIES, Plant, draw
from mapest_sim.ordinary.family import Array
from mapest_sim.ordinary.population import SETTLING, draw_scenario

HORIZONS = (0, 10, 100, 1000)  # 0 is an output's present estimate
# The steps after which forecasts begin.
AGES = {"young": range(100, 1100, 125), "old": range(8000, 11_000, 375)}
STEPS = AGES["old"][-1] + max(HORIZONS)
LEAST, MOST = 90, 99  # percent


def soft_sensor(plant: Plant) -> tuple[str, Array]:
    """An expression that no sensor measures, with its true course: the first map times the first state."""
    family, entry = plant.family, plant.family.maps[0]
    length = STEPS + SETTLING * (plant.regime == "steady")
    straying = draw_scenario(family, plant.seed, length, plant.regime, plant.flaws).factors[-STEPS:, 0]
    truth = straying * entry.at(*(plant.actual[axis.name] for axis in entry.axes))
    for state in family.states:
        return f"{entry.name} * {state.name}", truth * plant.actual[state.name]
    return entry.name, truth


def errors(plant: Plant, method: str) -> Iterator[tuple[tuple[str, str, int], float]]:
    """For each age, kind of quantity and horizon, errors in standard deviations. A failure is infinite."""
    family, (expression, soft) = plant.family, soft_sensor(plant)
    estimator, taken = build(f'{plant.text}\n[outputs.soft]\nvalue = "{expression}"\n', method), 0
    compared = [("outputs", "soft", "soft_sd", soft)]
    compared += [("states", s.name, f"{s.name}_sd", plant.actual[s.name]) for s in family.states]
    for name in (sensor.name for sensor in family.sensors):
        compared.append(("sensors", f"{name}.predicted", f"{name}.innovation_sd", plant.log[name]))
    for age, starts in AGES.items():
        for start in starts:
            now = estimator.run(
                {name: column[taken:start] for name, column in plant.log.items()}, details=True
            )
            taken, rows = start, slice(start, start + max(HORIZONS))
            ahead = estimator.forecast({span.name: plant.log[span.name][rows] for span in family.inputs})
            for (kind, value, sd, truth), steps in product(compared, HORIZONS):
                table = ahead if steps else now
                if (steps or kind == "outputs") and np.isfinite(true := truth[start + steps - 1]):
                    error = abs(table[value][steps - 1] - true) / table[sd][steps - 1]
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
            plant = draw(family, seed, steps=STEPS)
            for method in METHODS:
                for (age, kind, steps), error in errors(plant, method):
                    pooled[method, age, kind][steps].append(error)
                    own[f"{method} {age}"].append(error)
        print(table_row(family, (f"{covered(sds):.1f}" for sds in own.values())), flush=True)

    print("\nPercent within the 95% band, and the median error in standard deviations, by steps ahead:")
    print(" " * 12 + table_row("", map(str, HORIZONS)))
    for key, row in sorted(pooled.items()):
        cells = (f"{covered(row[k]):.1f} ({np.median(row[k]):.2f})" if k in row else "" for k in HORIZONS)
        print(table_row(f"{' '.join(key):24}", cells))
    return int(any(not LEAST <= covered(sds) <= MOST for row in pooled.values() for sds in row.values()))


if __name__ == "__main__":
    sys.exit(main())
