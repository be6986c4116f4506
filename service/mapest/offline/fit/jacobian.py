"""The derivatives of a log's errors, in memory that does not grow as rows times unknowns.

Least squares needs only JᵀJ and Jᵀe of the Jacobian J and the errors e. So a large J is *condensed*: replaced
by a matrix with one row more than it has columns, which gives the same products with the errors (|e|, 0, …).
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mapest.maps.map import Floats

Columns = NDArray[np.intp]
WHOLE = 2**22  # entries of the largest Jacobian that is kept as it is
FOLDED = 2**23  # entries that a larger one is folded into
ROWS_PER_COLUMN = 12  # the least to fold into; the standard errors then come out about 4% too large
FEW = 8  # columns that are not worth moving together


@cache
def all_cores() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)


@dataclass(frozen=True)
class Differences:
    errors: Floats
    nudges: Floats
    """By how much to move each unknown."""
    change: Callable[[Columns, Floats], Floats]
    """The change in the errors when these unknowns move by these amounts."""

    def column(self, i: int) -> Floats:
        return np.asarray(self.change(np.array([i]), self.nudges[[i]]) / self.nudges[i])

    def whole(self) -> Floats:
        return np.array(list(all_cores().map(self.column, range(len(self.nudges))))).T

    def condensed(self, groups: list[Columns] | None) -> Floats:
        """`groups` divide the columns into sets of which each error may depend on only one member."""
        gradient, gram = (groups and self._sparse(groups)) or self._folded()
        size = np.sqrt(gram.diagonal())
        size[size == 0] = 1.0
        values, vectors = np.linalg.eigh(gram / np.outer(size, size))
        return np.vstack([gradient, np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * size])

    def _direction(self) -> Floats:
        return self.errors / (float(np.linalg.norm(self.errors)) or 1.0)

    def _sparse(self, groups: list[Columns]) -> tuple[Floats, Floats] | None:
        """J's part along the errors, and JᵀJ of the rest. None if the groups do not hold.

        A group is moved twice, the second time with a different factor for each member. The ratio of the two
        changes in an error tells which member it depends on.
        """
        shape = len(self.errors), len(self.nudges)
        jacobian = sparse.csr_array(shape)
        for group in groups:
            first = self.change(group, self.nudges[group])
            owner = np.zeros(len(first), dtype=np.intp)
            if len(group) > 1:
                factors = 1 - np.arange(len(group)) / (2 * len(group))
                second = self.change(group, self.nudges[group] * factors)
                ratio = np.divide(second, first, out=np.ones_like(first), where=first != 0)
                owner = np.clip(np.rint((1 - ratio) * 2 * len(group)), 0, len(group) - 1).astype(np.intp)
                if np.abs(second - factors[owner] * first).max() > 0.01 / len(group) * np.abs(first).max():
                    return None
            rows = np.flatnonzero(first)
            columns = group[owner[rows]]
            jacobian += sparse.csr_array((first[rows] / self.nudges[columns], (rows, columns)), shape)
        along = jacobian.T @ self._direction()
        return along, (jacobian.T @ jacobian).toarray() - np.outer(along, along)

    def _folded(self) -> tuple[Floats, Floats]:
        """The same for any J, a column at a time. Rows are added up at random with random signs (a
        CountSketch), which keeps JᵀJ nearly as it is. Jᵀe is exact, so the fit ends at the same point."""
        rows, count, direction = len(self.errors), len(self.nudges), self._direction()
        height = min(rows, max(FOLDED // count, ROWS_PER_COLUMN * count))
        random = np.random.default_rng(0)
        places, signs = random.permutation(rows) % height, random.choice([-1.0, 1.0], rows)
        along, folded = np.empty(count), np.empty((count, height))

        def fill(i: int) -> None:
            column = self.column(i)
            along[i] = np.sum(column * direction)
            folded[i] = np.bincount(places, signs * (column - along[i] * direction), height)

        list(all_cores().map(fill, range(count)))
        return along, folded @ folded.T
