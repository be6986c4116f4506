"""Telling a change of tuning, which applies live, from a change of structure, which needs a restart."""

import json
from collections.abc import Iterator
from typing import Any

from mapest.errors import InputError
from mapest.plant.plant import Plant

TABLES = ("inputs", "states", "disturbances", "sensors", "parameters", "outputs", "feedforward")


def structure(plant: Plant) -> dict[str, Any]:
    """Everything that shapes the compiled code or the arrays, by its key in the file."""
    file, own = plant.file, plant.data.get("constants", {})
    keys: dict[str, Any] = {"name": file.name, "step": file.step, "estimator.method": file.estimator.method}
    keys |= {f"{table}.{name}": True for table in TABLES for name in getattr(file, table)}
    keys |= {key: expression.code() for key, expression in plant.equations.by_key.items()}
    keys |= {f"constants.{name}": True for name in plant.written.constants if name in own}
    keys["estimator.max_late"] = file.estimator.max_late
    for table in ("inputs", "sensors"):
        for name, signal in getattr(file, table).items():
            for key in ("delay", "lag"):  # a number may change
                given = getattr(signal, key)
                keys.setdefault(
                    f"{table}.{name}.{key}", given if isinstance(given, str | None) else "a number"
                )
    for name, entry in file.feedforward.items():
        keys |= {f"feedforward.{name}.input": entry.input, f"feedforward.{name}.holds": entry.holds}
    for name, source in file.inputs.items():
        keys[f"inputs.{name}.between"] = source.between
        keys |= {f"inputs.{name}.merge": source.merge, f"inputs.{name}.noise": source.noise is None}
    for table in ("inputs", "states", "sensors"):
        keys |= {f"{table}.{name}.wraps": entry.wraps for name, entry in getattr(file, table).items()}
    keys |= {f"parameters.{name}.scale": parameter.scale for name, parameter in file.parameters.items()}
    for name, parameter in (plant.maps | plant.tables).items():
        keys[f"parameters.{name}.over"] = list(parameter.axes.items())
        keys[f"parameters.{name}.interpolant"] = parameter.interpolant
    keys |= {f"parameters.{name}.sd": 0 for name in plant.tables}
    for name in plant.disturbances:  # its rate changes only if the mean becomes another parameter, or none
        keys[f"disturbances.{name}.mean"] = keys.pop(f"states.{name}.rate")
        del keys[f"states.{name}"], keys[f"states.{name}.wraps"]
    return keys


def refuse_changes(old: dict[str, Any], new: dict[str, Any], plant: Plant) -> None:
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    if changed:
        raise InputError(f"{plant.path}: {', '.join(changed[:8])}: this change needs a restart")


def as_retuning(running: Plant, edited: Plant) -> Plant:
    """`edited` with its tables in the order of `running`, if the two differ in tuning alone."""
    refuse_changes(structure(running), structure(edited), edited)
    reordered = {
        table: {name: edited.data[table][name] for name in running.data[table]}
        for table in TABLES
        if list(running.data.get(table, ())) != list(edited.data.get(table, ()))
    }
    if edited.delay_steps > running.longest_delay:
        raise InputError(
            f"{edited.path}: delay: a dead time of over {running.longest_delay:,} steps needs a restart"
        )
    retuned = Plant(edited.data | reordered, edited.path, edited.method_override) if reordered else edited
    retuned.longest_delay = running.longest_delay
    return retuned


def written_keys(plant: Plant) -> dict[str, Any]:
    """Each value in the plant file by its dotted key, as JSON can hold it."""

    def walk(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            yield from walk(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    return dict(walk(json.loads(json.dumps(plant.data, default=str), parse_constant=str), ""))
