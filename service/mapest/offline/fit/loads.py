"""Where a steady load cannot be told from a map's level, and which sensor or fixed node would settle it.

Each remedy is tried. Without a log that is the observability test at one operating point. With a log it is a
pass of the plain joint filter, whose bands depend on which readings there are, and hardly on their values.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mapest import limits
from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.methods.kalman import Kalman
from mapest.offline.fit.information import CONFOUNDED, INFORMED
from mapest.offline.fit.observability import MOSTLY, Observability
from mapest.offline.fit.rewrite import Changes, changed
from mapest.offline.fit.several import replayed
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.plant.expansion import hidden_name

ACCURACY = 0.01  # the noise of a sensor that is tried, as a share of the RMS of what it reads
DEAF = 1e60  # the noise of a sensor that is only there to show its prediction
KNOWN = 1e-6  # of its sd, what is left to a map that is taken as known
NODES_TRIED = 3


class Pair(NamedTuple):
    load: str
    steady: str
    """What stands for the load's steady part: its mean, or the load itself if it is a random walk."""
    map: str


def confounded_loads(plant: Plant, log: Batch | None) -> Iterator[dict[str, Any]]:
    """An entry for each load and map that cannot be told apart, as docs/modelling.md describes it."""
    for pair in _pairs(plant):
        probed, probes = _with_probes(plant, pair)
        found = (
            _at_one_point(probed, probes, pair)
            if log is None
            else _Passes(probed, probes, pair, log).findings()
        )
        if found is not None:
            yield pair._asdict() | found


def _at_one_point(probed: Plant, probes: dict[str, str], pair: Pair) -> dict[str, Any] | None:
    """None if the sensors tell the two apart. Only the operating points at which the load acts count."""
    test, sensors = Observability(probed), probed.file.sensors.keys() - probes.keys()
    alone, both = [pair.steady], [pair.steady, pair.map]
    acts = test.shows(alone, alone, sensors)
    if not acts.any() or test.shows(alone, both, sensors)[acts].mean() >= MOSTLY:
        return None
    settling = [name for name in probes if test.shows(both, both, {*sensors, name})[acts].mean() >= MOSTLY]
    return {"sensors": [{"reads": probes[name]} for name in settling], "nodes": []}


def _pairs(plant: Plant) -> Iterator[Pair]:
    for name, state in plant.file.states.items():
        mean = plant.disturbances[name].mean if name in plant.disturbances else None
        if isinstance(mean, str) and plant.plain[mean].largest_sd:
            yield from (Pair(name, mean, chart) for chart in plant.maps)
        elif state.noise and state.rate and plant.equations.dynamics[name].literal == 0:
            yield from (Pair(name, name, chart) for chart in plant.maps)


def _with_probes(plant: Plant, pair: Pair) -> tuple[Plant, dict[str, str]]:
    """The plant under the plain joint filter, with a deaf sensor on each state or named expression that the
    load or the map bears on. Also, for each of those sensors, what it reads."""
    file, equations = plant.file, plant.equations
    named = {name: equations.named[name] for name in file.expressions} | equations.dynamics
    borne = [name for name, each in named.items() if {pair.load, pair.map} & equations.upstream(each)]
    wanted = list(dict.fromkeys([pair.load, *borne]))[: limits.MAX_SENSORS - len(file.sensors)]
    taken = {*file.constants, *plant.signals, *plant.outputs, *file.parameters, *named}
    probes = {hidden_name(f"{name}_probe", taken): name for name in wanted}
    data = plant.data | {"estimator": plant.data.get("estimator", {}) | {"adapt": False}}
    while True:
        sensors = data["sensors"] | {name: {"reads": reads, "noise": DEAF} for name, reads in probes.items()}
        try:
            return Plant(data | {"sensors": sensors}, plant.path, "joint"), probes
        except InputError:  # they make the plant too large
            probes.popitem()


class _Pass(NamedTuple):
    estimator: Estimator
    table: dict[str, Floats]


class _Passes:
    """The bands that a log leaves to a load and a map, as the file stands and with each remedy."""

    def __init__(self, probed: Plant, probes: dict[str, str], pair: Pair, log: Batch) -> None:
        self._plant, self._probes, self._pair, self._log = probed, probes, pair, log
        self._first = self._run({}, dict.fromkeys(probes, np.zeros(len(log))))
        self._learned = self._first.estimator.map(pair.map)
        visits = self._learned.visits.ravel()
        self._weights = visits / (visits.sum() or 1.0)
        """A map's level is its mean over where the plant ran."""

    def findings(self) -> dict[str, Any] | None:
        """None if the log tells the two apart."""
        file, steady = self._plant.file, self._pair.steady
        prior = (
            (file.states[steady].sd or 0.0) if steady in file.states else file.parameters[steady].largest_sd
        )
        sds = np.array(self._plant.maps[self._pair.map].sd_values)
        before, least = self._bands(self._first), self._bands(self._with_sds(KNOWN * sds, aging=0.0))["sd"]
        # Correlation does no harm while the band is narrow.
        if not (least < INFORMED * before["sd"] and CONFOUNDED * before["sd"] ** 2 > prior**2):
            return None

        def settling(remedies: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
            return [
                each
                for each in remedies
                if INFORMED * each["sd"] <= least and each["level_sd"] < INFORMED * before["level_sd"]
            ]

        remedies = {"sensors": settling(self._sensors()), "nodes": settling(self._nodes(sds))}
        return before | {"sd_if_map_known": least} | remedies

    def _sensors(self) -> Iterator[dict[str, Any]]:
        for name, reads in self._probes.items():
            values = self._first.table[f"{name}.predicted"]
            if (known := values[np.isfinite(values)]).any():
                noise = float(f"{ACCURACY * math.sqrt(np.mean(known**2)):.2g}")
                run = self._run({("sensors", name, "noise"): noise}, {name: values})
                yield {"reads": reads, "noise": noise} | self._bands(run)

    def _nodes(self, sds: Floats) -> Iterator[dict[str, Any]]:
        """Of the free nodes at which the plant ran, those whose values say most about the level."""
        chart, Z = self._plant.maps[self._pair.map], self._covariance(self._first)
        free = np.flatnonzero((sds > 0) & (Z.diagonal() > 0) & (self._weights > 0))
        gains = (Z @ self._weights)[free] ** 2 / Z.diagonal()[free]
        for node in free[np.argsort(-gains)[:NODES_TRIED]]:
            place = zip(chart.axes.items(), np.unravel_index(node, chart.shape), strict=True)
            run = self._with_sds(np.where(np.arange(len(sds)) == node, 0.0, sds))
            yield {"at": {axis: nodes[i] for (axis, nodes), i in place}} | self._bands(run)

    def _with_sds(self, sds: Floats, **others: float) -> _Pass:
        """A pass in which the map starts from what it has learned, with these sds at its nodes."""
        chart = self._plant.maps[self._pair.map]
        keys = {"over": chart.axes, "initial": self._learned.values.tolist()}
        keys |= {"sd": sds.reshape(chart.shape).tolist()} | others
        return self._run({("parameters", self._pair.map, key): value for key, value in keys.items()}, {})

    def _run(self, changes: Changes, readings: dict[str, Floats]) -> _Pass:
        estimator = Estimator(changed(self._plant, changes))
        assert isinstance(estimator.method, Kalman)
        estimator.method.trust_every_reading()
        log = replace(self._log, values=self._log.values | readings)
        return _Pass(estimator, replayed(estimator, log, details=not changes))

    def _covariance(self, run: _Pass) -> Floats:
        """Of the map's nodes, in its own unit."""
        memory = run.estimator.method.memory()
        entry = memory.entries[self._pair.map]
        scale = np.exp(memory.mean[entry.values]) if entry.scale == "log" else 1.0
        return np.asarray(memory.covariance[entry.values, entry.values] * np.outer(scale, scale))

    def _bands(self, run: _Pass) -> dict[str, float]:
        """A load's band grows while the plant idles, so its lower quartile counts, late in the log."""
        sd = run.table[f"{self._pair.steady}_sd"]
        level = float(self._weights @ self._covariance(run) @ self._weights)
        return {"sd": float(np.nanquantile(sd[len(sd) // 2 :], 0.25)), "level_sd": math.sqrt(max(level, 0.0))}
