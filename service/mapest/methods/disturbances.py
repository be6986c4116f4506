"""Python's side of the disturbances: making room for them, saving them, and saying what they are."""

import math
from collections.abc import Iterator
from typing import Any

from mapest import limits
from mapest.findings import Finding
from mapest.kernels.filter.belief import AT_READING, Disturbance, lasting_variance, set_active
from mapest.kernels.filter.disturbances import drop_extra, level_of
from mapest.kernels.filter.tuning import EXCESS_STEPS, RESPONSES, begin_search
from mapest.kernels.kalman.stepping import KalmanWork
from mapest.kernels.model import MOST_PLACES, VARIABLES, Model
from mapest.kernels.thresholds import MUCH
from mapest.methods.relations import hidden_axes
from mapest.methods.survival import put, take
from mapest.plant import Plant
from mapest.plant.expressions import Expression
from mapest.support.bits import mask

Saved = dict[str, dict[str, Any]]
"""By "sensors.NAME", "inputs.NAME" or "disturbances.NAME"."""


def unread_loads(plant: Plant) -> set[str]:
    """The states that stand for a load: they are disturbed, no input moves them, and no sensor reads them."""
    equations = plant.equations
    read = equations.reach(equations.sensors.values())
    return {
        name
        for name, state in plant.file.states.items()
        if state.noise
        and name not in read
        and equations.upstream(equations.dynamics[name]).isdisjoint([*plant.file.inputs, *plant.file.sensors])
    }


def describe_disturbances(model: Model, plant: Plant) -> None:
    """Give each sensor an extra for its disturbance and each meter one for its level, while there is room."""
    system, equations = plant.system, plant.system.equations
    variables, loads = system.variables, unread_loads(plant) | plant.disturbances.keys()
    model.loads = mask(variables, plant.disturbances)

    def new_extra(group: int) -> int:
        i = model.n_variables + model.n_extras
        if group < 0 or i >= VARIABLES - 1:
            return -1
        model.n_extras += 1
        model.everything |= 1 << i
        model.groups[group] |= 1 << i
        model.low[i], model.high[i] = -math.inf, math.inf
        return i

    causes = {name: equations.upstream(reads) for name, reads in equations.sensors.items()}
    for spec, reads, names in zip(model.sensors, equations.sensors.values(), causes.values(), strict=False):
        spec.sees_load = not loads.isdisjoint(names)
        spec.metered, states = _places(plant, reads, names)
        # Noise that is not white is as common as a load.
        at_reading = [(AT_READING, True)]
        lasting = [(variables.index(state), False) for state in states] or [(AT_READING, False)]
        turns = [*at_reading, *lasting, *((place, True) for place, _ in lasting if place != AT_READING)][
            :MOST_PLACES
        ]
        spec.n_places, spec.places[: len(turns)] = len(turns), [place for place, _ in turns]
        spec.brief, spec.usual_place = sum(brief << k for k, (_, brief) in enumerate(turns)), lasting[0][0]
        spec.disturbance = new_extra(spec.group if names.isdisjoint(plant.disturbances) else -1)
    for k, signal in enumerate(plant.file.inputs.values()):
        touched = model.inputs[k].reach | model.inputs[k].drives
        groups = [g for g in range(model.n_groups) if model.groups[g] & touched]
        plain = len(groups) == 1 and not (signal.is_buffered or signal.wraps or signal.noise)
        if plain and model.n_meters < limits.MAX_METERS and (i := new_extra(groups[0])) >= 0:
            model.meters[model.n_meters], model.levels = k, model.levels | 1 << i
            model.n_meters += 1
    taken = set[int]()
    for name in plant.disturbances:
        seeing = [j for j, names in enumerate(causes.values()) if name in names]
        readings = list(equations.sensors.values())
        j = min(seeing, key=lambda j: (j in taken, _distance(plant, readings[j], name)), default=-1)
        model.named[variables.index(name)].sensor = j
        taken.add(j)


def _places(plant: Plant, reads: Expression, causes: set[str]) -> tuple[bool, list[str]]:
    """The states among a reading's causes, in the order in which a load is likely to act on them.

    A load tends to enter the same balance as the metered disturbances do, or else as the maps do.
    Also returns whether the first state has such an input.
    """
    equations, axes = plant.equations, plant.equations.needed_by(plant.maps)

    def rank(state: str) -> tuple[bool, bool, int]:
        used = equations.reach([equations.dynamics[state]])
        metered, learned = used & plant.file.inputs.keys() - axes, used & plant.file.parameters.keys()
        return not metered, not learned, _distance(plant, reads, state)

    # A map over a state that no sensor measures would lose its axis.
    causes = causes - {axis for _, axis in hidden_axes(plant)}
    states = sorted((state for state in plant.file.states if state in causes), key=rank)
    return bool(states) and not rank(states[0])[0], states


def _distance(plant: Plant, reads: Expression, name: str) -> int:
    """How many states lie between a reading and a name that it depends on."""
    equations = plant.system.equations
    found, count = equations.reach([reads]), 0
    while name not in found:
        found |= equations.reach(equations.dynamics[each] for each in found & equations.dynamics.keys())
        count += 1
    return count


def apparent(disturbance: Disturbance) -> tuple[float, float]:
    """The memory and the variance of a first-order load that gives the same short and long sums of errors.

    Over n steps, a sum of one with a memory m has a share 1 / (1 + m / n) of its variance in the long run.
    """
    if disturbance.excess <= MUCH:
        return disturbance.memory, lasting_variance(disturbance)
    fast, brief = disturbance.response / RESPONSES, disturbance.memory
    excess = disturbance.excess * (1 + brief * fast)
    memory = (excess - 1) / max(fast - excess / EXCESS_STEPS, 0.2 * fast)
    power = disturbance.noise / math.expm1(-1 / brief) ** 2 * (1 + memory * fast) / (1 + brief * fast)
    return memory, power / (2 * memory)


class Disturbances:
    """Those of the published filter."""

    def __init__(self, work: KalmanWork, plant: Plant) -> None:
        self._work, self._model, self._plant = work, work.model, plant
        describe_disturbances(work.model, plant)
        model, file = work.model, plant.file
        self._variables = {
            f"disturbances.{name}": plant.system.variables.index(name) for name in plant.disturbances
        }
        self._variables |= {
            f"sensors.{name}": spec.disturbance
            for name, spec in zip(file.sensors, model.sensors, strict=False)
            if spec.disturbance >= 0
        }
        inputs = list(file.inputs)
        self._variables |= {
            f"inputs.{inputs[model.meters[k]]}": level_of(model, k) for k in range(model.n_meters)
        }

    def _in_force(self) -> Iterator[tuple[str, str, int, Disturbance]]:
        belief = self._work.belief
        for key, i in self._variables.items():
            if belief.active >> i & 1:
                table, name = key.split(".", 1)
                yield table, name, i, belief.disturbances[i]

    def tune(self, plant: Plant) -> None:
        """Follow an edited plant file. What was learned of a named disturbance stays, unless it now says."""
        self._plant, model, belief = plant, self._model, self._work.belief
        variables = plant.system.variables
        for name, given in plant.disturbances.items():
            i = variables.index(name)
            spec, disturbance = model.named[i], belief.disturbances[i]
            spec.mean = variables.index(given.mean) if isinstance(given.mean, str) else -1
            spec.memory = given.memory / plant.step
            spec.learns_size, spec.learns_memory = given.learns_sd, given.learns_memory
            known = bool(belief.active >> i & 1 and model.adapt)
            variance = lasting_variance(disturbance) if known and given.learns_sd else given.sd**2
            if not (known and given.learns_memory):
                disturbance.memory = spec.memory
            noise = variance * -math.expm1(-2 / disturbance.memory)
            if not known:
                begin_search(disturbance, noise)
            disturbance.noise = noise
        set_active(model, belief, belief.active | model.loads)

    def drop_own(self) -> None:
        """Leave only those that the plant file names."""
        for _, _, i, _ in list(self._in_force()):
            if i >= self._model.n_variables:
                drop_extra(self._model, self._work.belief, self._work.maps.curves, i)
                drop_extra(self._model, self._work.prior, self._work.maps.prior, i)

    def _unit(self, table: str, name: str, place: str | None) -> str:
        return self._plant.units.get(place or name, "")

    def saved(self) -> Saved:
        model, rounds, states = self._model, self._work.rounds, list(self._plant.file.states)
        saved = {}
        for table, name, i, disturbance in self._in_force():
            place = (
                states[disturbance.place] if table == "sensors" and disturbance.place != AT_READING else None
            )
            entry: dict[str, Any] = {
                "place": place,
                "unit": self._unit(table, name, place),
                "step": self._plant.step,
                "controlled": bool(rounds.controlled >> i & 1),
            }
            if table == "inputs":
                entry["meter"] = take(rounds.meters[i - level_of(model, 0)], model)
            saved[f"{table}.{name}"] = entry | take(disturbance, model)
        return saved

    def restore(self, saved: Saved) -> None:
        """Put these in force in place of the present ones, if the plant still has their signal and place."""
        model, belief, states = self._model, self._work.belief, list(self._plant.file.states)
        active = 0
        for key, entry in saved.items() if model.adapt else ():
            (table, name), i, place = key.split(".", 1), self._variables.get(key), entry["place"]
            unit = self._unit(table, name, place)
            if (
                i is None
                or place not in (None, *states)
                or (unit and entry["unit"] and unit != entry["unit"])
            ):
                continue
            disturbance, active = belief.disturbances[i], active | 1 << i
            put(disturbance, model, entry)
            disturbance.place = AT_READING if place is None else states.index(place)
            self._change_step(disturbance, self._plant.step / entry["step"], table, place)
            for group in model.groups[: model.n_groups] if entry["controlled"] else ():
                self._work.rounds.controlled |= int(group) * (group >> i & 1)
            if table == "inputs":
                put(self._work.rounds.meters[i - level_of(model, 0)], model, entry["meter"])
        set_active(model, belief, active)
        self.tune(self._plant)

    def _change_step(self, disturbance: Disturbance, ratio: float, table: str, place: str | None) -> None:
        """Each step is this many times as long as it was. One on a rate then adds that much more."""
        factor = ratio**3 if place and self._plant.file.states[place].rate else ratio
        disturbance.memory = max(disturbance.memory / ratio, 1.0)
        disturbance.noise, disturbance.assumed = (
            disturbance.noise * factor,
            disturbance.assumed * factor / ratio**2,
        )

    def facts(self) -> dict[str, Any]:
        """The keys "disturbances" and "jitter" of the health."""
        plant, found, jitter = self._plant, {}, {}
        for table, name, i, disturbance in self._in_force():
            if table == "inputs":
                jitter[name] = math.sqrt(disturbance.jitter)
                continue
            kind, place = "named" if table == "disturbances" else "reading", name
            if table == "sensors" and disturbance.place != AT_READING:
                place = list(plant.file.states)[disturbance.place]
                kind = "rate" if plant.file.states[place].rate else "next"
            unit, per = plant.units.get(place, ""), plant.step if kind == "rate" else 1.0
            memory, variance = apparent(disturbance)
            found[name] = {
                "kind": kind,
                "place": place,
                "size": math.sqrt(variance) / per,
                "memory": memory * plant.step,
                "value": float(self._work.belief.x[i]) / per,
                "unit": f"{unit}/s" if unit and kind == "rate" else unit,
            }
        return {"disturbances": found, "jitter": jitter}

    def findings(self) -> Iterator[Finding]:
        facts = self.facts()
        for name, found in facts["disturbances"].items():
            if found["kind"] != "named":
                place = found["place"]
                where = {
                    "rate": f"the rate of {place}",
                    "next": f"each step of {place}",
                    "reading": "its reading",
                }
                size = f"{found['size']:.2g} {found['unit']}".strip()
                text = (
                    f"sensor {name} shows a disturbance of about {size} on {where[found['kind']]}, "
                    f"which lasts for some {found['memory']:,.0f} s. It is allowed for"
                )
                yield Finding("disturbance", name, found["size"], text)
        for name, level in facts["jitter"].items():
            text = f"input {name} jitters by about {level:.3g}, which the plant does not follow"
            yield Finding("input_noise", name, level, f"{text}; it is filtered out")
