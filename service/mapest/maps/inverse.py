"""Where a map over one axis takes a value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapest.errors import InputError
from mapest.maps.scale import internal, shown

Floats = NDArray[np.float64]
HALVINGS = 53  # of an interval, which leave nothing but rounding
ROUNDING = 1e-13  # values this close, as a share of the largest, are the same
APART = 1e-5  # a turn this close to a node or another turn, as a share of the interval, is rounding


@dataclass(frozen=True, eq=False)
class Curve:
    """A map over one axis. Values, slopes and bounds are of the logarithm if that is its scale."""

    name: str
    axis: str
    scale: str
    wraps: bool
    nodes: Floats
    """If the axis wraps, the first comes again at the end."""
    values: Floats
    slopes: Floats | None
    bounds: tuple[float, float]

    def inverse(self, value: ArrayLike) -> Any:
        """The one place between the first and last node with each value, or else the one beyond them."""
        given = np.asarray(value, dtype=float)
        wanted, (low, high) = self._rounded(internal(self.scale, given.ravel())), self.bounds
        places, count = self._search(wanted)
        possible = np.isfinite(wanted) & (wanted >= low) & (wanted <= high)
        if self.scale == "log":
            possible &= given.ravel() > 0
        heights = self._corners[1]
        clipped = ((wanted == low) & (heights.min() < low)) | ((wanted == high) & (heights.max() > high))
        for k in np.flatnonzero(~np.isnan(wanted) & (~possible | clipped | (count != 1))):
            if clipped[k]:
                raise InputError(f'"{self.name}" has no unique inverse at its bound, {given.flat[k]:g}')
            self._refuse(given.flat[k], wanted[k : k + 1], bool(possible[k] and count[k]))
        return places.reshape(given.shape)[()]

    def check_one_to_one(self) -> None:
        """Refuse a map that does not rise all the way, or fall all the way."""
        places, heights = self._corners
        rises = np.diff(heights)
        if self.wraps:
            problem = f"{self.axis} wraps, so it comes back to each value"
        elif len(flat := np.flatnonzero(np.abs(rises) <= self._tolerance)):
            problem = f"it is flat from {self.axis} = {places[flat[0]]:g} to {places[flat[0] + 1]:g}"
        elif len(turns := np.flatnonzero(np.diff(np.sign(rises)))):
            problem = f"it turns at {self.axis} = {places[turns[0] + 1]:g}"
        else:
            return
        raise InputError(f'"{self.name}" has no unique inverse: {problem}')

    def table(self, parts: int) -> tuple[Floats, Floats]:
        """Rising values within the bounds, and their places, for a map that is one to one. Each interval is
        cut into `parts`."""
        steps = np.arange((len(self.nodes) - 1) * parts + 1) / parts
        heights = self._height(np.interp(steps, np.arange(len(self.nodes)), self.nodes))
        heights = np.unique(np.clip(heights, *self.bounds))
        return shown(self.scale, heights), self._search(heights)[0]

    @cached_property
    def end_slopes(self) -> Floats:
        """The slopes with which the map goes on beyond its first and last node."""
        slopes = np.diff(self.values) / np.diff(self.nodes) if self.slopes is None else self.slopes
        ends = slopes[[0, -1]]
        return np.where(np.abs(ends) * np.diff(self.nodes)[[0, -1]] > self._tolerance, ends, 0.0)

    @cached_property
    def _tolerance(self) -> float:
        return float(ROUNDING * max(np.abs(self.values).max(), self.scale == "log"))

    @cached_property
    def _polynomials(self) -> Floats:
        """A column per interval: the coefficients of 1, s, s² and s³, where s runs from 0 to 1."""
        rise, width = np.diff(self.values), np.diff(self.nodes)
        left, right = (rise, rise) if self.slopes is None else (self.slopes[:-1], self.slopes[1:]) * width
        bend = (left - rise) + (right - rise)
        return np.array([self.values[:-1], left, rise - left - bend, bend])

    def _height(self, places: Floats) -> Floats:
        i = np.minimum(np.searchsorted(self.nodes, places, side="right"), len(self.nodes) - 1) - 1
        s, (a, b, c, d) = (places - self.nodes[i]) / np.diff(self.nodes)[i], self._polynomials[:, i]
        return np.asarray(np.where(s < 1, a + s * (b + s * (c + s * d)), self.values[i + 1]))

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """The places of the nodes and turns, and the values there. Between two, the map is monotone."""
        _, b, c, d = self._polynomials
        with np.errstate(all="ignore"):
            # The roots of b + 2cs + 3ds², in the form that does not cancel.
            q = -(c + np.copysign(np.sqrt(c * c - 3 * b * d), c))
            s = np.array([q / (3 * d), b / q])
            turns = (s > APART) & (s < 1 - APART) & (np.abs(s[0] - s[1]) > APART)
        places = np.union1d(self.nodes, (self.nodes[:-1] + s * np.diff(self.nodes))[turns])
        return places, self._height(places)

    def _rounded(self, wanted: Floats) -> Floats:
        """`wanted`, with the value of a corner or a bound wherever only rounding sets the two apart."""
        marks = np.unique(np.append(self._corners[1], self.bounds))
        nearest = marks[np.minimum(np.searchsorted(marks, wanted - self._tolerance), len(marks) - 1)]
        return np.where(
            (nearest >= wanted - self._tolerance) & (nearest <= wanted + self._tolerance), nearest, wanted
        )

    def _search(self, wanted: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """For each value, a place that has it or else NaN, and the number of such places."""
        found, count = np.full(len(wanted), np.nan), np.zeros(len(wanted), np.intp)
        for chosen, places in self._places(wanted):
            found[chosen] = places
            count[chosen] += 1
        return found, count

    def _places(self, wanted: Floats) -> list[tuple[NDArray[np.bool_], Floats]]:
        """For each corner, piece and end that has some of the values: which ones, and where."""
        places, heights = self._corners
        found = []
        for k in range(len(places) - self.wraps):
            if (same := np.abs(wanted - heights[k]) <= self._tolerance).any():
                found.append((same, places[k : k + 1]))
        for k in range(len(places) - 1):
            low, high = sorted(heights[k : k + 2])
            if (within := (wanted > low + self._tolerance) & (wanted < high - self._tolerance)).any():
                found.append((within, self._solve(k, wanted[within])))
        unreached = (wanted < heights.min() - self._tolerance) | (wanted > heights.max() + self._tolerance)
        for end, outward, slope in zip((0, -1), (-1, 1), self.end_slopes, strict=True):
            if slope and not self.wraps:
                distance = (wanted - heights[end]) / slope
                if (beyond := unreached & (outward * distance > 0)).any():
                    found.append((beyond, places[end] + distance[beyond]))
        return found

    def _solve(self, piece: int, wanted: Floats) -> Floats:
        (first, last), (start, end) = (column[piece : piece + 2] for column in self._corners)
        if self.slopes is None:
            return np.asarray(first + (wanted - start) / (end - start) * (last - first))
        i = np.searchsorted(self.nodes, first, side="right") - 1
        (a, b, c, d), node, width = self._polynomials[:, i], self.nodes[i], self.nodes[i + 1] - self.nodes[i]
        s, step = np.full(len(wanted), (first - node) / width), (last - first) / width
        for _ in range(HALVINGS):
            step /= 2
            trial = s + step
            s = np.where((trial * (b + trial * (c + trial * d)) < wanted - a) == (end > start), trial, s)
        return np.asarray(node + s * width)

    def _refuse(self, given: float, wanted: Floats, several: bool) -> NoReturn:
        if several:
            places = sorted(float(place[0]) for _, place in self._places(wanted))
            listed = ", ".join(f"{place:g}" for place in places[:6]) + ", ..." * (len(places) > 6)
            raise InputError(
                f'"{self.name}" has no unique inverse at {given:g}: it is reached at {self.axis} = {listed}'
            )
        heights = shown(self.scale, np.clip(self._corners[1], *self.bounds))
        raise InputError(
            f'"{self.name}" never takes the value {given:g}; '
            f"over its nodes it runs from {heights.min():g} to {heights.max():g}"
        )
