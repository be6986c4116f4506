"""What a log's readings say that each mapped parameter was, along each axis of its map."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mapest.errors import InputError
from mapest.maps import priors
from mapest.maps.map import Floats, Map
from mapest.maps.scale import internal, internal_sd
from mapest.memory.memory import Memory
from mapest.methods import method_for
from mapest.methods.tracing import trace
from mapest.offline.logs import Log
from mapest.plant import Plant

BINS = 60  # between an axis's first node and its last
BEYOND = 15  # further bins on each side
FREEDOM = 0.05  # share of a map's sd by which the parameter may move in a step, so as not to lean on the map
NUMBERS = 1 << 22  # covariances in memory at once


@dataclass(frozen=True)
class Evidence:
    """Averages over the steps in each bin of one axis. All but `place` are on the map's internal scale."""

    place: Floats
    miss: Floats
    """How far the readings put the parameter from the map."""
    miss_sd: Floats
    map_value: Floats
    map_sd: Floats


def gather(plant: Plant, memory: Memory, log: Log) -> dict[str, dict[str, Evidence]]:
    """For each map and axis. It is empty for a plant file that lacks the noises which a filter needs."""
    if not plant.maps:
        return {}
    try:
        method_for(plant.with_method("standard"))
    except InputError:
        return {}
    if plant.file.estimator.method not in ("dual", "joint"):
        plant = plant.with_method("standard")
    charts = {name: memory.map(name, plant) for name in plant.maps}
    sums = {name: np.zeros((len(c.over), 5, BINS + 2 * BEYOND)) for name, c in charts.items()}
    # A disturbance that was found may be no more than the map's own error, which it would hide.
    kept = {key: entry for key, entry in memory.disturbances.items() if not key.startswith("sensors.")}
    for samples in _stretches(plant, log):
        traced = trace(plant, replace(memory, frozen=[], disturbances=kept), samples, FREEDOM)
        for m, (name, chart) in enumerate(charts.items()):
            miss, weight = traced.news(m)
            points = traced.points(traced.steps, m)
            used = (weight > 0) & np.isfinite(points).all(axis=0)
            _add(sums[name], plant, chart, points[:, used], miss[used], weight[used])
    return {name: dict(zip(c.over, map(_averages, sums[name]), strict=True)) for name, c in charts.items()}


def _stretches(plant: Plant, log: Log) -> Iterator[Floats]:
    """The log as samples, in parts whose trace fits in memory. An input holds from one part to the next."""
    length, held = max(NUMBERS // (len(plant.system.variables) + 3) ** 2, 1000), dict[int, float]()
    for batch in log.batches():
        rows = np.column_stack([batch.t, *(batch.values[name] for name in plant.signals)])
        for samples in np.array_split(rows, -(-len(rows) // length)):
            for i in range(1, 1 + len(plant.file.inputs)):
                samples[0, i] = held.get(i, np.nan) if np.isnan(samples[0, i]) else samples[0, i]
                held[i] = np.append(np.nan, samples[~np.isnan(samples[:, i]), i])[-1]
            yield samples


def _add(sums: Floats, plant: Plant, chart: Map, points: Floats, miss: Floats, weight: Floats) -> None:
    grid, value = priors.grid_of(plant.maps[chart.name]), chart(*points)
    of_map = internal(chart.scale, value), internal_sd(chart.scale, value, chart.sd(*points))
    for totals, (axis, nodes), along in zip(sums, grid.closed.items(), points, strict=True):
        place = grid.wrapped(axis, along)
        bins = np.floor((place - nodes[0]) / (nodes[-1] - nodes[0]) * BINS) + BEYOND
        near = (bins >= 0) & (bins < len(totals[0]))
        terms: list[Floats | float] = [1.0, place, miss, *of_map]
        for total, term in zip(totals, terms, strict=True):
            total += np.bincount(bins[near].astype(np.intp), (weight * term)[near], len(total))


def _averages(totals: Floats) -> Evidence:
    weight, *terms = totals[:, totals[0] > 0]
    place, miss, value, sd = (term / weight for term in terms)
    return Evidence(place, miss, weight**-0.5, value, sd)
