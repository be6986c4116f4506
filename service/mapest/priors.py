"""What is assumed about a map before any data: Gentsch and King, equations (17) and (21) to (24)."""

import numpy as np

from mapest.maps import Floats, Grid, frozen
from mapest.plant.schema import Parameter


def grid_of(parameter: Parameter) -> Grid:
    return Grid({axis: frozen(nodes) for axis, nodes in parameter.axes.items()}, parameter.interpolant)


def nominal(parameter: Parameter) -> Floats:
    """The grid vector of the `initial` values."""
    return np.broadcast_to(np.array(parameter.initial, dtype=float), parameter.shape).flatten()


def scales(parameter: Parameter) -> Floats:
    """Standard deviation of each coefficient before smoothing."""
    return np.full(parameter.coefficients, parameter.sd, dtype=float)


def smoothing(parameter: Parameter) -> Floats:
    """The matrix R whose RᵀR is Lg + Lc: each row is a slope or curvature over its standard deviation."""
    rows = [np.empty((0, parameter.coefficients))]
    for axis, nodes in grid_of(parameter).over.items():
        slopes = np.diff(np.eye(len(nodes)), axis=0) / np.diff(nodes)[:, None]
        curvatures = 2 * np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])[:, None]
        for setting, operator in ((parameter.slope_sd, slopes), (parameter.curvature_sd, curvatures)):
            sd = setting.get(axis) if isinstance(setting, dict) else setting
            if sd and len(operator):
                rows.append(operator / (sd * np.sqrt(len(operator))))
    return np.vstack(rows)


def prior(parameter: Parameter) -> tuple[Floats, Floats]:
    """z₀ and Z₀."""
    z, scale = nominal(parameter), scales(parameter)
    roughness = smoothing(parameter) * scale
    if not len(roughness):
        return z, np.diag(scale**2)
    # In units of `scale`, Z₀ = (I + RᵀR)⁻¹. The SVD of R gives it however stiff the smoothing is.
    _, singular, directions = np.linalg.svd(roughness, full_matrices=len(roughness) < len(z))
    shrink = np.ones(len(z))
    shrink[: len(singular)] = 1 / (1 + np.minimum(singular**2, 1e12))
    root = directions.T * np.sqrt(shrink)
    smoothed = scale * (root @ (root.T @ (z / scale)))
    root *= scale[:, None]
    return smoothed, root @ root.T
