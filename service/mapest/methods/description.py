"""Describing a plant to the kernels: filling in their `Model` record."""

import math

from mapest.kernels.frame.delays import ROUNDING
from mapest.kernels.frame.equations import POINTS
from mapest.kernels.model import DUAL, EXPRESSION, JOINT, SIGNAL, STANDARD, STATE, Delay, Model
from mapest.kernels.thresholds import PATIENCE
from mapest.maps import priors
from mapest.methods import native
from mapest.methods.relations import describe_change, describe_relations
from mapest.plant import Plant
from mapest.plant.codegen import generate, generate_delays
from mapest.plant.signals import Signal
from mapest.plant.system import System
from mapest.plant.values import Schedule
from mapest.support.bits import mask

# The error that a step of integration may make in a state: the lesser of these shares of its process noise
# and of its `sd`, or a tiny one if it has neither.
OF_NOISE, OF_SD, LEAST_TOLERANCE = 1e-2, 1e-5, 1e-7


def describe_structure(model: Model, plant: Plant, system: System) -> None:
    """Everything that a retune cannot change. `system` is the plant's, as written or as run."""
    file, equations, variables = system.file, system.equations, system.variables
    inputs, dynamics = list(file.inputs), equations.reach(equations.dynamics.values())
    model.step, model.protect, model.predicts = plant.step, True, True
    model.method = {"dual": DUAL, "joint": JOINT}.get(file.estimator.method, STANDARD)
    model.n_inputs, model.n_sensors, model.n_signals = (
        len(inputs),
        len(file.sensors),
        len(inputs) + 2 * len(file.sensors) + 1,
    )
    model.n_states, model.n_hidden = len(file.states), len(file.states) - len(plant.file.states)
    model.n_scalars, model.n_variables = len(file.states) + len(plant.plain), len(variables)
    model.n_maps, model.n_outputs = len(plant.maps), len(plant.outputs)
    model.states, model.parameters = mask(variables, file.states), mask(variables, file.parameters)
    model.everything = mask(variables, variables)
    model.offsets, model.seeded = mask(variables, plant.maps), mask(variables, equations.starts)
    hidden = file.states.keys() - plant.file.states.keys()
    model.input_errors = mask(variables, hidden - equations.starts.keys())
    model.discrete = mask(variables, (name for name, state in file.states.items() if state.rate is None))
    model.wrapping = mask(variables, (name for name, state in file.states.items() if state.wraps))
    model.logarithmic = mask(variables, (name for name, p in file.parameters.items() if p.scale == "log"))
    model.used_inputs = mask(inputs, equations.reach(equations.by_key.values()))
    model.delayed_inputs = model.used_inputs & mask(
        inputs, (n for n, s in file.inputs.items() if s.is_buffered)
    )
    model.dynamics_inputs, model.dynamics_variables = mask(inputs, dynamics), mask(variables, dynamics)
    model.conditional, model.spread = (
        bool(equations.conditions or equations.uses),
        math.sqrt(max(len(variables), 3)),
    )
    model.equations = native.compile_equations(generate(system, POINTS))
    if equations.delays:
        model.varying_inputs = mask(inputs, equations.delays)
        model.varying_sensors = mask(list(file.sensors), equations.delays)
        model.passages = native.compile_equations(generate_delays(plant.written, system.constants))
    if plant.tables or not all(map(system.is_steady, plant.maps)):
        model.finder = native.compile_finder()
    for i, state in enumerate(file.states.values()):
        model.origin[i], model.cycle[i] = state.wraps[0] if state.wraps else 0.0, _cycle(state.wraps)
    states = plant.file.states.keys() | system.transmitters  # those that can take up a change of a reading
    for sensor, (name, expression) in zip(model.sensors, equations.sensors.items(), strict=False):
        used = equations.reach([expression])
        sensor.variables, sensor.inputs = (
            mask(variables, used - (file.states.keys() - states)),
            mask(inputs, used),
        )
        sensor.arguments = mask(
            variables, equations.reach([expression, equations.noises.get(name, expression)])
        )
        sensor.reads_states, sensor.computed = not used.isdisjoint(states), name in equations.noises
        sensor.reach, sensor.cycle = (
            mask(variables, plant.influence.reach[name]),
            _cycle(file.sensors[name].wraps),
        )
    for record, (name, signal) in zip(model.inputs, plant.system.file.inputs.items(), strict=False):
        record.reach, record.averaged = mask(variables, plant.influence.reach[name]), signal.merge == "mean"
        record.ramps = signal.between == "linear"
        record.drives = mask(variables, plant.influence.drives[name])
    _describe_maps(model, plant, system)
    describe_relations(model, plant, system)


def _cycle(wraps: list[float] | None) -> float:
    return wraps[1] - wraps[0] if wraps else 0.0


def _describe_maps(model: Model, plant: Plant, system: System) -> None:
    equations, states, in_tables = system.equations, list(system.file.states), 0
    sensed = equations.reach(equations.sensors.values())
    for chart, (name, parameter) in zip(model.charts, (plant.maps | plant.tables).items(), strict=False):
        chart.n_nodes, chart.cubic = math.prod(parameter.shape), parameter.interpolant == "cubic"
        chart.n_axes, chart.logarithmic = len(parameter.axes), parameter.scale == "log"
        for axis, (source, nodes) in zip(chart.axes, parameter.axes.items(), strict=False):
            axis.kind = STATE if source in states else EXPRESSION if source in equations.named else SIGNAL
            axis.source = {STATE: states, SIGNAL: system.signals, EXPRESSION: [source]}[axis.kind].index(
                source
            )
            axis.can_park = equations.needed_by([source]).isdisjoint(plant.file.states)
            axis.size, axis.cycle = len(nodes), parameter.periods.get(source, 0.0)
            axis.spacing, axis.nodes[: len(nodes)] = (nodes[-1] - nodes[0]) / (len(nodes) - 1), nodes
            chart.computed |= axis.kind == EXPRESSION
        if name in plant.tables:
            chart.variable, chart.first = -1, in_tables
            chart.last = in_tables = chart.first + parameter.coefficients
            continue
        chart.variable, chart.first = system.variables.index(name), model.n_coefficients
        chart.last = model.n_coefficients = chart.first + parameter.coefficients
        chart.steady, chart.in_sensors = system.is_steady(name), name in sensed
        readings = equations.needed_by([name]) - system.file.states.keys() - equations.named.keys()
        chart.sensors = mask(list(plant.file.sensors), readings)
        model.relative_variance[chart.first : chart.last] = (priors.relative_scales(parameter) / 3) ** 2
        model.relative_variance[chart.first : chart.first + chart.n_nodes] = 1.0


def describe_tuning(model: Model, plant: Plant, system: System) -> None:
    """The constants, noises, dead times and bounds."""
    file = system.file
    model.patience = PATIENCE
    model.substeps = 0 if file.estimator.substeps == "auto" else file.estimator.substeps
    model.constants[: len(system.constants)] = [system.equations.constants[name] for name in system.constants]
    for record, sensor in zip(model.sensors, file.sensors.values(), strict=False):
        # Where a method needs no `noise`, a tiny one keeps its variances above zero.
        record.noise, record.gate = sensor.fixed_noise**2 if sensor.fixed_noise else 1e-200, sensor.gate
        record.low, record.high = sensor.valid
        record.period = int(min(1.5 * (sensor.period or 0.0) / plant.step, 1e15))
        record.resolution, record.deadband = sensor.resolution or 0.0, sensor.deadband or 0.0
        record.floor, record.ceiling = sensor.saturates or (-math.inf, math.inf)
        record.coarse = bool(sensor.resolution or sensor.deadband or sensor.saturates)
        _describe_delay(record.delay, sensor, system)
    for spec, (name, signal) in zip(model.inputs, plant.file.inputs.items(), strict=False):
        spec.low, spec.high = plant.valid_range(name)
        _describe_delay(spec.delay, signal, system)
    for i, state in enumerate(file.states.values()):
        sd, noise = state.sd or 0.0, (state.noise or 0.0) * math.sqrt(plant.step)
        sd = (
            min(sd, 0.45 * model.cycle[i] / model.spread) if state.wraps else sd
        )  # its points stay within a turn
        model.low[i], model.high[i], model.initial[i] = state.min, state.max, state.initial
        model.initial_variance[i], model.process_noise[i] = sd**2, noise**2
        model.tolerance[i] = min(filter(None, (OF_NOISE * noise, OF_SD * sd)), default=LEAST_TOLERANCE)
    for i, given in enumerate((plant.plain | plant.maps).values(), model.n_states):
        parameter = given.internal
        model.low[i], model.high[i] = parameter.min, parameter.max
        model.waits[i] = math.ceil(min(given.learn_after / plant.step, 1e15) - ROUNDING)
        model.initial[i] = 0.0 if parameter.over else parameter.typical
        model.initial_variance[i] = parameter.largest_sd**2
        _describe_drift(
            model, i, 0.0 if parameter.over and file.estimator.method == "joint" else parameter.drift
        )
    describe_change(model, plant, system)
    model.drifting = mask(system.variables, (name for name, plain in plant.plain.items() if plain.drift))
    model.scheduled = any(isinstance(parameter.drift, Schedule) for parameter in file.parameters.values())
    for chart, given in zip(model.charts, (plant.maps | plant.tables).values(), strict=False):
        parameter = given.internal
        chart.low, chart.high, chart.weight = parameter.min, parameter.max, parameter.weight or 0.0
        chart.bounded, chart.monotone = (
            math.isfinite(chart.low) or math.isfinite(chart.high),
            bool(given.directions),
        )
        chart.aging = 0.0 if model.method == STANDARD else parameter.aging**2 * plant.step
        for axis, name in zip(chart.axes, given.axes, strict=False):
            source, axis.direction = plant.file.inputs.get(name), given.directions.get(name, 0)
            axis.noise = (
                source.noise or 0.0 if source and source.lag is None and not chart.in_sensors else 0.0
            )
        if given.is_table:
            model.tables[chart.first : chart.last] = priors.nominal(given)


def _describe_delay(delay: Delay, signal: Signal, system: System) -> None:
    given = signal.delay
    delay.seconds = signal.max_delay or system.first_value(given or 0.0)
    delay.variable = system.variables.index(given) if isinstance(given, str) and given in system.plain else -1


def _describe_drift(model: Model, i: int, drift: float | Schedule) -> None:
    record = model.drifts[i]
    if isinstance(drift, Schedule):
        record.start, record.final, record.half_life = drift.start, drift.final, drift.half_life
    else:
        record.start, record.final, record.half_life = drift, drift, math.inf
        model.process_noise[i] = drift**2 * model.step
