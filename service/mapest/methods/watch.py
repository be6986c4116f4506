"""Watching the parameters that have a baseline: where the plant runs, how worn they are, and the trend."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mapest.findings import Finding
from mapest.maps.map import Floats
from mapest.maps.trend import Trend
from mapest.maps.wear import SIGNIFICANT, Baseline, Use, changes, measure_wear, shares
from mapest.plant import Plant
from mapest.plant.parameter import Parameter

TICK = 256  # samples from one measurement of wear to the next
# Where the plant runs is averaged over this share of the time since the baseline, and at least these ticks.
RECENT, FEWEST_TICKS = 1 / 8, 8
FEW_NODES = 32  # a plant that uses no more than these may rest between them
DAY = 86_400.0


class Nodes(NamedTuple):
    """One parameter as it is now, in internal values."""

    mean: Floats
    visits: Floats
    baseline: Floats
    baseline_sd: Floats
    covariance: Callable[[Any, Any], Floats]
    """The filter's, at rows and columns."""


@dataclass
class Course:
    """What a parameter has been through since its baseline."""

    visits: Floats  # at the baseline
    spread: float  # the sd, at the baseline, of its mean over those
    seen: Floats  # the visits at the last tick
    use: Floats  # a fading sum of the visits since
    last: Floats  # those between the last two ticks
    trend: Trend


class Departing(Protocol):
    """`methods.departure`, which is built on a filter and so cannot be imported by one."""

    def rebase(self, name: str) -> None: ...
    def retune(self) -> None: ...
    def take(self, samples: Floats) -> None: ...
    def state(self, name: str) -> tuple[float | None, bool]: ...
    def saved(self) -> dict[str, Any]: ...
    def restore(self, saved: dict[str, Any]) -> None: ...


class Watch:
    departure: Departing | None = None
    """Only the estimator's own filter has one."""

    def __init__(self, nodes: Callable[[str], Nodes], age: Callable[[], float], plant: Plant) -> None:
        self._nodes, self._age, self.plant = nodes, age, plant
        self.courses: dict[str, Course] = {}
        self.room = TICK
        """The samples until the next tick."""

    def begin(self, name: str) -> None:
        """The parameter's baseline has just been set."""
        nodes = self._nodes(name)
        visits = nodes.visits.copy()
        use = shares(visits + 1e-9)
        self.courses[name] = Course(visits, _sd_of_mean(nodes, use), visits.copy(), TICK * use, use, Trend())

    def saved(self) -> dict[str, dict[str, Any]]:
        tracks = self.departure.saved() if self.departure else {}
        return {
            name: {key: np.array(value) for key, value in (vars(c) | {"trend": c.trend.rows}).items()}
            | {"departure": tracks.get(name)}
            for name, c in self.courses.items()
        }

    def restore(self, saved: dict[str, dict[str, Any]]) -> None:
        """Go on with the baselines that the method has loaded. The trend outlasts a change of the nodes."""
        self.courses = {}
        for name in (*self.plant.plain, *self.plant.maps):
            nodes, kept = self._nodes(name), saved.get(name, {})
            if np.isnan(nodes.baseline[0]):
                continue
            self.begin(name)
            course = self.courses[name]
            course.trend, course.spread = Trend(kept.get("trend")), math.inf
            if np.shape(kept.get("last", 0)) == nodes.mean.shape:
                for key in ("visits", "seen", "use", "last"):
                    setattr(course, key, kept[key].copy())
                course.spread = float(kept["spread"])
        if self.departure:
            self.departure.restore({name: s["departure"] for name, s in saved.items() if s.get("departure")})

    def take(self, samples: Floats) -> None:
        """The method has just taken these, which are no more than there is `room` for."""
        if self.departure:
            self.departure.take(samples)
        self.room -= len(samples)
        if self.room <= 0:
            self.room = TICK
            for name, course in self.courses.items():
                self._tick(self.plant.file.parameters[name], self._nodes(name), course)

    def _tick(self, parameter: Parameter, nodes: Nodes, course: Course) -> None:
        new = np.maximum(nodes.visits - course.seen, 0.0)
        course.seen[:] = nodes.visits
        if not new.any():  # nothing was learned, so nothing is known of the wear
            return
        course.use += new - course.use / max(RECENT * course.trend.rows[:, 0].sum(), FEWEST_TICKS)
        course.last[:], baseline = new, Baseline(nodes.baseline, nodes.baseline_sd, course.visits)
        course.trend.add(self._age(), changes(parameter, nodes.mean, baseline, Use(course.use, new))[2])

    def wear(self, name: str) -> dict[str, Any]:
        parameter, nodes, course = self.plant.file.parameters[name], self._nodes(name), self.courses[name]
        places, limit = np.arange(len(nodes.mean)), parameter.wear_alarm
        # The band's margins are left out: the shift is the wear, and the baseline has the grid's error too.
        sd = np.sqrt(np.maximum(nodes.covariance(places, places), 0.0))
        baseline = Baseline(nodes.baseline, nodes.baseline_sd, course.visits)
        wear = measure_wear(parameter, nodes.mean, sd, baseline, Use(course.use, course.last))
        wear["sigmas"] = max(wear["sigmas"], _sigmas_of_mean(nodes, course))
        significant, heading, time = wear["sigmas"] > SIGNIFICANT, course.trend.heading(), None
        if heading and limit and significant:
            time = heading.time_to(limit, wear["percent"] / wear["sigmas"], self._age())
        percent, departed = self.departure.state(name) if self.departure else (None, False)
        return wear | {
            "departure_percent": percent,
            "departure": departed,
            "alarm": bool(limit and significant and wear["percent"] > limit),
            "rate": heading.likeliest_rate * DAY if heading else None,
            "time_to_alarm": time,
        }

    def findings(self, wears: dict[str, dict[str, Any]]) -> Iterator[Finding]:
        for name, parameter in (self.plant.plain | self.plant.maps).items():
            wear, what = wears.get(name), f"map {name}" if parameter.over else name
            if wear is None and (parameter.wear_alarm or parameter.departure_alarm):
                text = f"{what} has an alarm but no baseline; set one once the healthy plant has been learned"
                yield Finding("no_baseline", name, None, text)
            elif wear and wear["covered"] < 0.5:
                text = (
                    f"the baseline of {what} covers only {wear['covered']:.0%} of where the plant now runs, "
                    "so wear there goes unseen"
                )
                yield Finding("no_baseline", name, wear["covered"], text)
            if wear and wear["alarm"]:
                text = f"wear alarm: {what} has moved {wear['percent']:.1f}% from its baseline"
                yield Finding("wear", name, wear["percent"], text)
            if wear and wear["departure"]:
                percent = wear["departure_percent"]
                side = "above" if percent > 0 else "below"
                text = f"departure alarm: {what} is now {abs(percent):.1f}% {side} its baseline"
                yield Finding("departure", name, percent, text)


def _sd_of_mean(nodes: Nodes, weights: Floats) -> float:
    """Of the nodes' weighted mean. A plant that rests between nodes fixes that, but no single one."""
    used = np.flatnonzero(weights > 1e-6)
    if len(used) > FEW_NODES:
        return math.inf
    part = weights[used]
    return math.sqrt(max(float(part @ nodes.covariance(used[:, None], used[None, :]) @ part), 1e-300))


def _sigmas_of_mean(nodes: Nodes, course: Course) -> float:
    """The change of that mean, in standard deviations. It counts only while the plant rests where it did."""
    weights = shares(course.visits + 1e-9)
    moved = np.abs(shares(course.use) - weights) @ nodes.baseline_sd
    sd = math.hypot(course.spread + moved, min(_sd_of_mean(nodes, weights), 2 * course.spread))
    return abs(float(weights @ (nodes.mean - nodes.baseline))) / sd
