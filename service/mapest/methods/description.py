"""Describing a plant to the kernels: filling in their `Model` record."""

import math
from collections.abc import Iterable, Sequence

from mapest.kernels.frame.equations import POINTS
from mapest.kernels.model import DUAL, JOINT, STANDARD, Model
from mapest.maps import priors
from mapest.methods import native
from mapest.plant import Plant
from mapest.plant.codegen import generate
from mapest.plant.values import Schedule


def mask(names: Sequence[str], chosen: Iterable[str]) -> int:
    """One bit for each of `names` that is among `chosen`, as a signed 64-bit number."""
    bits = sum(1 << names.index(name) for name in set(chosen).intersection(names))
    return bits - (1 << 64) if bits >> 63 else bits


def describe_structure(model: Model, plant: Plant) -> None:
    """Everything that a retune cannot change."""
    file, equations, variables = plant.file, plant.equations, plant.variables
    inputs, dynamics = list(file.inputs), equations.reach(equations.dynamics.values())
    model.step, model.protect, model.predicts = plant.step, True, True
    model.method = {"dual": DUAL, "joint": JOINT}.get(file.estimator.method, STANDARD)
    model.n_inputs, model.n_sensors, model.n_outputs = len(inputs), len(file.sensors), len(plant.outputs)
    model.n_states, model.n_scalars = len(file.states), len(file.states) + len(plant.plain)
    model.n_variables, model.n_maps = len(variables), len(plant.maps)
    model.states, model.parameters = mask(variables, file.states), mask(variables, file.parameters)
    model.offsets = mask(variables, plant.maps)
    model.discrete = mask(variables, (name for name, state in file.states.items() if state.rate is None))
    model.used_inputs = mask(inputs, equations.reach(equations.by_key.values()))
    model.dynamics_inputs, model.dynamics_variables = mask(inputs, dynamics), mask(variables, dynamics)
    model.conditional, model.spread = bool(equations.conditions), math.sqrt(max(len(variables), 3))
    model.equations = native.compile_equations(generate(plant, POINTS))
    for sensor, (name, expression) in zip(model.sensors, equations.sensors.items(), strict=False):
        used = equations.reach([expression])
        sensor.variables, sensor.inputs = mask(variables, used), mask(inputs, used)
        sensor.reads_states = not used.isdisjoint(file.states)
        sensor.reach = mask(variables, plant.influence.reach[name])
    for record, name in zip(model.inputs, inputs, strict=False):
        record.reach = mask(variables, plant.influence.reach[name])
        record.drives = mask(variables, plant.influence.drives[name])
    _describe_maps(model, plant)


def _describe_maps(model: Model, plant: Plant) -> None:
    states, inputs = list(plant.file.states), list(plant.file.inputs)
    sensed = plant.equations.reach(plant.equations.sensors.values())
    for chart, (name, parameter) in zip(model.charts, plant.maps.items(), strict=False):
        chart.variable, chart.first = plant.variables.index(name), model.n_coefficients
        chart.last = model.n_coefficients = chart.first + parameter.coefficients
        chart.n_nodes, chart.cubic = math.prod(parameter.shape), parameter.interpolant == "cubic"
        chart.n_axes, chart.in_sensors = len(parameter.axes), name in sensed
        model.relative_variance[chart.first : chart.last] = (priors.relative_scales(parameter) / 3) ** 2
        model.relative_variance[chart.first : chart.first + chart.n_nodes] = 1.0
        for axis, (source, nodes) in zip(chart.axes, parameter.axes.items(), strict=False):
            axis.is_state, axis.size = source in states, len(nodes)
            axis.source = (states if source in states else inputs).index(source)
            axis.spacing = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
            axis.nodes[: len(nodes)] = nodes
            chart.follows_states |= axis.is_state
        model.follows_states |= chart.follows_states


def describe_tuning(model: Model, plant: Plant) -> None:
    """The constants, noises and bounds."""
    file = plant.file
    model.substeps = file.estimator.substeps
    constants = [plant.equations.constants[name] for name in plant.used_constants()]
    model.constants[: len(constants)] = constants
    for record, sensor in zip(model.sensors, file.sensors.values(), strict=False):
        # Where a method needs no `noise`, a tiny one keeps its variances above zero.
        record.noise, record.gate = sensor.noise**2 if sensor.noise else 1e-200, sensor.gate
        record.low, record.high = sensor.valid
        record.period = int(min(1.5 * (sensor.period or 0.0) / plant.step, 1e15))
    for spec, name in zip(model.inputs, file.inputs, strict=False):
        spec.low, spec.high = plant.valid_range(name)
    for i, name in enumerate(plant.variables):
        entry = file.states.get(name) or file.parameters[name]
        model.low[i], model.high[i] = entry.min, entry.max
        model.initial[i] = 0.0 if name in plant.maps else entry.initial
        model.initial_variance[i] = (entry.sd or 0.0) ** 2
    for i, state in enumerate(file.states.values()):
        model.process_noise[i] = (state.noise or 0.0) ** 2 * plant.step
    _describe_drifts(model, plant)
    for chart, parameter in zip(model.charts, plant.maps.values(), strict=False):
        chart.weight = parameter.weight or 0.0
        chart.bounded = math.isfinite(parameter.min) or math.isfinite(parameter.max)
        chart.aging = 0.0 if model.method == STANDARD else parameter.aging**2 * plant.step


def _describe_drifts(model: Model, plant: Plant) -> None:
    parameters = plant.plain | plant.maps
    model.drifting = mask(plant.variables, (name for name, plain in plant.plain.items() if plain.drift))
    model.scheduled = any(isinstance(parameter.drift, Schedule) for parameter in parameters.values())
    for i, parameter in enumerate(parameters.values(), start=model.n_states):
        drift, record = 0.0 if parameter.over and model.method == JOINT else parameter.drift, model.drifts[i]
        if isinstance(drift, Schedule):
            record.start, record.final, record.half_life = drift.start, drift.final, drift.half_life
        else:
            record.start, record.final, record.half_life = drift, drift, math.inf
            model.process_noise[i] = drift**2 * plant.step
