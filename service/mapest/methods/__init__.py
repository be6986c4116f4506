"""The estimation methods. Each sets up a workspace from a plant and names the kernel that steps it."""

from mapest import tomlfile
from mapest.methods.base import Method
from mapest.methods.kalman import Kalman
from mapest.plant import Plant

METHODS: dict[str, type[Method]] = {"dual": Kalman, "joint": Kalman, "standard": Kalman}


def method_for(plant: Plant) -> type[Method]:
    """The plant's method, once it has agreed to serve the plant."""
    method = METHODS[plant.file.estimator.method]
    with tomlfile.blame(plant.path):
        method.check(plant)
    return method
