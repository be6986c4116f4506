"""What a method may require of a plant. Each function raises KeyProblem if the plant falls short."""

from collections.abc import Collection

from mapest.errors import KeyProblem, suggest
from mapest.plant import Plant


def require(plant: Plant, table: str, key: str) -> None:
    for name, entry in getattr(plant.file, table).items():
        if getattr(entry, key) is None:
            raise KeyProblem(
                f"{table}.{name}.{key}", f'is missing; method "{plant.file.estimator.method}" needs it'
            )


def require_readings(plant: Plant) -> None:
    for name in plant.file.sensors:
        if name not in plant.equations.sensors:
            problem = f"is missing; say what the sensor measures ({suggest(name, plant.file.states)})"
            raise KeyProblem(f"sensors.{name}.reads", problem)


def refuse_maps(plant: Plant) -> None:
    for name in plant.maps:
        problem = f'method "{plant.file.estimator.method}" learns no maps; use "dual" or "joint"'
        raise KeyProblem(f"parameters.{name}.over", problem)


# The keys that not every method takes.
SPECIAL_KEYS = {
    "states": ("wraps",),  # first, as its sensor takes the key over
    "inputs": ("delay", "lag", "noise", "wraps", "between"),
    "sensors": ("delay", "lag", "resolution", "deadband", "saturates", "wraps", "use_when"),
    "parameters": ("scale", "wear_alarm", "departure_alarm"),
}


def refuse_keys(plant: Plant, taken: Collection[str] = ()) -> None:
    """Refuse the special keys, all but those `taken`, which are written like "inputs.delay"."""
    problem = f'method "{plant.file.estimator.method}" does not take this; use "dual" or "joint"'
    for table, keys in SPECIAL_KEYS.items():
        for name, entry in getattr(plant.file, table).items():
            for key in keys:
                if (
                    getattr(entry, key) != type(entry).model_fields[key].default
                    and f"{table}.{key}" not in taken
                ):
                    raise KeyProblem(f"{table}.{name}.{key}", problem)
    for table in ("disturbances", "outputs", "feedforward"):
        for name in getattr(plant.file, table):
            raise KeyProblem(f"{table}.{name}", problem)
    for name in () if "sensors.noise" in taken else plant.equations.noises:
        raise KeyProblem(
            f"sensors.{name}.noise", f'method "{plant.file.estimator.method}" takes a number only'
        )
