"""What the residual test has to know of the plant file."""

from mapest.methods.residuals.series import Channel, Layout
from mapest.plant import Plant
from mapest.plant.signals import Signal


def layout_of(plant: Plant, sensor: str, watched: list[str]) -> Layout:
    file, equations = plant.file, plant.equations
    reads = equations.sensors[sensor]
    own, states = equations.reach([reads]), equations.upstream(reads) & file.states.keys()
    maps = [name for name in plant.maps if name in plant.influence.reach[sensor]]
    axes = {axis for name in maps for axis in plant.maps[name].axes}
    placed = [name for name in maps if len(plant.maps[name].axes) == 1][:1] or maps
    inputs = {name: file.inputs[name] for name in watched}
    driving = set[str]().union(*(equations.upstream(equations.dynamics[state]) for state in states))
    signal = file.sensors[sensor]
    channels = tuple(
        Channel(
            name,
            drives=name in driving or (name in own and bool(each.lag or signal.lag)),
            direct=name in own,
            axis=name in axes,
            cycle=_cycle(each),
            delay=_delay(plant, each),
            held=name in driving and each.between == "held" and each.may_be_linear,
        )
        for name, each in inputs.items()
    )
    lags = [signal.lag, *(each.lag for name, each in inputs.items() if name in own | driving)]
    order = len(states) + sum(map(bool, lags))
    return Layout(
        channels, order, not own.isdisjoint(placed), _cycle(signal), _delay(plant, signal), signal.coarseness
    )


def _cycle(signal: Signal) -> float:
    return signal.wraps[1] - signal.wraps[0] if signal.wraps else 0.0


def _delay(plant: Plant, signal: Signal) -> float:
    """In steps. One that is learned is not the test's to shorten."""
    if not signal.delay or (isinstance(signal.delay, str) and signal.delay not in plant.file.constants):
        return 0.0
    return plant.system.first_value(signal.delay) / plant.step
