"""Telling the kernels what bears on what, so that they protect and check each part of a plant by itself."""

from collections.abc import Collection

from mapest.kernels.model import STANDARD, WATCHED, Model
from mapest.plant import Plant
from mapest.plant.system import System
from mapest.support.bits import mask


def describe_relations(model: Model, plant: Plant, system: System) -> None:
    file, variables, inputs = system.file, system.variables, list(system.file.inputs)
    causes = {name: system.equations.upstream(value) for name, value in system.equations.sensors.items()}
    groups: list[set[str]] = []
    for spec, (name, names) in zip(model.sensors, causes.items(), strict=False):
        spec.upstream = mask(variables, names & file.states.keys())
        watched = sorted(range(len(inputs)), key=lambda i: inputs[i] not in names)[:WATCHED]
        spec.n_watched, spec.watched[: len(watched)] = len(watched), watched
        used = system.equations.reach([system.equations.sensors[name]])
        spec.direct = mask(
            inputs, used | system.equations.needed_by({m: plant.maps[m] for m in used & plant.maps.keys()})
        )
        own = plant.influence.reach[name] | names & file.states.keys()
        groups = [group for group in groups if not group & own] + [own.union(*(g for g in groups if g & own))]
    groups = [group for group in groups if group]
    model.n_groups, model.groups[: len(groups)] = len(groups), [mask(variables, group) for group in groups]
    sensors = model.sensors[: model.n_sensors]
    for j, spec in enumerate(sensors):
        spec.group = next(
            (g for g in range(len(groups)) if model.groups[g] & (spec.reach | spec.upstream)), -1
        )
        read = spec.variables & model.states
        spec.peers = sum(1 << k for k, other in enumerate(sensors) if k != j and other.variables & read)


def describe_change(model: Model, plant: Plant, system: System) -> None:
    """What is meant to change, which is part of the tuning."""
    for spec, name in zip(model.sensors, system.file.sensors, strict=False):
        reach = [plant.file.parameters[each] for each in plant.influence.reach[name]]
        maps = [parameter for parameter in reach if parameter.over and model.method != STANDARD]
        spec.may_follow = all(each.aging for each in maps) if maps else any(each.drift for each in reach)


def hidden_axes(plant: Plant) -> list[tuple[str, str]]:
    """Each map that runs over a state which no sensor reads by itself, with that state."""
    equations, unknown = plant.equations, {*plant.file.states, *plant.plain, *plant.maps}
    used = (equations.reach([value]) & unknown for value in equations.sensors.values())
    measured = {name for names in used if len(names) == 1 for name in names}
    return [
        (name, state)
        for name, parameter in plant.maps.items()
        if parameter.largest_sd
        for state in sorted(equations.needed_by(parameter.axes) & plant.file.states.keys() - measured)
    ]


def is_entangled(plant: Plant, frozen: Collection[str]) -> bool:
    """Whether a map's error can pass for that of something else which lasts: a hidden state or a
    parameter."""
    free = {
        name for name, parameter in (plant.plain | plant.maps).items() if parameter.largest_sd
    }.difference(frozen)
    rivals = (plant.influence.linked[name] & free - {name} for name in free.intersection(plant.maps))
    return bool(hidden_axes(plant)) or any(rivals)
