"""For how long learning has been paused, and why."""

from typing import Any

from mapest.kernels.protection.records import CONTESTED, ERRATIC, OUTVOTED, PROBATION, SHIFTED, STILL
from mapest.methods.base import Method

UNTAUGHT = {
    PROBATION: "had yet to agree with the model again",
    SHIFTED: "had jumped",
    ERRATIC: "was erratic",
    CONTESTED: "disagreed with another from the start",
    OUTVOTED: "was outvoted by another",
    STILL: "was stuck",
}


def pauses(method: Method[Any]) -> dict[str, Any]:
    """The seconds in which some learning was paused, and those of each cause. Causes may overlap."""
    plant, guard, causes = method.plant, method.work.guard, dict[str, int]()
    if not method.learnable:
        return {"seconds": 0.0, "causes": {}}
    for i, name in enumerate(method.parameters, method.model.n_states):
        reasons = [f"the learn_when of {name} was false"] * (name in plant.equations.conditions)
        reasons += [f"the plant was far outside the nodes of {name}"] * (name in plant.maps)
        causes[", or ".join(reasons)] = guard.steps_blocked[i]
    for name, steps in zip(method.columns.inputs, guard.steps_suspect, strict=False):
        causes[f"input {name} was invalid or not known"] = steps
    for name, sensor in zip(method.columns.sensors, guard.sensors, strict=False):
        for state, steps in enumerate(sensor.steps_untaught):
            cause = f"sensor {name} {UNTAUGHT.get(state, 'repeated its reading or was in doubt')}"
            causes[cause] = causes.get(cause, 0) + steps
    causes["the equations gave no finite result"] = min(method.work.progress.failures, guard.steps_paused)
    longest_first = sorted(causes.items(), key=lambda item: -item[1])
    return {
        "seconds": guard.steps_paused * plant.step,
        "causes": {cause: int(steps) * plant.step for cause, steps in longest_first if steps},
    }
