import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from mapest.errors import MapestError
from mapest.offline.fit import jacobian, refine
from mapest.offline.fit.checkup import examine
from mapest.offline.fit.identify import identify
from mapest.offline.logs import Batch
from mapest.plant import Plant


def curve(nodes, rows, lagging=False, sd=1.0):
    """A plant with one map, and a log of it."""
    random = np.random.default_rng(0)
    u = random.uniform(0, 1, rows)
    y = 2 + np.sin(6 * u)
    gain = {"initial": 1.5, "sd": sd, "over": {"u": {"from": 0, "to": 1, "nodes": nodes}}}
    data = {"name": "curve", "step": 1.0, "inputs": {"u": {}}, "parameters": {"gain": gain}}
    data["sensors"] = {"y": {"reads": "x" if lagging else "gain", "noise": 0.05}}
    if lagging:
        data["states"] = {"x": {"next": "gain", "initial": 2, "sd": 1, "noise": 0.01}}
        y = np.append(2, y[:-1])
    values = {"u": u, "y": y + random.normal(0, 0.05, rows)}
    return Plant(data, Path("curve.toml")), Batch(np.arange(rows) * 1.0, values)


def fit(plant, log):
    return identify(plant, log, lambda *_: None).fit


@pytest.fixture
def condense(monkeypatch):
    def switch_on():
        monkeypatch.setattr(jacobian, "WHOLE", 0)
        monkeypatch.setattr(jacobian, "FOLDED", 20_000)

    return switch_on


@pytest.mark.parametrize(("lagging", "tolerance"), [(False, 1e-4), (True, 0.1)])
def test_a_condensed_jacobian_gives_the_same_fit(condense, lagging, tolerance):
    whole = fit(*curve(20, 3000, lagging))
    condense()
    condensed = fit(*curve(20, 3000, lagging))
    sd = np.sqrt(whole.covariance.diagonal())
    assert (np.abs(condensed.unknowns - whole.unknowns) < 0.05 * sd).all()
    assert np.sqrt(condensed.covariance.diagonal()) == pytest.approx(sd, rel=tolerance)


def test_columns_that_share_errors_are_not_taken_for_separate_ones():
    random = np.random.default_rng(0)
    matrix, errors = random.uniform(size=(200, 10)), random.normal(size=200)
    differences = jacobian.Differences(errors, np.ones(10), lambda columns, by: matrix[:, columns] @ by)
    small = differences.condensed([np.arange(10)])
    assert small.T @ small == pytest.approx(matrix.T @ matrix)
    assert small[0] * np.linalg.norm(errors) == pytest.approx(matrix.T @ errors)


@pytest.mark.parametrize(("command", "lagging"), [(fit, False), (examine, False), (examine, True)])
def test_memory_does_not_grow_as_rows_times_nodes(condense, command, lagging):
    def peak(rows):
        plant, log = curve(150, rows, lagging)
        tracemalloc.start()
        try:
            command(plant, log)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    condense()
    command(*curve(150, 200, lagging))  # compiles
    assert peak(12_000) - peak(2000) < 0.5 * 8 * 150 * 10_000


def room(widening, rate="(u - x / r) / c"):
    u = np.repeat(np.random.default_rng(0).uniform(0, 2, 20), 10)
    x = [0.0]
    for heat in u[:-1]:
        x.append(3 * heat + (x[-1] - 3 * heat) * np.exp(-1 / 6))
    data = {
        "name": "room",
        "step": 1.0,
        "inputs": {"u": {}},
        "states": {"x": {"rate": rate, "sd": 1, "noise": 1e-3}},
        "sensors": {"x": {"noise": 0.01}},
        "parameters": {name: {"initial": 1, "sd": widening} for name in "rc"},
    }
    return Plant(data, Path("room.toml")), Batch(np.arange(200.0), {"u": u, "x": np.array(x)})


@pytest.mark.parametrize("widening", [1, 10, 1000])
def test_a_wider_prior_gives_the_same_fit(widening):
    assert fit(*room(widening)).unknowns[1:] == pytest.approx([3, 2], rel=1e-3)


def test_an_optimiser_that_does_not_move_is_an_error(monkeypatch):
    monkeypatch.setattr(refine.Problem, "_step", lambda _, start, held: (start, 0.0, 0.0))
    monkeypatch.setattr("mapest.offline.fit.search.NARROWINGS", (0.0,))
    with pytest.raises(MapestError, match="optimiser could not leave the first guess"):
        fit(*curve(5, 200))


def test_a_run_that_breaks_down_is_not_a_fit():
    with pytest.raises(MapestError, match="no finite result"):
        fit(*room(1, rate="exp(1000 + r * r + c * c) * (u + x)"))
