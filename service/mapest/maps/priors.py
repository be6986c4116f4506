"""What is assumed about a map before any data: Gentsch and King, equations (17) and (21) to (24).

Each function takes the parameter as the plant file gives it, and returns internal values.
"""

import math

import numpy as np

from mapest.maps import monotone
from mapest.maps.map import Floats, Grid, Map, frozen
from mapest.plant.parameter import Parameter

STIFFEST = 1e10  # the most by which smoothing may divide a variance


def grid_of(parameter: Parameter) -> Grid:
    over = {axis: frozen(nodes) for axis, nodes in parameter.axes.items()}
    return Grid(over, parameter.interpolant, parameter.scale, parameter.periods)


def bounds_of(parameter: Parameter) -> tuple[float, float]:
    internal = parameter.internal
    return internal.min, internal.max


def _gradient(parameter: Parameter, values: Floats) -> Floats:
    ((axis, nodes),) = parameter.axes.items()
    if period := parameter.periods.get(axis):
        around = [nodes[-1] - period, *nodes, nodes[0] + period]
        return np.asarray(np.gradient(np.pad(values, 1, "wrap"), around)[1:-1])
    return np.asarray(np.gradient(values, nodes, edge_order=2 if len(nodes) > 2 else 1))


def nominal(parameter: Parameter) -> Floats:
    """The map's coefficients for its `initial` values. A cubic map also gets the slopes that they imply."""
    parameter = parameter.internal
    values = np.array(parameter.initial_values, dtype=float)
    if parameter.interpolant == "linear":
        return values
    z = np.concatenate([values, parameter.slopes or _gradient(parameter, values)])
    return monotone.project(z, np.zeros(len(z)), grid_of(parameter), parameter.directions)


def table_map(name: str, parameter: Parameter) -> Map:
    """The map that `initial` describes, taken as exact: a table."""
    grid, z = grid_of(parameter), frozen(nominal(parameter))
    blocks = np.broadcast_to(0.0, (*grid.cells.shape, grid.cells.shape[1]))
    return Map(name, parameter.unit, grid, z, blocks, frozen(np.zeros(len(z))), bounds_of(parameter))


def relative_scales(parameter: Parameter) -> Floats:
    """Each coefficient's prior standard deviation, before smoothing, as a multiple of its node's `sd`."""
    if parameter.interpolant == "linear":
        return np.ones(parameter.coefficients)
    # With slopes this uncertain, the band between two nodes is about as wide as at them.
    (ends,) = grid_of(parameter).closed.values()
    widths = np.diff(ends)
    spacing = (widths + np.roll(widths, 1)) / 2 if parameter.periods else np.gradient(ends)
    return np.concatenate([np.ones(len(spacing)), 3 / spacing])


def scales(parameter: Parameter) -> Floats:
    """Each coefficient's prior standard deviation, before smoothing. The slope at a fixed node is free."""
    sd = np.array(parameter.internal.sd_values, dtype=float)
    if parameter.interpolant == "cubic":
        sd = np.concatenate([sd, np.where(sd > 0, sd, sd.max())])
    return np.asarray(sd * relative_scales(parameter))


def _derivatives(ends: Floats, count: int, cubic: bool) -> tuple[Floats, Floats]:
    """Matrices that take an axis's coefficients to its slopes, and to its curvatures. If the axis wraps, its
    intervals have one end more than its `count` of nodes."""
    widths, at_ends = np.diff(ends)[:, None], np.eye(count)[np.arange(len(ends)) % count]
    secants = np.diff(at_ends, axis=0) / widths
    if not cubic:
        after = np.arange(1, len(widths) + (len(ends) > count)) % len(widths)
        return secants, 2 * (secants[after] - secants[after - 1]) / (widths[after] + widths[after - 1])
    zeros = np.zeros_like(at_ends)
    secants, tangents = np.hstack([secants, zeros[1:]]), np.hstack([zeros, at_ends])
    # The second derivative is linear along an interval: these are its mean, and its RMS about that mean.
    mean = np.diff(tangents, axis=0) / widths
    swing = np.sqrt(3) * (tangents[1:] + tangents[:-1] - 2 * secants) / widths
    return np.vstack([secants, tangents[:count]]), np.sqrt(2) * np.vstack([mean, swing])


def smoothing(parameter: Parameter) -> Floats:
    """The paper's smoothing penalty Lg + Lc. As a quadratic form of the coefficients it gives the mean square
    slope over `slope_sd`², plus the mean square curvature over `curvature_sd`², for each axis."""
    parameter, shape = parameter.internal, parameter.shape
    penalty = np.zeros((parameter.coefficients,) * 2)
    for place, (axis, ends) in enumerate(grid_of(parameter).closed.items()):
        operators = _derivatives(ends, shape[place], parameter.interpolant == "cubic")
        before, after = math.prod(shape[:place]), math.prod(shape[place + 1 :])
        for setting, operator in zip((parameter.slope_sd, parameter.curvature_sd), operators, strict=True):
            sd = setting.get(axis) if isinstance(setting, dict) else setting
            if sd and len(operator):
                along = operator.T @ operator / (sd**2 * len(operator))
                penalty += np.kron(np.eye(before) / before, np.kron(along, np.eye(after) / after))
    return penalty


def prior(parameter: Parameter) -> tuple[Floats, Floats]:
    """The prior mean z₀ and covariance Z₀ of the map's coefficients."""
    z, scale = nominal(parameter), scales(parameter)
    if not (parameter.slope_sd or parameter.curvature_sd):
        return z, np.diag(scale**2)
    free, penalty, Z = scale > 0, smoothing(parameter), np.zeros((len(z), len(z)))
    scale = scale[free]
    # In units of `scale`, Z₀ = (I + Lg + Lc)⁻¹. Inverting by eigenvalues works even for very strong
    # smoothing.
    stiffness, directions = np.linalg.eigh(penalty[np.ix_(free, free)] * np.outer(scale, scale))
    stiffness[stiffness < 1e-15 * stiffness[-1]] = 0.0
    limited = np.minimum(stiffness, STIFFEST)
    root = directions / np.sqrt(1 + limited)
    if parameter.smooth_initial:
        # Fixed nodes pull on the free ones, and their pull is limited as the stiffness is.
        pull = root.T @ (scale * (penalty[np.ix_(free, ~free)] @ z[~free]))
        pull *= limited / np.where(stiffness > 0, stiffness, 1.0)
        z[free] = scale * (root @ (root.T @ (z[free] / scale) - pull))
    root *= scale[:, None]
    Z[np.ix_(free, free)] = root @ root.T
    return monotone.project(z, Z.diagonal(), grid_of(parameter), parameter.directions), Z
