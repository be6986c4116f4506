"""The kernels' health records and counters, in words."""

import math
from collections.abc import Iterator
from typing import Any

from mapest.estimate import STATUSES
from mapest.kernels.frame.clock import MILLISECONDS, REMEMBERED, Clock
from mapest.kernels.model import Sensor
from mapest.kernels.protection.records import (
    FAILED,
    FUSED,
    MISSING,
    OUT_OF_RANGE,
    REJECTED,
    STUCK,
    VERDICTS,
    Trust,
)
from mapest.kernels.protection.trust import ERRATIC
from mapest.kernels.protection.verdicts import is_overdue, shows_last
from mapest.kernels.runtime.jit import in_python
from mapest.kernels.step.frame import Frame
from mapest.methods.base import Method

COUNTERS = ("samples", "steps", "merged", "missed", "late", "restarts")
TROUBLE = {
    MISSING: "is missing",
    REJECTED: "is rejected: it is too far from its prediction",
    FAILED: "cannot be predicted: its equation gives no finite number",
    STUCK: "is stuck: it stays put while the model says it should move",
    OUT_OF_RANGE: "is outside its valid range",
}
STALLED = 200  # samples; a log with a row per tag has up to one per signal at each time


def health(method: Method[Frame]) -> dict[str, Any]:
    work, columns, progress = method.work, method.columns, method.work.progress
    sensors = dict(zip(columns.sensors, work.guard.sensors, strict=False))
    overdue = [
        name
        for name, spec in zip(sensors, work.model.sensors, strict=False)
        if in_python(is_overdue)(spec, sensors[name])
    ]
    counters = {name: getattr(work.clock, name) for name in COUNTERS}
    failing = progress.failed or any(sensor.verdict == FAILED for sensor in sensors.values())
    counters["failures"] = progress.failures + failing
    counters["invalid_inputs"] = sum(
        s.invalids + s.invalid for s in work.signals.sources[: work.model.n_inputs]
    )
    evidence = any(s.teaches or (s.verdict == MISSING and name not in overdue) for name, s in sensors.items())
    held = method.names_in(work.model.frozen | work.guard.blocked | work.guard.paused)
    learning = set(method.learnable).difference(held) if evidence else set()
    return {
        "status": STATUSES[int(work.report.estimate[columns.status])] if progress.open else "stale",
        "reasons": list(_reasons(method, sensors, overdue)),
        "learning": {name: name in learning for name in method.parameters},
        "frozen": method.frozen,
        **method.facts(),
        "counters": counters | method.counters(),
        "sensors": {
            name: _sensor_record(spec, sensors[name], progress.open)
            for name, spec in zip(sensors, work.model.sensors, strict=False)
        },
    }


def _reasons(method: Method[Frame], sensors: dict[str, Trust], overdue: list[str]) -> Iterator[str]:
    work = method.work
    if work.progress.open:
        if work.progress.failed:
            yield "the plant's equations gave no usable result, so the step was rolled back"
        yield from _time_reasons(work.clock)
        for i, name in enumerate(method.columns.inputs):
            if (work.signals.suspect & work.model.used_inputs) >> i & 1:
                yield f"learning is paused: input {name} is invalid or has stopped coming"
            elif work.signals.unknown >> i & 1:
                yield f"input {name} has had no value yet"
            elif work.signals.waiting >> i & 1:
                yield f"learning is paused: the value that input {name} had one dead time ago is not known"
        for name, sensor in sensors.items():
            yield from _sensor_reasons(name, sensor, name in overdue)
        yield from method.reasons()
    for name in method.frozen:
        yield f"{name} is frozen by the operator"
    for name in method.names_in(work.guard.blocked):
        cause = (
            "its learn_when is false"
            if name in method.plant.equations.conditions
            else "the plant is far outside its nodes"
        )
        yield f"learning about {name} is paused: {cause}"
    for name, parameter in method.plant.maps.items():
        if parameter.wear_alarm and (wear := method.map(name).wear) and wear["alarm"]:
            yield f"wear alarm: map {name} has moved {wear['percent']:.1f}% from its baseline"


def _time_reasons(clock: Clock) -> Iterator[str]:
    if clock.jumps > 1:
        gap = abs(clock.newest - clock.former)
        yield (
            f"each sample starts the states afresh, as their times are {gap:g} s apart. "
            "Are they in milliseconds? Send seconds, or raise max_gap"
        )
    elif clock.newest > MILLISECONDS:
        yield "the samples' times look like milliseconds; send seconds"
    if clock.stalled > STALLED:
        yield "the samples' time has stopped advancing"
    elif clock.late and clock.steps - clock.dropped_at <= REMEMBERED:
        enough = math.ceil(clock.lateness / clock.step - 1e-6) * clock.step
        dropped = f"samples came up to {clock.lateness:.3g} s late, and were dropped"
        yield f"{dropped}; max_late = {enough:.6g} would take them"


def _sensor_reasons(name: str, sensor: Trust, overdue: bool) -> Iterator[str]:
    verdict = sensor.verdict
    if verdict in TROUBLE and (verdict != MISSING or overdue):
        yield f"sensor {name} {TROUBLE[verdict]}"
    if sensor.erratic > ERRATIC and sensor.probation > 0:
        yield f"learning is paused: sensor {name} is erratic, or its noise is set too low"
    elif sensor.probation > 0:
        yield f"learning is paused until sensor {name} has agreed with the model for a while"
    elif sensor.contested:
        yield f"learning is paused: sensor {name} and another have disagreed from the start; check both"
    elif verdict == FUSED and not sensor.teaches and sensor.reading == sensor.last:
        yield f"learning from sensor {name} is paused while its reading does not change"
    elif sensor.overruled:
        yield f"sensor {name} has long disagreed with the model, which now learns from it; check both"


def _sensor_record(spec: Sensor, sensor: Trust, step_is_open: bool) -> dict[str, Any]:
    counts = sensor.counts.tolist()
    counts[sensor.verdict] += step_is_open
    last = in_python(shows_last)(spec, sensor)
    numbers = {
        "innovation": sensor.shown_reading - sensor.shown_predicted
        if last
        else sensor.reading - sensor.predicted,
        "variance": sensor.shown_variance if last else sensor.variance,
    }
    return {
        "state": VERDICTS[sensor.shown_verdict if last else sensor.verdict],
        **{key: value if step_is_open and math.isfinite(value) else None for key, value in numbers.items()},
        **dict(zip(VERDICTS, counts, strict=True)),
        "recoveries": sensor.recoveries + sensor.recovering,
    }
