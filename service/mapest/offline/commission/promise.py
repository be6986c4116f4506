"""Which changes a fit's errors point to. That decides only the order in which they are tried."""

import math

import numpy as np

from mapest.maps.map import Floats
from mapest.methods.residuals.causes import hats
from mapest.methods.residuals.regression import shifted, unexplained
from mapest.offline.commission.edits import TIMES, Cue
from mapest.plant import Plant

SPANS = (1, 4, 16, 64)  # steps by which the prediction could be early
PIECES = 6  # of the curve over an axis


def promise(plant: Plant, run: dict[str, Floats], cue: Cue | None) -> float:
    """The share of some sensor's errors in `run` that a stand-in for the change explains."""
    if cue is None:
        return 0.0
    kind, signal = cue
    if kind == "between":  # it adds no unknown, and every other change would be sized to make up for it
        return math.inf
    shares = [0.0]
    for name in [signal] if kind in TIMES and signal in plant.file.sensors else plant.file.sensors:
        predicted = run[f"{name}.predicted"]
        with np.errstate(all="ignore"):
            errors = run[f"{name}.measured"] - predicted
            if kind in TIMES:
                table = np.array([shifted(predicted, span) - predicted for span in SPANS])
            else:
                curve = _curve(run.get(signal, np.zeros(0)), len(errors))
                table = np.vstack([curve, curve * predicted])
            known = (np.abs(errors) < 1e100) & (np.abs(table) < 1e100).all(axis=0)
        if known.sum() > len(table) and (power := float(errors[known] @ errors[known])):
            left = unexplained(table[:, known], errors[known])
            shares.append(1 - float(left @ left) / power - len(table) / known.sum())
    return max(shares)


def _curve(axis: Floats, steps: int) -> Floats:
    known = np.isfinite(axis)
    if len(axis) != steps or not known.any() or not (span := float(np.ptp(axis[known]))):
        return np.zeros((1, steps))
    return hats(np.where(known, axis - axis[known].min(), 0.0), span / PIECES)
