"""The kinds of loop. Each is written twice: as text for the plant file, and as Python for the truth."""

from dataclasses import dataclass
from math import exp, tanh

from mapest_sim.ordinary.family import Family, Loop, Map, Sensor, Span, State, Values


@dataclass(frozen=True)
class Kind:
    """A family with a loop, one map and two inputs: the actuator, and a disturbance that has a meter.

    In its text, `{load}` marks where the load is added. Its Python equations get the load as a third input.
    """

    family: Family
    # The largest standard deviation that is drawn, in the load's own unit. Under a heavier load, even a
    # filter that is told of it often misses a wear of 15% within half a run.
    heavy_load: float


def chlorinator() -> Kind:
    """A pump doses chlorine into a metered flow. It has no states, and the load is the water's demand."""
    stroke = Span("stroke", 10, 100)

    def dose(stroke: float) -> float:
        return 420 * tanh(stroke / 95)  # g/h

    def readings(_: Values, u: Values, k: Values) -> Values:
        stroke, flow, load = u
        return (k[0] * dose(stroke) / flow - 0.6 + load,)

    family = Family(
        name="chlorinator",
        step=10.0,
        constants={"demand": 0.6},
        inputs=(stroke, Span("flow", 70, 130)),
        states=(),
        sensors=(Sensor("residual", "dose / flow - demand{load}", 0.01),),
        maps=(Map("dose", (stroke,), dose),),
        rates=lambda x, u, k: (),
        readings=readings,
        loop=Loop(Span("residual", 0.7, 1.3), gain=4, reset=20),
    )
    return Kind(family, heavy_load=0.08)


def tunnel() -> Kind:
    """Fans sweep a road tunnel's three sections. The load is exhaust in the first, and the last is read."""
    fans = Span("fans", 15, 100)

    def air(fans: float) -> float:
        return 20 + 2.6 * fans - 0.008 * fans**2  # m³/s

    def rates(x: Values, u: Values, k: Values) -> Values:
        (entry, middle, portal), (fans, traffic, load) = x, u
        swept = k[0] * air(fans)
        return (
            (120 * traffic + load - swept * entry) / 4000,
            swept * (entry - middle) / 4000,
            swept * (middle - portal) / 4000,
        )

    family = Family(
        name="tunnel",
        step=5.0,
        constants={"exhaust": 120, "volume": 4000},
        inputs=(fans, Span("traffic", 22, 42)),
        states=(
            State("entry", "(exhaust * traffic{load} - air * entry) / volume", 32, 3, 0.003),
            State("middle", "air * (entry - middle) / volume", 32, 3, 0.003),
            State("portal", "air * (middle - portal) / volume", 32, 3, 0.003),
        ),
        sensors=(Sensor("monoxide", "portal", 0.2),),
        maps=(Map("air", (fans,), air),),
        rates=rates,
        readings=lambda x, u, k: (x[2],),
        loop=Loop(Span("monoxide", 29, 40), gain=-1.2, reset=90),
    )
    return Kind(family, heavy_load=200)


def genset() -> Kind:
    """A diesel set holds an island's frequency. Its second sensor, in the exhaust, does not see the load."""
    rack = Span("rack", 10, 100)

    def shaft(rack: float) -> float:
        return 760 * (1 - exp(-rack / 85)) - 30  # kW

    def rates(x: Values, u: Values, k: Values) -> Values:
        (power, hertz), (rack, feeder, load) = x, u
        return (k[0] * shaft(rack) - power) / 1.5, (power - feeder + load - 12 * (hertz - 50)) / 160

    family = Family(
        name="genset",
        step=0.25,
        constants={"turbo": 1.5, "damping": 12, "inertia": 160},
        inputs=(rack, Span("feeder", 170, 350)),
        states=(
            State("power", "(shaft - power) / turbo", 280, 80, 0.05),
            State("hertz", "(power - feeder{load} - damping * (hertz - 50)) / inertia", 50, 1, 5e-4),
        ),
        sensors=(Sensor("frequency", "hertz", 0.01), Sensor("exhaust", "180 + 0.7 * power", 6)),
        maps=(Map("shaft", (rack,), shaft),),
        rates=rates,
        readings=lambda x, u, k: (x[1], 180 + 0.7 * x[0]),
        loop=Loop(Span("frequency", 49.6, 50.4), gain=7, reset=12),
    )
    return Kind(family, heavy_load=25)


def agitator() -> Kind:
    """A drive holds a stirrer's speed. The map is over that state, and the load is the batch's thickness."""

    def drag(speed: float) -> float:
        return 25 + 0.5 * speed + 0.011 * speed**2  # N·m for each metre of depth

    def rates(x: Values, u: Values, k: Values) -> Values:
        current, depth, load = u
        return ((6 * current - k[0] * drag(x[0]) * depth * (1 + load)) / 90,)

    family = Family(
        name="agitator",
        step=0.5,
        constants={"motor": 6, "inertia": 90},
        inputs=(Span("current", 5, 130), Span("depth", 1.4, 2.6)),
        states=(State("speed", "(motor * current - drag * depth * (1{load})) / inertia", 90, 30, 0.005),),
        sensors=(Sensor("tachometer", "speed", 0.15),),
        maps=(Map("drag", (Span("speed", 50, 120),), drag),),
        rates=rates,
        readings=lambda x, u, k: (x[0],),
        loop=Loop(Span("tachometer", 60, 110), gain=1.5, reset=15),
    )
    return Kind(family, heavy_load=0.04)


def scrubber() -> Kind:
    """Liquor washes sulphur from flue gas. The map is over the meter, and the load is the fuel's sulphur."""
    gas = Span("gas", 40, 100)

    def transfer(gas: float) -> float:
        return 0.03 + 0.17 * exp(-gas / 55)  # Transfer units for each m³/h of liquor.

    def rates(x: Values, u: Values, k: Values) -> Values:
        liquor, gas, load = u
        return ((900 + load - (1 + k[0] * transfer(gas) * liquor) * x[0]) / 300,)

    family = Family(
        name="scrubber",
        step=4.0,
        constants={"inlet": 900, "holdup": 300},
        inputs=(Span("liquor", 15, 170), gas),
        states=(State("slip", "(inlet{load} - (1 + transfer * liquor) * slip) / holdup", 130, 20, 0.02),),
        sensors=(Sensor("analyser", "slip", 1.0),),
        maps=(Map("transfer", (gas,), transfer),),
        rates=rates,
        readings=lambda x, u, k: (x[0],),
        loop=Loop(Span("analyser", 100, 180), gain=-0.5, reset=45),
    )
    return Kind(family, heavy_load=40)


KINDS = {kind.family.name: kind for kind in (chlorinator(), tunnel(), genset(), agitator(), scrubber())}
