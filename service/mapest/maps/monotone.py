"""The nearest monotone map: weighted isotonic regression, by Dykstra's method if there are several axes."""

import numpy as np

from mapest.maps.map import Floats, Grid

SWEEPS = 500
SETTLED = 1e-11  # change in a sweep, as a share of the range of the values
FIXED = 1e15  # the weight of a fixed node, if the best known free one has 1


def project(z: Floats, variances: Floats, grid: Grid, directions: dict[str, int]) -> Floats:
    """The grid vector nearest to `z` that runs along each axis as `directions` says.

    Nodes move the less the better they are known, and those of variance 0 stay. A vector that obeys is
    returned with the same numbers.
    """
    if not directions:
        return z
    result, n = z.copy(), grid.n_nodes
    # These are views in which every monotone axis rises.
    turned = tuple(slice(None, None, directions.get(axis, 1)) for axis in grid.over)
    values, spreads = (vector[:n].reshape(grid.shape)[turned] for vector in (result, variances))
    places = [place for place, axis in enumerate(grid.over) if axis in directions]
    if (spreads > 0).any() and any((np.diff(values, axis=place) < 0).any() for place in places):
        values[...] = _rising(values, spreads, places)
    if grid.interpolant == "cubic":
        ((axis, sign),) = directions.items()
        # Fritsch and Carlson: it is enough that no slope is over three times a secant beside it.
        secants = np.maximum(sign * np.diff(result[:n]) / np.diff(grid.over[axis]), 0.0)
        steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
        result[n:] = sign * np.clip(sign * z[n:], 0.0, steepest)
    return result


def _rising(values: Floats, variances: Floats, places: list[int]) -> Floats:
    fixed = variances <= 0
    weights = np.where(fixed, FIXED, variances[~fixed].min() / np.where(fixed, 1.0, variances))
    result, removed = values.copy(), np.zeros((len(places), *values.shape))
    for _ in range(SWEEPS if len(places) > 1 else 1):
        before = removed.copy()
        for place, correction in zip(places, removed, strict=True):
            result += correction
            correction[...] = result
            _pool_along(result, weights, place)
            correction -= result
        if np.abs(removed - before).max() <= SETTLED * np.ptp(values):
            break
    # The sweeps only approach the answer. This makes the order, and the fixed nodes, exact.
    ceiling, result = np.where(fixed, values, np.inf), np.where(fixed, values, result)
    for place in places:
        result = np.maximum.accumulate(result, axis=place)
        ceiling = np.flip(np.minimum.accumulate(np.flip(ceiling, place), axis=place), place)
    return np.where(fixed, values, np.minimum(result, ceiling))


def _pool_along(values: Floats, weights: Floats, place: int) -> None:
    lines, line_weights = np.moveaxis(values, place, -1), np.moveaxis(weights, place, -1)
    for index in map(tuple, np.argwhere((np.diff(lines) < 0).any(axis=-1))):
        lines[index] = _pooled(lines[index].tolist(), line_weights[index].tolist())


def _pooled(values: list[float], weights: list[float]) -> list[float]:
    """Pool adjacent violators: each run that falls is replaced by its weighted mean."""
    pools: list[tuple[float, float, int]] = []
    for value, weight in zip(values, weights, strict=True):
        mean, total, count = value, weight, 1
        while pools and pools[-1][0] > mean:
            left, left_total, left_count = pools.pop()
            total, count = total + left_total, count + left_count
            mean += (left - mean) * left_total / total
        pools.append((mean, total, count))
    return [mean for mean, _, count in pools for _ in range(count)]
