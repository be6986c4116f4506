"""How a plant differs from its file: small flaws that all plants have, and flaws of structure."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import exp

from numpy.random import Generator

from mapest_sim.ordinary.family import Family

# The share of plants that have each small flaw.
SMALL_FLAWS = {
    "input noise": 0.4,
    "straying": 0.4,
    "coloured noise": 0.25,
    "rounding": 0.25,
    "dropouts": 0.3,
    "misstated noise": 0.8,
}

# The range from which each flaw's size is drawn. Times are in steps here, and in seconds once drawn.
STRUCTURAL_FLAWS = {
    "input delay": (3.0, 12.0),
    "input lag": (3.0, 12.0),
    "sensor delay": (3.0, 12.0),
    "sensor lag": (3.0, 12.0),
    "backlash": (0.03, 0.08),
    "wrong constant": (0.15, 0.4),
    "missing axis": (0.1, 0.25),
    "change": (0.1, 0.25),
    "noisy input": (0.03, 0.08),
}


@dataclass(frozen=True)
class StructuralFlaw:
    """Something that the plant has and its file lacks.

    | Kind | `where` | `size` |
    |---|---|---|
    | A delay or a lag | The driven input, or the first sensor | Seconds; a delay is whole steps |
    | backlash | The driven input | The whole play, as a share of the input's range |
    | noisy input | The driven input | The sd of its logged values, as a share of its range |
    | wrong constant | The constant | The share by which the file overstates it |
    | missing axis | An input | The share that the first map gains from its middle to its top |
    | change | The first map | The share that it loses halfway through the run |
    """

    kind: str
    where: str
    size: float


def draw_structural(family: Family, kind: str, size: float | None, random: Generator) -> StructuralFlaw:
    if kind not in STRUCTURAL_FLAWS:
        raise ValueError(f"{kind!r} is not one of the structural flaws: {', '.join(STRUCTURAL_FLAWS)}")
    if size is None:
        size = random.uniform(*STRUCTURAL_FLAWS[kind])
        if kind.endswith(("delay", "lag")):
            size *= family.step
    if kind.endswith("delay"):
        size = round(size / family.step) * family.step
    axes = {axis.name for axis in family.maps[0].axes}
    places = {
        "sensor delay": family.sensors[0].name,
        "sensor lag": family.sensors[0].name,
        "wrong constant": next(iter(family.constants)),
        # A family without a spare disturbance gets one that the equations do not use.
        "missing axis": next((span.name for span in family.inputs[1:] if span.name not in axes), "ambient"),
        "change": family.maps[0].name,
    }
    return StructuralFlaw(kind, places.get(kind, family.inputs[0].name), size)


# A passage takes a signal's value at each step in turn, and gives what comes out. It starts at rest.
Passage = Callable[[float], float]


def dead_time(steps: int) -> Passage:
    line: deque[float] = deque()

    def passage(value: float) -> float:
        if not line:
            line.extend([value] * steps)
        line.append(value)
        return line.popleft()

    return passage


def lag(steps: float) -> Passage:
    share = 1 - exp(-1 / steps) if steps > 0 else 1.0
    output: float | None = None

    def passage(value: float) -> float:
        nonlocal output
        output = value if output is None else output + share * (value - output)
        return output

    return passage


def backlash(play: float) -> Passage:
    position: float | None = None

    def passage(value: float) -> float:
        nonlocal position
        position = value if position is None else min(max(position, value - play / 2), value + play / 2)
        return position

    return passage


def passages(family: Family, flaw: StructuralFlaw | None) -> tuple[Passage, Passage]:
    """What lies between the driven input and the plant, and between the plant and its first sensor."""
    match flaw:
        case StructuralFlaw("input delay", _, seconds):
            return dead_time(round(seconds / family.step)), float
        case StructuralFlaw("input lag", _, seconds):
            return lag(seconds / family.step), float
        case StructuralFlaw("backlash", _, share):
            return backlash(share * family.inputs[0].width), float
        case StructuralFlaw("sensor delay", _, seconds):
            return float, dead_time(round(seconds / family.step))
        case StructuralFlaw("sensor lag", _, seconds):
            return float, lag(seconds / family.step)
    return float, float
