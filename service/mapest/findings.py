"""A finding: one thing that the estimator has noticed, with a stable code."""

from typing import NamedTuple


class Finding(NamedTuple):
    code: str
    signal: str | None
    """The input, sensor, state or parameter that it is about."""
    value: float | None
    text: str


MISFITS = ("delay", "lag", "backlash", "changed", "follows", "dynamics", "bias", "pattern")
"""The codes that make `fit` poor."""
NOTES = (
    "noise",
    "process_noise",
    "input_noise",
    "disturbance",
    "small_pattern",
    "band",
    "nodes",
    "method",
    "takeover",
)
"""The codes that are no reason for the status, as the estimator has dealt with their cause."""
ALARMS = ("wear", "departure")
"""The codes that call for a look at the plant itself."""
FITS = ("unknown", "good", "poor")
