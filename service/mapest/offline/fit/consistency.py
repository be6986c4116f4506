"""Whether a filter's innovations are what its noise levels say they should be."""

import math
from typing import Any

import numpy as np

from mapest.maps.map import Floats

CONSISTENT = "consistent"
FAR = 4.0  # standard deviations
PARTS = 4


def consistency(scaled: Floats) -> dict[str, Any]:
    """Well-tuned innovations have a mean square of 1 all along, and do not depend on the one before."""
    scaled = scaled[np.isfinite(scaled)]
    if len(scaled) < 10 or not scaled.any():
        return {"mean_square": None, "correlation": None, "verdict": "too few readings"}
    square, slack = float(np.mean(scaled**2)), 4 / math.sqrt(len(scaled))
    correlation = float(np.mean(scaled[1:] * scaled[:-1])) / square
    if abs(math.log(square)) > 0.2 + 1.5 * slack:
        verdict = "the noises are set too low" if square > 1 else "the noises are set too high"
    elif abs(correlation) > 0.1 + slack:
        verdict = (
            "the errors hang together: the model misses something"
            if correlation > 0
            else "the filter chases noise"
        )
    elif _is_uneven(scaled / math.sqrt(square)):
        verdict = "the errors vary in size: no one noise level fits"
    else:
        verdict = CONSISTENT
    return {"mean_square": square, "correlation": correlation, "verdict": verdict}


def _is_uneven(scaled: Floats) -> bool:
    """Whether errors with a mean square of 1 owe it to a few large ones, or to one part of the log."""
    if np.count_nonzero(np.abs(scaled) > FAR) > 2 + 0.005 * len(scaled):
        return True
    limit = math.exp(0.4 + 6 / math.sqrt(len(scaled) / PARTS))
    return not all(1 / limit < np.mean(part**2) < limit for part in np.array_split(scaled, PARTS))
