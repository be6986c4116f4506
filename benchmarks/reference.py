"""The reference scenario."""

from itertools import islice
from typing import Any

import numpy as np

from mapest import Estimator
from mapest.plant import Plant
from mapest.shipped import shipped_file
from mapest_sim.pump import Pump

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
