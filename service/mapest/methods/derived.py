"""Python's side of the outputs and feedforwards: describing them to the kernels, and their findings."""

from collections.abc import Iterator

from mapest.findings import Finding
from mapest.kernels.derived.records import UNREACHABLE, UNSOLVED, Derived
from mapest.kernels.frame.equations import POINTS
from mapest.kernels.model import Model
from mapest.methods import native
from mapest.plant import Plant
from mapest.plant.codegen import generate_derived, rows_of
from mapest.support.bits import mask


def describe_derived(model: Model, plant: Plant) -> None:
    system, variables = plant.system, plant.system.variables
    model.n_derived = len(plant.file.outputs) + len(plant.settlings)
    if not model.n_derived:
        return
    model.derive = native.compile_equations(generate_derived(system, plant.written, plant.settlings, POINTS))
    if plant.settlings and plant.maps:
        model.finder = native.compile_finder()
    specs = iter(model.derivations)
    for name, spec in zip(plant.file.outputs, specs, strict=False):
        used = system.equations.needed_by([name])
        given = [i for i, variable in enumerate(variables) if variable in used]
        spec.n_given, spec.given[: len(given)] = len(given), given
        spec.inputs = mask(list(system.file.inputs), used)
    for (name, settling), spec in zip(plant.settlings.items(), specs, strict=False):
        rows, inputs = rows_of(system, settling), list(plant.file.inputs)
        spec.n_given, spec.n_unknown = len(settling.given), len(settling.unknown)
        spec.given[: spec.n_given] = [rows[each] for each in settling.given]
        spec.unknown[: spec.n_unknown] = [rows[each] for each in settling.unknown]
        spec.inputs, spec.input = (
            mask(inputs, settling.inputs),
            inputs.index(plant.file.feedforward[name].input),
        )
        spec.cycle = settling.wraps[1] - settling.wraps[0] if settling.wraps else 0.0


def tune_derived(model: Model, plant: Plant) -> None:
    specs = model.derivations[len(plant.file.outputs) :]
    for (name, entry), spec in zip(plant.file.feedforward.items(), specs, strict=False):
        spec.low, spec.high, spec.target = entry.min, entry.max, plant.settlings[name].target


def derived_findings(plant: Plant, derived: Derived) -> Iterator[Finding]:
    for name, result in zip([*plant.file.outputs, *plant.file.feedforward], derived.results, strict=False):
        entry = plant.file.feedforward.get(name)
        if entry and result.state == UNREACHABLE:
            text = (
                f"no {entry.input} from {entry.min:g} to {entry.max:g} holds {entry.holds} at its target, "
                f"so feedforward {name} stays at {result.value:g}"
            )
            yield Finding("unreachable", name, result.value, text)
        elif result.state == UNSOLVED:
            cause = f"feedforward {name} has no solution" if entry else f"output {name} cannot be worked out"
            yield Finding("unsolved", name, None, f"{cause} at present, and keeps its last value")
