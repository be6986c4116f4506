"""Findings from the checks of the bands: what has widened them, and what would narrow them again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapest.findings import Finding
from mapest.kernels.honesty.records import Bands
from mapest.kernels.model import Model
from mapest.maps.map import Floats
from mapest.plant import Plant

COARSE = 0.007  # share of a map's value, for its grid's error to be worth one
CHANGED = 10  # stretches that go on in one direction; a slow disturbance turns round sooner


class Known(NamedTuple):
    """Vectors that are laid out like a memory's."""

    items: NDArray[np.intp]
    """Their places in the `Bands`."""
    mean: Floats
    variances: Floats
    visits: Floats


def band_findings(plant: Plant, model: Model, bands: Bands, known: Known) -> Iterator[Finding]:
    first = 0
    for name, parameter in (plant.plain | plant.maps).items():
        part, first = (
            slice(first, first + np.prod(parameter.shape, dtype=int)),
            first + parameter.coefficients,
        )
        items, weights = known.items[part], known.visits[part] + 1e-9

        def typical(squares: Floats, weights: Floats = weights) -> float:
            return float(np.sqrt(np.dot(squares, weights) / weights.sum()))

        size = 1.0 if parameter.scale == "log" else typical(known.mean[part] ** 2) or parameter.largest_sd
        sd, shift = typical(known.variances[part]), typical(bands.shift[items] ** 2)
        follows = parameter.aging if parameter.over else parameter.drift
        if bands.runs[items[0]] >= CHANGED and bands.turns[items[0]] and shift > 3 * sd and not follows:
            text = (
                f"the plant has changed: {name} is now about {100 * shift / size:.2g}% off what was learned. "
                f"`reset` it, or give it `{'aging' if parameter.over else 'drift'}` to let it follow"
            )
            yield Finding("changed", name, 100 * shift / size, text)
        errors = {
            axis: typical(bands.coarse[a, items - model.n_variables]) for a, axis in enumerate(parameter.axes)
        }
        for axis, error in sorted(errors.items(), key=lambda item: -item[1])[:1]:
            if error > max(COARSE * size, sd):
                text = (
                    f"map {name} is about {100 * error / size:.2g}% off between its nodes, which its band "
                    f"includes; twice as many along {axis} would leave a quarter of that"
                )
                yield Finding("nodes", name, error**2 / (error**2 + sd**2), text)
