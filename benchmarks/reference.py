"""The reference scenario."""

from itertools import islice
from typing import Any

import numpy as np

from mapest import Estimator
from mapest.plant import Plant
from mapest.support.shipped import shipped_file
from mapest_sim.pump import Pump
from mapest_sim.scores import TRUE_CURVE, VOLTAGES, coverage, map_error, tracking_error

Log = dict[str, Any]


def pump_log(seed: int = 0, samples: int = 2500, **options: Any) -> Log:
    rows = list(islice(Pump(seed, **options).rows(), samples))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def variant(name: str, method: str | None = None, **parameters: dict[str, Any]) -> Plant:
    """A shipped plant with some keys of its parameters changed. None removes a key."""
    plant = Plant.load(shipped_file(name))
    tables = {
        parameter: {k: v for k, v in (table | parameters.get(parameter, {})).items() if v is not None}
        for parameter, table in plant.data["parameters"].items()
    }
    return Plant(plant.data | {"parameters": tables}, plant.path, method)


def pump_estimator(method: str, nodes: int = 10, **gain: Any) -> Estimator:
    over = {"voltage": {"from": 2, "to": 10, "nodes": nodes}}
    return Estimator(variant("pump", method, gain={"over": over, **gain}))


def scores(method: str, logs: list[Log], **gain: Any) -> Any:
    """Medians of map error, tracking error and coverage, in percent."""
    results = []
    for log in logs:
        estimator = pump_estimator(method, **gain)
        tracking = tracking_error(estimator.run(log)["gain"], log["true_gain"])
        chart = estimator.map("gain")
        results.append((map_error(chart(VOLTAGES)), tracking, coverage(chart(VOLTAGES), chart.sd(VOLTAGES))))
    return 100 * np.median(results, axis=0)


def worn_log(seed: int) -> Log:
    """2,500 samples of a new pump, which then loses 10% of its gain over 20,000."""
    return pump_log(seed, 22_500, wear=0.1, wear_from=2500)


def parked_log(seed: int, samples: int = 300_000) -> Log:
    """2,500 samples as usual, then one voltage, which is measured with 10 mV of noise."""
    pump, random = Pump(seed), np.random.default_rng(seed)
    voltage = np.concatenate([list(islice(pump.voltages(), 2500)), np.full(samples, random.uniform(3, 9))])
    gauge = []
    for value in voltage.tolist():
        gauge.append(pump.gauge())
        pump.advance(value)
    voltage[2500:] += random.normal(0, 0.01, samples)
    return {"voltage": voltage, "gauge": np.array(gauge)}


def final_error(method: str, log: Log, share_left: float = 1.0, **gain: Any) -> float:
    """Map error in percent, against a pump with that share of its gain left."""
    estimator = pump_estimator(method, **gain)
    estimator.run(log)
    return 100 * map_error(estimator.map("gain")(VOLTAGES), share_left * TRUE_CURVE)
