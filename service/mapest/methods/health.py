"""The kernels' health records and counters, in words."""

import math
from collections.abc import Iterator
from typing import Any

from mapest.estimate import STATUSES
from mapest.findings import MISFITS, NOTES, Finding
from mapest.kernels.frame.clock import MILLISECONDS, REMEMBERED, Clock
from mapest.kernels.frame.inputs import DOUBTED
from mapest.kernels.model import Sensor
from mapest.kernels.protection.machine import TRANSITIONS
from mapest.kernels.protection.records import (
    CONTESTED,
    ERRATIC,
    FAILED,
    FUSED,
    MISSING,
    OUT_OF_RANGE,
    OUTVOTED,
    PROBATION,
    REJECTED,
    SHIFTED,
    STILL,
    STUCK,
    TRUST_STATES,
    VERDICTS,
    Trust,
)
from mapest.kernels.protection.verdicts import is_overdue, shows_last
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
DOUBTS = {
    PROBATION: "learning is paused until sensor {} has agreed with the model for a while",
    ERRATIC: "learning is paused: sensor {} is erratic, or its noise is set too low",
    CONTESTED: "learning is paused: sensor {} and another have disagreed from the start; check both",
    OUTVOTED: "sensor {} disagrees with another of the same states, and is not used",
}
STALLED = 200  # samples; a log with a row per tag has up to one per signal at each time


def health(method: Method[Frame]) -> dict[str, Any]:
    work, columns, progress = method.work, method.columns, method.work.progress
    sensors = dict(zip(columns.sensors, work.guard.sensors, strict=False))
    overdue = [
        name
        for name, spec in zip(sensors, work.model.sensors, strict=False)
        if is_overdue(spec, sensors[name])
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
    wear, on_wear = method.wear()
    findings = [*_findings(method, sensors, overdue), *on_wear]
    poor = any(finding.code in MISFITS for finding in findings)
    return {
        "status": STATUSES[int(work.report.estimate[columns.status])] if progress.open else "stale",
        "reasons": [finding.text for finding in findings if finding.code not in NOTES],
        "fit": "poor" if poor else "good" if method.has_checked_fit() else "unknown",
        "findings": [finding._asdict() for finding in findings],
        "learning": {name: name in learning for name in method.parameters},
        "frozen": method.frozen,
        "wear": wear,
        **method.facts(),
        "counters": counters | method.counters(),
        "sensors": {
            name: _sensor_record(work.model.sensors[j], sensor, progress.open) | {"noise": method.noise_of(j)}
            for j, (name, sensor) in enumerate(sensors.items())
        },
    }


def dated(report: dict[str, Any], method: Method[Frame], since: dict[Any, float | None]) -> dict[str, Any]:
    """Give each finding the time at which it was first seen. `since` keeps those from call to call."""
    work, known = method.work, dict(since)
    now = float(work.report.estimate[method.columns.t]) if work.progress.open else None
    since.clear()
    for found in report["findings"]:
        first = known.get(key := (found["code"], found["signal"]))
        found["since"] = since[key] = now if first is None else first
    return report


def _findings(method: Method[Frame], sensors: dict[str, Trust], overdue: list[str]) -> Iterator[Finding]:
    work = method.work
    if work.progress.open:
        if work.progress.failed:
            text = "the plant's equations gave no usable result, so the step was rolled back"
            yield Finding("failed", None, None, text)
        yield from _time_findings(work.clock, bool(method.plant.file.states))
        for i, name in enumerate(method.columns.inputs):
            for code, inputs, text in (
                (
                    "input_doubted",
                    work.signals.suspect * (work.signals.sources[i].state == DOUBTED),
                    "learning is paused: input {} has frozen or leapt, and the readings disagree with it",
                ),
                (
                    "input_bad",
                    work.signals.suspect & work.model.used_inputs,
                    "learning is paused: input {} is invalid or has stopped coming",
                ),
                ("input_unknown", work.signals.unknown, "input {} has had no value yet"),
                (
                    "input_waiting",
                    work.signals.waiting,
                    "learning is paused: the value that input {} had one dead time ago is not known",
                ),
            ):
                if inputs >> i & 1:
                    yield Finding(code, name, None, text.format(name))
                    break
        for name, sensor in sensors.items():
            yield from _sensor_findings(name, sensor, name in overdue)
    yield from method.findings()
    for name in method.frozen:
        yield Finding("frozen", name, None, f"{name} is frozen by the operator")
    for name in method.names_in(work.guard.blocked):
        cause = "the plant is far outside its nodes"
        if name in method.names_in(work.guard.excluded):
            waits = name in method.names_in(work.guard.waiting & ~work.guard.unmet)
            cause = "its learn_after has not passed" if waits else "its learn_when is false"
        yield Finding("paused", name, None, f"learning about {name} is paused: {cause}")


def _time_findings(clock: Clock, has_states: bool) -> Iterator[Finding]:
    if clock.jumps > 1:
        gap = abs(clock.newest - clock.former)
        text = (
            f"each sample starts the {'states' if has_states else 'clock'} afresh, "
            f"as their times are {gap:g} s apart. "
            "Are they in milliseconds? Send seconds, or raise max_gap"
        )
        yield Finding("clock", None, gap, text)
    elif clock.newest > MILLISECONDS:
        yield Finding("clock", None, None, "the samples' times look like milliseconds; send seconds")
    if clock.stalled > STALLED:
        yield Finding("clock", None, None, "the samples' time has stopped advancing")
    elif clock.late and clock.steps - clock.dropped_at <= REMEMBERED:
        enough = math.ceil(clock.lateness / clock.step - 1e-6) * clock.step
        dropped = f"samples came up to {clock.lateness:.3g} s late, and were dropped"
        yield Finding("late", None, enough, f"{dropped}; max_late = {enough:.6g} would take them")


def _sensor_findings(name: str, sensor: Trust, overdue: bool) -> Iterator[Finding]:
    verdict = sensor.verdict
    if verdict in TROUBLE and (verdict != MISSING or overdue):
        code = "unpredictable" if verdict == FAILED else VERDICTS[verdict]
        yield Finding(code, name, None, f"sensor {name} {TROUBLE[verdict]}")
    if sensor.state == SHIFTED:
        text = (
            f"sensor {name} has jumped by {sensor.jump:.3g}. Learning is paused until sensor "
            f"{name} has agreed with "
            f"the model again; if the new reading is right, run `mapest ctl PLANT accept {name}`"
        )
        yield Finding("jump", name, sensor.jump, text)
    elif sensor.state in DOUBTS:
        yield Finding(TRUST_STATES[sensor.state], name, None, DOUBTS[sensor.state].format(name))
    elif verdict == FUSED and not sensor.teaches and sensor.reading == sensor.history.last:
        text = f"learning from sensor {name} is paused while its reading does not change"
        yield Finding("repeating", name, None, text)
    elif sensor.state == STILL and verdict != STUCK:
        yield Finding("probation", name, None, DOUBTS[PROBATION].format(name))


def _sensor_record(spec: Sensor, sensor: Trust, step_is_open: bool) -> dict[str, Any]:
    counts = sensor.counts.tolist()
    counts[sensor.verdict] += step_is_open
    last = shows_last(spec, sensor)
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
        "recoveries": sensor.recoveries + sensor.recovers,
        "trust": TRUST_STATES[sensor.state],
        "trust_reason": TRANSITIONS[sensor.code][0],
    }
