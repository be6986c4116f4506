"""The estimation methods. Each sets up a workspace from a plant and names the kernel that steps it."""

from typing import Any

from mapest.methods.arx import Arx
from mapest.methods.bank import Bank
from mapest.methods.base import Method
from mapest.methods.kalman import Kalman
from mapest.methods.parity import Parity
from mapest.plant import Plant
from mapest.plant.changes import as_retuning, refuse_changes
from mapest.support import tomlfile

METHODS: dict[str, type[Method[Any]]] = {
    "dual": Kalman,
    "joint": Kalman,
    "standard": Kalman,
    "bank": Bank,
    "parity": Parity,
    "arx": Arx,
}


def method_for(plant: Plant) -> type[Method[Any]]:
    """The plant's method, once it has agreed to serve the plant."""
    method = METHODS[plant.file.estimator.method]
    with tomlfile.blame(plant.path):
        method.check(plant)
    return method


def checked_retuning(running: Plant, edited: Plant) -> Plant:
    """`edited`, ready for the running method. Raises InputError if it differs in more than tuning."""
    edited = as_retuning(running, edited)
    method = method_for(edited)
    refuse_changes(method.structure(running), method.structure(edited), edited)
    return edited
