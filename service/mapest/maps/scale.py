"""Between a parameter's own unit and the internal one, which under `scale = "log"` is its logarithm.

The value that is shown is the median of a log-normal quantity, and its sd is that value times the
coefficient of variation.
"""

from typing import Any

import numpy as np

LARGEST = 700.0  # exponent that does not overflow
BAND = 1.96  # standard deviations either side that hold 95%


def shown(scale: str, mean: Any) -> Any:
    return np.exp(np.minimum(mean, LARGEST)) if scale == "log" else mean


def shown_sd(scale: str, mean: Any, sd: Any) -> Any:
    return shown(scale, mean) * np.sqrt(np.expm1(np.minimum(sd**2, LARGEST))) if scale == "log" else sd


def internal(scale: str, value: Any) -> Any:
    return np.log(np.maximum(value, np.exp(-LARGEST))) if scale == "log" else value


def internal_sd(scale: str, value: Any, sd: Any) -> Any:
    return np.sqrt(np.log1p(np.minimum(sd / value, 1e150) ** 2)) if scale == "log" else sd


def band(scale: str, value: Any, sd: Any) -> tuple[Any, Any]:
    """The edges of the 95% band around a shown value."""
    mean, reach = internal(scale, value), BAND * internal_sd(scale, value, sd)
    return shown(scale, mean - reach), shown(scale, mean + reach)
