"""A row of the table is one way in which a true plant differs from its file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Keys = Mapping[str, Any]
"""Keys of a plant file by their dotted names, such as "sensors.gauge.noise"."""


@dataclass(frozen=True)
class Run:
    log: dict[str, Floats]
    truth: Floats
    """The true map at the nodes, when the log ends."""


@dataclass(frozen=True)
class Row:
    kind: Literal["right", "calm", "white", "noise", "structural"]
    """A right model, one in unusual service, wrong white noise, other noise, or wrong equations."""
    flaws: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of the simulation."""
    right: Keys = field(default_factory=dict)
    """The right noises, which only the reference is told."""
    keys: Keys = field(default_factory=dict)
    """Changes to the file for both the estimator and its reference."""
    delay: float | None = None
    """The true dead time in seconds."""


@dataclass(frozen=True, eq=False)
class Bench:
    name: str
    file: Path
    map: str
    simulate: Callable[..., Run]
    """Takes a seed and a row's flaws."""
    rows: Mapping[str, Row]


def white_for_correlated(sd: float, correlation: float) -> float:
    """The white noise whose long averages are as uncertain as those of this correlated noise."""
    return sd * math.sqrt((1 + correlation) / (1 - correlation))


def walk_for_disturbance(noise: float, rate_sd: float, memory: float) -> float:
    """The process noise that spreads a state, in the long run, as `noise` and a slow error in its rate do."""
    return math.hypot(noise, rate_sd * math.sqrt(2 * memory))


def usual_rows(sensor: str, noise: float, states: Mapping[str, float], correlation: float) -> dict[str, Row]:
    """The rows that follow from a file's stated noises alone."""
    key = f"sensors.{sensor}.noise"
    return {
        "right model": Row("right"),
        **{f"sensor noise x{n}": Row("white", {"sensor": n}, {key: n * noise}) for n in (3, 10, 30)},
        "process noise x10": Row(
            "white", {"process": 10}, {f"states.{name}.noise": 10 * sd for name, sd in states.items()}
        ),
        "correlated noise": Row(
            "noise", {"correlation": correlation}, {key: white_for_correlated(noise, correlation)}
        ),
    }


def dead_times(*seconds: float) -> dict[str, Row]:
    return {f"dead time {s:g} s": Row("structural", {"delay": s}, delay=s) for s in seconds}
