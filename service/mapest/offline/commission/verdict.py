"""Whether a commissioned plant is fit to deploy, why, and what its log cannot show."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.methods.residuals.standing import ENOUGH, FEWEST
from mapest.methods.residuals.verdict import EVIDENT
from mapest.offline import advice
from mapest.offline.commission.judging import Judge
from mapest.offline.commission.linear import arx_errors
from mapest.offline.fit.holdout import gain_in_error
from mapest.offline.fit.identify import EXPLAINS, Identified
from mapest.offline.fit.refine import memory_of
from mapest.plant import Plant

WORSE = 5  # times the error on the rows that were fitted, or the noise
NEAR = 2  # times the noise, or a linear model's error; within that, little is left to gain
FEW = 20  # independent errors; with fewer, an RMS error may be a third off
Scores = dict[str, dict[str, Any]]


class Reason(NamedTuple):
    kind: str
    """"against", "for", or "limit" for what the log cannot show."""
    text: str


@dataclass(frozen=True)
class Patterns:
    """What the test of one sensor's errors has found."""

    readings: int
    texts: list[str]


def _rms(errors: Floats) -> float | None:
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size and np.isfinite(errors).all() else None


def held_out(judge: Judge, rough: Plant, fit: Identified, cut: int) -> tuple[Scores, dict[str, Floats]]:
    """The errors from row `cut` on: of the user's file, and of a fit and an ARX model that have not seen
    those rows."""
    model, guess, end = judge.whole(fit.model.plant), judge.whole(rough), len(judge.log)
    before, after = (
        judge.errors(guess, guess.start, cut, end),
        judge.errors(model, fit.fit.unknowns, cut, end),
    )
    learned = judge.errors(model, fit.fit.unknowns, 0, cut)
    last = slice(len(model.steps) - after.shape[1], None)
    scores, run = {}, {"t": model.steps.t[last]}
    for j, (name, sensor) in enumerate(rough.file.sensors.items()):
        measured, scored = model.steps.readings[last, j], ~np.isnan(after[j])
        run |= {f"{name}.measured": measured, f"{name}.predicted": measured + after[j]}
        linear = np.full(len(measured), np.nan)
        if not sensor.wraps:
            linear[scored] = arx_errors(model.steps, j, last.start, judge.free_run)[scored]
        rmse, arx = _rms(after[j]), _rms(linear)
        scores[name] = {
            "first_guess": _rms(before[j]),
            "rmse": rmse,
            "rmse_before": _rms(learned[j]),
            "arx": arx,
            "arx_wins": bool(rmse and arx is not None and gain_in_error(after[j][None], linear[None]).wins()),
            "spread": float(model.spread[j]),
            "rows": int(scored.sum()),
            "independent": round(scored.sum() / memory_of(after[j][scored], 2)) if rmse else 0,
        }
    return scores, run


def reasons(
    rough: Plant, scores: Scores, patterns: Mapping[str, Patterns], tolerances: Mapping[str, float]
) -> Iterator[Reason]:
    """A sensor's tolerance alone decides for it. What else speaks against it is then only said."""
    tested = any(each.readings >= FEWEST for each in patterns.values())  # a rare lab value holds nothing up
    for name, score in scores.items():
        if not score["rows"]:
            yield Reason("against", f"The last part of the log has no reading of {name} to score.")
            continue
        if score["rmse"] is None:
            yield Reason("against", f"The equations give no finite {name} on the last part of the log.")
            continue
        noise = rough.file.sensors[name].fixed_noise or 0.0
        found = [*_of_size(name, score, noise), *_of_arx(name, score, noise)]
        found += _of_patterns(name, patterns[name], tested or score["rmse"] < NEAR * noise)
        missed = f"{name} is missed by {score['rmse']:.3g}"
        if (tolerance := tolerances.get(name)) is None:
            if noise and score["rmse"] > WORSE * noise:
                text = f"{missed}, which is {score['rmse'] / noise:.0f} times its stated noise."
                found.append(Reason("limit", f"{text} Say with --tolerance whether that is good enough."))
        elif score["rmse"] > tolerance:
            yield Reason("against", f"{missed}, which is over its tolerance of {tolerance:g}.")
        else:
            yield Reason("for", f"{missed}, which is within its tolerance of {tolerance:g}.")
            found = [Reason("limit", each.text) if each.kind == "against" else each for each in found]
        yield from found


def _of_size(name: str, score: dict[str, Any], noise: float) -> Iterator[Reason]:
    missed = f"{name} is missed by {score['rmse']:.3g}"
    if score["rmse"] > math.sqrt(1 - EXPLAINS) * score["spread"]:
        quiet = score["rmse"] < NEAR * noise
        remedy = "Log a time in which the plant moves more" if quiet else "Check the equations"
        yield Reason("against", f"{missed} and varies by {score['spread']:.3g}. {remedy}.")
    elif score["rmse"] > WORSE * max(score["rmse_before"] or math.inf, noise):
        yield Reason(
            "against",
            f"{missed} on the last part of the log, but by only {score['rmse_before']:.3g} before it. "
            "The plant has changed or has left its range.",
        )
    else:
        yield Reason(
            "for", f"{name} varies by {score['spread']:.3g}, and is predicted to {score['rmse']:.3g}."
        )
    if score["rmse"] and score["independent"] < FEW:
        yield Reason(
            "limit",
            f"The score of {name} rests on about {score['independent']} independent errors, "
            "so other rows may be missed by much more.",
        )


def _of_arx(name: str, score: dict[str, Any], noise: float) -> Iterator[Reason]:
    if (arx := score["arx"]) is None:
        return
    if score["arx_wins"]:
        yield Reason(
            "against" if score["rmse"] > NEAR * max(arx, noise) else "limit",
            f"A linear ARX model predicts {name} better than these equations: it misses by {arx:.3g}, "
            f"and they by {score['rmse']:.3g}.",
        )
    else:
        how = "no better" if arx >= score["rmse"] else "not clearly better"
        yield Reason("for", f"A linear ARX model does {how} on {name}: it misses by {arx:.3g}.")


def _of_patterns(name: str, patterns: Patterns, vouched_for: bool) -> Iterator[Reason]:
    yield from (Reason("against", text) for text in patterns.texts)
    if patterns.texts:
        return
    if patterns.readings < FEWEST:
        yield Reason(
            "limit" if vouched_for else "against",
            f"The errors of {name} were not tested for a pattern, as that takes {FEWEST} usable readings.",
        )
        return
    yield Reason("for", f"The errors of {name} show no pattern that matters.")
    if patterns.readings < ENOUGH:
        yield Reason(
            "limit",
            f"{patterns.readings} readings of {name} cannot show a pattern that makes up less than "
            f"{EVIDENT / patterns.readings:.0%} of its errors, nor a slow drift.",
        )


def gaps(estimator: Estimator) -> Iterator[str]:
    """The operating ranges that the log lacks."""
    for name in estimator.map_names:
        yield from advice.on_visits(estimator.plant, estimator.map(name))
