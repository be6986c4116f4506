"""The kinds of plant. Each has its true equations in Python, and the same again as a plant file has them.

In the true equations, `x` holds the states, `u` the inputs and `k` a factor on each map, which is 1 unless
the plant strays or changes.
"""

from math import exp, tanh

from mapest_sim.ordinary.family import Expression, Family, Loop, Map, Sensor, Span, State, Values


def feeder() -> Family:
    """A screw feeder, whose flights fill less as it turns faster. The map is over an input."""

    def fill(rpm: float) -> float:
        return 0.45 + 0.45 * exp(-((rpm / 85) ** 2))

    def rates(x: Values, u: Values, k: Values) -> Values:
        rpm, density = u
        return ((0.8 * k[0] * fill(rpm) * rpm * density - x[0]) / 6,)

    return Family(
        name="feeder",
        step=1.0,
        constants={"swept": 0.8, "belt": 6},
        inputs=(Span("rpm", 20, 120), Span("density", 0.65, 0.85)),
        states=(State("flow", "(swept * fill * rpm * density - flow) / belt", 25, 8, 0.01),),
        sensors=(Sensor("weigher", "flow", 0.15),),
        maps=(Map("fill", (Span("rpm", 20, 120),), fill),),
        rates=rates,
        readings=lambda x, u, k: x,
    )


def fan() -> Family:
    """A fan behind a damper, which settles within a step. The plant is static, and its map has two axes."""

    def head(rpm: float, damper: float) -> float:
        return (420 - 170 * (damper / 100) ** 2) * (1 - 0.2 * exp(-rpm / 700))

    def readings(x: Values, u: Values, k: Values) -> Values:
        rpm, damper, celsius = u
        return (k[0] * head(rpm, damper) * (rpm / 1000) ** 2 * 293 / (273 + celsius),)

    speed, damper = Span("rpm", 600, 1500), Span("damper", 20, 100)
    return Family(
        name="fan",
        step=2.0,
        constants={"rated": 1000},
        inputs=(speed, damper, Span("celsius", 5, 35)),
        states=(),
        sensors=(Sensor("pressure", "head * (rpm / rated)^2 * 293 / (273 + celsius)", 3.0),),
        maps=(Map("head", (speed, damper), head),),
        rates=lambda x, u, k: (),
        readings=readings,
    )


def weir() -> Family:
    """A basin that spills over a weir. The map is over a measured state, which a slow gauge reads too."""

    def discharge(level: float) -> float:
        return 1.55 + 0.55 * tanh(level / 0.3) + 0.3 * level

    def rates(x: Values, u: Values, k: Values) -> Values:
        level = max(x[0], 0.0)
        return ((u[0] - 1.2 * k[0] * discharge(level) * level**1.5) / 400,)

    return Family(
        name="weir",
        step=10.0,
        constants={"crest": 1.2, "area": 400},
        inputs=(Span("inflow", 0.1, 1.2),),
        states=(State("level", "(inflow - crest * discharge * level^1.5) / area", 0.35, 0.1, 3e-5, 0),),
        sensors=(Sensor("radar", "level", 2e-3), Sensor("staff", "level", 4e-3, every=90)),
        maps=(Map("discharge", (Span("level", 0.12, 0.6),), discharge),),
        rates=rates,
        readings=lambda x, u, k: (x[0], x[0]),
    )


def oven() -> Family:
    """An oven under temperature control, which radiates more when hot. Two sensors read the same state."""

    def loss(celsius: float) -> float:
        kelvin = celsius + 273
        return 5 + 1.5e-8 * (kelvin * kelvin + 293**2) * (kelvin + 293)

    def rates(x: Values, u: Values, k: Values) -> Values:
        power, room = u
        return ((0.95 * power - k[0] * loss(x[0]) * (x[0] - room)) / 3000,)

    heating = "(efficiency * power - loss * (celsius - room)) / capacity"
    return Family(
        name="oven",
        step=5.0,
        constants={"efficiency": 0.95, "capacity": 3000},
        inputs=(Span("power", 0, 8000), Span("room", 12, 32)),
        states=(State("celsius", heating, 280, 30, 0.02),),
        sensors=(Sensor("control", "celsius", 0.4), Sensor("monitor", "celsius", 0.7)),
        maps=(Map("loss", (Span("celsius", 150, 450),), loss),),
        rates=rates,
        readings=lambda x, u, k: (x[0], x[0]),
        loop=Loop(Span("setpoint", 160, 440), gain=50, reset=200),
    )


def coil() -> Family:
    """A magnet's coil with a sensor on its case. Its resistance is a map over the hidden winding's heat."""

    def ohms(winding: float) -> float:
        return 2 * (1 + 3.9e-3 * (winding - 20) + 4e-6 * (winding - 20) ** 2)

    def rates(x: Values, u: Values, k: Values) -> Values:
        (winding, case), (current, coolant) = x, u
        passed = 2.5 * (winding - case)
        return (k[0] * ohms(winding) * current * current - passed) / 90, (passed - 3 * (case - coolant)) / 120

    return Family(
        name="coil",
        step=4.0,
        constants={"cooling": 3, "contact": 2.5},
        inputs=(Span("current", 3, 7), Span("coolant", 15, 30)),
        states=(
            State("winding", "(ohms * current^2 - contact * (winding - case)) / 90", 65, 15, 5e-3),
            State("case", "(contact * (winding - case) - cooling * (case - coolant)) / 120", 42, 8, 3e-3),
        ),
        sensors=(Sensor("thermistor", "case", 0.06),),
        maps=(Map("ohms", (Span("winding", 30, 140),), ohms),),
        rates=rates,
        readings=lambda x, u, k: (x[1],),
    )


def cell() -> Family:
    """A buffer cell whose charger holds its voltage. The sensor reads a map over the hidden charge."""

    def rise(charge: float) -> float:
        """The voltage at rest, above the 3 V at which the cell is cut off."""
        return 0.45 + 0.35 * charge + 0.35 * charge * charge - 0.35 * exp(-7 * charge)

    def readings(x: Values, u: Values, k: Values) -> Values:
        return (3 + k[0] * rise(x[0]) + 0.03 * (u[0] - u[1]),)

    return Family(
        name="cell",
        step=10.0,
        constants={"capacity": 7200},
        inputs=(Span("charger", 0, 6), Span("load", 2, 4)),
        states=(State("charge", "(charger - load) / capacity", 0.55, 0.01, 1e-5),),
        sensors=(Sensor("volts", "3 + rise + resistance * (charger - load)", 2e-3),),
        maps=(Map("rise", (Span("charge", 0.1, 0.95),), rise),),
        parameters={"resistance": 0.03},
        rates=lambda x, u, k: ((u[0] - u[1]) / 7200,),
        readings=readings,
        loop=Loop(Span("setpoint", 3.45, 4.03), gain=10, reset=150),
    )


def neutraliser() -> Family:
    """A dosing tank. The probe reads a titration curve over the hidden alkali, which a laboratory samples."""

    def titration(alkali: float) -> float:
        return 6.2 + 0.09 * alkali + 1.3 * tanh((alkali - 11) / 5)

    def rates(x: Values, u: Values, k: Values) -> Values:
        dose, water = u
        return ((500 * dose - water * x[0]) / 600,)

    return Family(
        name="neutraliser",
        step=5.0,
        constants={"strength": 500, "volume": 600},
        inputs=(Span("dose", 0.05, 0.35), Span("water", 8, 12)),
        states=(State("alkali", "(strength * dose - water * alkali) / volume", 10, 3, 2e-3, 0),),
        sensors=(Sensor("probe", "ph", 0.02), Sensor("sample", "alkali", 0.15, every=240)),
        maps=(Map("ph", (Span("alkali", 2, 21),), titration),),
        rates=rates,
        readings=lambda x, u, k: (k[0] * titration(x[0]), x[0]),
    )


def turbine() -> Family:
    """A small wind turbine. Its torque and thrust are two maps over one expression, the tip-speed ratio."""

    def torque(ratio: float) -> float:
        return 0.085 - 0.055 * (ratio / 9) ** 2 + 0.008 * exp(-(((ratio - 5) / 2) ** 2))

    def thrust(ratio: float) -> float:
        return 0.95 * tanh(ratio / 6)

    def rates(x: Values, u: Values, k: Values) -> Values:
        (rotor,), (brake, wind) = x, u
        return ((15.4 * k[0] * torque(2 * rotor / wind) * wind * wind - brake * rotor) / 12,)

    def readings(x: Values, u: Values, k: Values) -> Values:
        wind = u[1]
        return x[0], 7.7 * k[1] * thrust(2 * x[0] / wind) * wind * wind

    ratio = Span("ratio", 3.5, 9.5)
    return Family(
        name="turbine",
        step=0.25,
        constants={"disc": 7.7, "radius": 2, "inertia": 12},
        inputs=(Span("brake", 1, 4.5), Span("wind", 6.5, 9.5)),
        states=(State("rotor", "(disc * radius * torque * wind^2 - brake * rotor) / inertia", 25, 5, 0.02),),
        sensors=(Sensor("tachometer", "rotor", 0.08), Sensor("strain", "disc * thrust * wind^2", 4.0)),
        maps=(Map("torque", (ratio,), torque), Map("thrust", (ratio,), thrust)),
        expressions=(Expression("ratio", "radius * rotor / wind", lambda v: 2 * v["rotor"] / v["wind"]),),
        rates=rates,
        readings=readings,
    )


def aerator() -> Family:
    """An aeration basin under oxygen control. A plain parameter, the sludge's decay, is beside the map."""

    def transfer(air: float) -> float:
        return 0.002 + 0.016 * air / (air + 60)

    def rates(x: Values, u: Values, k: Values) -> Values:
        air, load = u
        return (k[0] * transfer(air) * (9.1 - x[0]) - 0.045 * load - 0.005,)

    air = Span("air", 5, 120)
    return Family(
        name="aerator",
        step=10.0,
        constants={"uptake": 0.045, "saturation": 9.1},
        inputs=(air, Span("load", 0.7, 1.3)),
        states=(State("oxygen", "transfer * (saturation - oxygen) - uptake * load - decay", 2.5, 1, 1e-3),),
        sensors=(Sensor("optode", "oxygen", 0.02),),
        maps=(Map("transfer", (air,), transfer),),
        parameters={"decay": 0.005},
        rates=rates,
        readings=lambda x, u, k: x,
        loop=Loop(Span("setpoint", 1, 4), gain=20, reset=120),
    )


def mount() -> Family:
    """A mass on a rubber mount that hardens. It rings after each push, and its speed is not measured."""

    def stiffness(travel: float) -> float:
        return 40 + 25 * (travel / 10) ** 2 + 8 * exp(-travel / 2)

    def rates(x: Values, u: Values, k: Values) -> Values:
        travel, speed = x
        return speed, (u[0] - k[0] * stiffness(travel) * travel - 0.8 * speed) / 0.05

    return Family(
        name="mount",
        step=0.005,
        constants={"mass": 0.05, "damping": 0.8},
        inputs=(Span("force", 120, 520),),
        states=(
            State("travel", "speed", 6, 1, 1e-3),
            State("speed", "(force - stiffness * travel - damping * speed) / mass", 0, 30, 1.0),
        ),
        sensors=(Sensor("laser", "travel", 0.02),),
        maps=(Map("stiffness", (Span("travel", 1, 10),), stiffness),),
        rates=rates,
        readings=lambda x, u, k: (x[0],),
    )


def autoclave() -> Family:
    """An exothermic reaction. Above 76 °C it is unstable, and only the jacket's controller holds it."""

    def release(celsius: float) -> float:
        return 0.1 * exp((celsius - 80) / 15)

    def rates(x: Values, u: Values, k: Values) -> Values:
        jacket, feed = u
        return (k[0] * release(x[0]) * feed - (x[0] - jacket) / 200,)

    return Family(
        name="autoclave",
        step=2.0,
        constants={"wall": 200},
        inputs=(Span("jacket", 0, 110), Span("feed", 0.85, 1.15)),
        states=(State("celsius", "release * feed - (celsius - jacket) / wall", 78, 4, 3e-3),),
        sensors=(Sensor("probe", "celsius", 0.05),),
        maps=(Map("release", (Span("celsius", 62, 95),), release),),
        rates=rates,
        readings=lambda x, u, k: x,
        loop=Loop(Span("setpoint", 65, 92), gain=10, reset=150),
    )


KINDS = (feeder, fan, weir, oven, coil, cell, neutraliser, turbine, aerator, mount, autoclave)
FAMILIES = {family.name: family for family in (kind() for kind in KINDS)}
