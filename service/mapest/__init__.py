"""Real-time estimation of states and parameter maps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mapest.errors import InputError, MapestError
from mapest.estimate import Estimate

if TYPE_CHECKING:
    from mapest.estimator import Estimator
    from mapest.maps.map import Map

__version__ = "0.1.0"
__all__ = ["Estimate", "Estimator", "InputError", "Map", "MapestError"]

# Loaded on first use, so that `import mapest.client` brings in neither Numba nor NumPy.
_LAZY = {"Estimator": "mapest.estimator", "Map": "mapest.maps.map"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'mapest' has no attribute {name!r}")
