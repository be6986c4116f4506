"""What a method may require of a plant. Each function raises KeyProblem if the plant falls short."""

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
