"""The test of a replay's errors, worded in the light of what the search has tried."""

from collections.abc import Callable, Collection
from typing import Any

from mapest.estimator import Estimator
from mapest.findings import MISFITS
from mapest.methods.kalman import Kalman
from mapest.offline.commission.edits import TIMES, Cue
from mapest.offline.commission.verdict import Patterns


def patterns(
    estimator: Estimator, tried: Collection[Cue], responds: Callable[[str], bool]
) -> dict[str, Patterns]:
    """For each sensor, of an estimator that has replayed the log. A finding on a map counts for those
    sensors that depend on it."""
    assert isinstance(estimator.method, Kalman)
    test, reach = estimator.method.residual_test, estimator.plant.influence.reach
    counts = test.conclude()
    misfits = [found for found in estimator.health()["findings"] if found["code"] in MISFITS]
    own = {
        name: {(found["code"], found["signal"]) for found in standing["findings"]}
        for name, standing in test.verdicts().items()
    }
    texts: dict[str, list[str]] = {name: [] for name in counts}
    for found in misfits:
        sensors = [name for name in own if (found["code"], found["signal"]) in own[name]]
        for name in sensors or [name for name in counts if found["signal"] in reach[name]] or counts:
            texts[name].append(worded(found, name, tried, responds))
    return {name: Patterns(counts[name], texts[name]) for name in counts}


def worded(
    found: dict[str, Any], sensor: str, tried: Collection[Cue], responds: Callable[[str], bool]
) -> str:
    code, signal = found["code"], found["signal"]
    start = f"The errors of {sensor} still have a pattern"
    if code in TIMES:
        ramp = "`between" in found["text"]
        if ("between" if ramp else code, signal) in tried:
            what = f"a smooth {signal}" if ramp else f"{TIMES[code]} on {signal}"
            return f"{start}. It looks like {what}, but the search has tried that."
    if code == "follows" and (code, signal) in tried:
        return f"{start}. They follow {signal}, but the search has tried maps over it."
    if code == "backlash" and responds(signal):
        return f"{start}. As {signal} responds to the plant, this log cannot show the cause."
    if code == "pattern":
        return f"{start}, with no clear cause."
    return f"The errors still have a pattern: {found['text'].rstrip('.')}."
