"""What a plant file holds, and what can be estimated with it."""

from collections.abc import Iterable, Iterator
from typing import Any

from mapest.methods import method_for
from mapest.methods.diagnosis import method_advice
from mapest.offline import advice
from mapest.offline.fit import stability
from mapest.offline.fit.information import describe_information, fit_from_one_pass
from mapest.offline.fit.loads import confounded_loads
from mapest.offline.fit.model import Model
from mapest.offline.fit.observability import Observability
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

CONTENTS = (
    "inputs",
    "states",
    "disturbances",
    "sensors",
    "parameters",
    "maps",
    "tables",
    "outputs",
    "feedforward",
)
ASTRAY = 3.0


def examine(plant: Plant, log: Batch | None) -> dict[str, Any]:
    file, equations = plant.file, plant.equations
    findings: dict[str, Any] = {"name": plant.name, "method": file.estimator.method, "warnings": []}
    tables: list[Iterable[str]] = [
        file.inputs,
        (name for name in file.states if name not in plant.disturbances),
        plant.disturbances,
        file.sensors,
        plant.plain,
        plant.maps,
        plant.tables,
        file.outputs,
        file.feedforward,
    ]
    findings |= {kind: list(names) for kind, names in zip(CONTENTS, tables, strict=True)}
    findings["warnings"] += [finding.text for finding in method_advice(plant)]
    method = method_for(plant)
    findings["chosen"] = method(plant).facts() if method.BUILD_TO_CHECK else {}
    if len(equations.sensors) < len(file.sensors):  # a method without equations
        return findings
    used = plant.used_names() | equations.in_constants
    defined = [*file.constants, *file.expressions, *file.inputs, *file.parameters]
    findings["warnings"] += [f"{name} is used by no equation" for name in defined if name not in used]
    log = None if log is None else without_spikes(plant, log)
    steps = None if log is None else on_steps(plant, log)
    test = Observability(plant, steps)
    findings["warnings"] += stability.at_first_guess(plant, test.fastest_rate())
    if test.tested:
        # Parameters without a grid go first, as identify cannot search for those.
        free = sorted(
            (name for name, p in file.parameters.items() if p.sd is None or p.largest_sd),
            key=lambda n: file.parameters[n].grid is not None,
        )
        largest = test.largest_set(free)
        findings["observability"] = {
            "states": test.passes(),
            "alone": [name for name in free if test.passes([name])],
            "largest_set": largest,
            "others": [name for name in free if name not in largest],
        }
        findings["confounded_loads"] = list(confounded_loads(plant, log))
    else:
        findings["warnings"].append("the equations give no finite result near the initial values")
    if log is not None and steps is not None:
        model = Model(plant, steps)
        fit, misfit = fit_from_one_pass(model, log)
        findings["log"] = describe_information(model, fit) | {"misfit": misfit}
    return findings


def describe(findings: dict[str, Any]) -> Iterator[str]:
    for kind in CONTENTS:
        if findings[kind]:
            yield f"  {kind + ':':11} {', '.join(findings[kind])}"
    for key, value in findings["chosen"].items():
        yield f"  {key + ':':12}{value}"
    if test := findings.get("observability"):
        if not test["states"]:
            yield "The states are not observable: some combination of them never shows in a sensor."
        else:
            names = ["the states"] * bool(findings["states"] or findings["disturbances"]) + test[
                "largest_set"
            ]
            yield f"Observable at any one operating point: {advice.listed(names or ['nothing'])}."
        if test["states"] and test["others"]:
            yield (
                f"{advice.listed(test['others'])} can only be told apart as the operating point moves, "
                "or by a search over a grid."
            )
    if information := findings.get("log"):
        for name, found in information["parameters"].items():
            yield f"  this log leaves {name} with {found['sd_ratio']:.2%} of its sd"
        if information["misfit"] > ASTRAY:
            yield (
                f"After one pass the filter still misses the readings by {information['misfit']:.3g} times "
                "their noise, so the log may say far more than this. Run mapest identify. "
                "If the misfit stays, the findings of mapest replay name its likely cause."
            )
        else:
            yield from advice.on_information(information)
    for entry in findings.get("confounded_loads", ()):
        yield from advice.on_confounded_load(entry)
    for warning in findings["warnings"]:
        yield f"warning: {warning}"
