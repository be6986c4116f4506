"""What is assumed about a map before any data: Gentsch and King, equations (17) and (21) to (24)."""

import numpy as np

from mapest.maps.map import Floats, Grid, frozen
from mapest.plant.parameter import Parameter


def grid_of(parameter: Parameter) -> Grid:
    return Grid({axis: frozen(nodes) for axis, nodes in parameter.axes.items()}, parameter.interpolant)


def nominal(parameter: Parameter) -> Floats:
    """The map's coefficients for its `initial` values. A cubic map also gets the slopes that they imply."""
    values = np.broadcast_to(np.array(parameter.initial, dtype=float), parameter.shape).flatten()
    if parameter.interpolant == "linear":
        return values
    if parameter.slopes is not None:
        return np.concatenate([values, parameter.slopes])
    (nodes,) = parameter.axes.values()
    return np.concatenate([values, np.gradient(values, nodes, edge_order=min(len(nodes) - 1, 2))])  # type: ignore[call-overload]


def relative_scales(parameter: Parameter) -> Floats:
    """Each coefficient's prior standard deviation, before smoothing, as a multiple of `sd`."""
    if parameter.interpolant == "linear":
        return np.ones(parameter.coefficients)
    # With slopes this uncertain, the band between two nodes is about as wide as at them.
    (nodes,) = parameter.axes.values()
    return np.concatenate([np.ones(len(nodes)), 3 / np.gradient(nodes)])


def _derivatives(nodes: Floats, cubic: bool) -> tuple[Floats, Floats]:
    """Matrices that take an axis's coefficients to its slopes, and to its curvatures."""
    widths = np.diff(nodes)[:, None]
    secants = np.diff(np.eye(len(nodes)), axis=0) / widths
    if not cubic:
        return secants, 2 * np.diff(secants, axis=0) / (widths[1:] + widths[:-1])
    zeros = np.zeros((len(nodes), len(nodes)))
    secants, tangents = np.hstack([secants, zeros[1:]]), np.hstack([zeros, np.eye(len(nodes))])
    # The second derivative is linear along an interval: these are its mean, and its RMS about that mean.
    mean = np.diff(tangents, axis=0) / widths
    swing = np.sqrt(3) * (tangents[1:] + tangents[:-1] - 2 * secants) / widths
    return np.vstack([secants, tangents]), np.sqrt(2) * np.vstack([mean, swing])


def smoothing(parameter: Parameter) -> Floats:
    """The paper's smoothing penalty Lg + Lc. As a quadratic form of the coefficients it gives the mean square
    slope over `slope_sd`², plus the mean square curvature over `curvature_sd`², for each axis."""
    penalty = np.zeros((parameter.coefficients,) * 2)
    for place, (axis, nodes) in enumerate(grid_of(parameter).over.items()):
        operators = _derivatives(nodes, parameter.interpolant == "cubic")
        for setting, operator in zip((parameter.slope_sd, parameter.curvature_sd), operators, strict=True):
            sd = setting.get(axis) if isinstance(setting, dict) else setting
            if sd and len(operator):
                along = operator.T @ operator / (sd**2 * len(operator))
                lines = parameter.coefficients // len(along)
                across = np.eye(lines) / lines
                penalty += np.kron(across, along) if place else np.kron(along, across)
    return penalty


def prior(parameter: Parameter) -> tuple[Floats, Floats]:
    """The prior mean z₀ and covariance Z₀ of the map's coefficients."""
    z, scale = nominal(parameter), relative_scales(parameter) * (parameter.sd or 0.0)
    if not (parameter.slope_sd or parameter.curvature_sd):
        return z, np.diag(scale**2)
    # In units of `scale`, Z₀ = (I + Lg + Lc)⁻¹. Inverting by eigenvalues works even for very strong
    # smoothing.
    stiffness, directions = np.linalg.eigh(smoothing(parameter) * np.outer(scale, scale))
    stiffness[stiffness < 1e-15 * stiffness[-1]] = 0.0
    root = directions / np.sqrt(1 + np.minimum(stiffness, 1e10))
    smoothed = scale * (root @ (root.T @ (z / scale)))
    root *= scale[:, None]
    return smoothed if parameter.smooth_initial else z, root @ root.T
