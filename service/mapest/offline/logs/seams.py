"""Where each of several logs lies on the time axis that they share."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mapest.maps.map import Floats


@dataclass(frozen=True)
class Seams:
    """The default stands for a single log, which keeps its own times."""

    names: tuple[str, ...] = ("",)
    begins: tuple[float, ...] = (-np.inf,)
    """For each log, a time in the gap before it."""
    shifts: tuple[float, ...] = (0.0,)
    """What was added to each log's times."""

    @property
    def several(self) -> bool:
        return len(self.names) > 1

    def which(self, t: Floats) -> NDArray[np.intp]:
        """The log that each time belongs to."""
        return np.searchsorted(self.begins[1:], t)

    def own(self, t: Floats) -> Floats:
        """The times as their logs have them."""
        return t - np.take(self.shifts, self.which(t)) if self.several else t

    def spans(self, t: Floats) -> dict[int, slice]:
        """The rows of each log that has some."""
        edges = np.searchsorted(self.which(t), range(len(self.names) + 1)).tolist()
        return {i: slice(first, end) for i, (first, end) in enumerate(pairwise(edges)) if first < end}
