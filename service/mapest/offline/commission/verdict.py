"""Whether a commissioned plant is fit to deploy, and what its log lacks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.findings import MISFITS
from mapest.maps.map import Floats
from mapest.offline import advice
from mapest.offline.commission.judging import Judge
from mapest.offline.fit.identify import EXPLAINS, Identified
from mapest.plant import Plant

WORSE = 5  # times the error on the rows that were fitted
Scores = dict[str, dict[str, Any]]


def _rms(errors: Floats) -> float | None:
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size and np.isfinite(errors).all() else None


def held_out(judge: Judge, rough: Plant, fit: Identified, cut: int) -> tuple[Scores, dict[str, Floats]]:
    """The errors from row `cut` on, of the user's file and of a fit that has not seen those rows."""
    model, guess, end = judge.whole(fit.model.plant), judge.whole(rough), len(judge.log)
    before, after = (
        judge.errors(guess, guess.start, cut, end),
        judge.errors(model, fit.fit.unknowns, cut, end),
    )
    learned = judge.errors(model, fit.fit.unknowns, 0, cut)
    last = slice(len(model.steps) - after.shape[1], None)
    scores, run = {}, {"t": model.steps.t[last]}
    for j, name in enumerate(rough.file.sensors):
        measured = model.steps.readings[last, j]
        run |= {f"{name}.measured": measured, f"{name}.predicted": measured + after[j]}
        scores[name] = {
            "first_guess": _rms(before[j]),
            "rmse": _rms(after[j]),
            "rmse_before": _rms(learned[j]),
            "spread": float(model.spread[j]),
            "rows": int((~np.isnan(after[j])).sum()),
        }
    return scores, run


def objections(plant: Plant, scores: Scores, findings: list[dict[str, Any]]) -> Iterator[str]:
    for name, score in scores.items():
        noise = plant.file.sensors[name].fixed_noise or 0.0
        if not score["rows"]:
            yield f"The last part of the log has no reading of {name}, so it cannot be scored."
        elif score["rmse"] is None:
            yield f"The equations give no finite {name} on the last part of the log."
        elif score["rmse"] > math.sqrt(1 - EXPLAINS) * score["spread"]:
            quiet = score["rmse"] < 2 * noise
            remedy = "Log a time in which the plant moves more" if quiet else "Check the equations"
            yield f"{name} is missed by {score['rmse']:.3g} and varies by {score['spread']:.3g}. {remedy}."
        elif score["rmse"] > WORSE * max(score["rmse_before"] or math.inf, noise):
            yield (
                f"{name} is missed by {score['rmse']:.3g} on the last part of the log, but by only "
                f"{score['rmse_before']:.3g} before it. The plant has changed or has left its range."
            )
    for finding in findings:
        if finding["code"] in MISFITS:
            yield f"The errors still have a pattern: {finding['text'].rstrip('.')}."


def gaps(estimator: Estimator) -> Iterator[str]:
    """The operating ranges that the log lacks."""
    for name in estimator.map_names:
        yield from advice.on_visits(estimator.plant, estimator.map(name))
