from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mapest_sim import examples
from tests.support import CONFIG, columns, estimator

REACTIONS = (CONFIG / "reactions.toml").read_text(encoding="utf-8")
DECAY = """
name = "decay"
step = 1
states.x = { next = "pole * x", initial = 1, sd = 0.5, noise = 0.3 }
sensors.x.noise = 0.2
parameters.pole = { initial = 0.5, sd = 0.3, grid = { from = 0, to = 0.95, nodes = 20 } }
estimator = { method = "bank", derived.half = "pole / 2" }
"""
SQUARE = """
name = "square"
step = 1
inputs.u = {}
sensors.y = { reads = "k^2 * u + bias", noise = 0.3 }
parameters.k = { initial = 0.05, sd = 2, grid = { from = -2, to = 2, nodes = 41 } }
parameters.bias = { initial = 0, sd = 1 }
estimator.method = "bank"
"""


def squares(k, samples):
    random = np.random.default_rng(0)
    u = random.uniform(1, 3, samples)
    return {"u": u, "y": k**2 * u + 0.5 + random.normal(0, 0.3, samples)}


def test_on_a_linear_plant_it_is_the_exact_posterior():
    random, poles, k = np.random.default_rng(0), np.linspace(0, 0.95, 20), np.arange(40)
    y = random.normal(0.5, 0.4, 40)
    y[[3, 17]] = np.nan
    seen, logs = np.isfinite(y), []
    for pole in poles:  # the readings are jointly Gaussian
        response = np.tril(pole ** np.abs(k[:, None] - k)) * np.r_[0.5, [0.3] * 39]
        covariance = (response @ response.T + 0.04 * np.eye(40))[np.ix_(seen, seen)]
        logs.append(
            stats.multivariate_normal.logpdf(y[seen], (pole**k)[seen], covariance)
            + stats.norm.logpdf(pole, 0.5, 0.3)
        )
    exact = np.exp(logs - np.max(logs)) / np.exp(logs - np.max(logs)).sum()
    bank = estimator(DECAY)
    table, posterior = bank.run({"x": y}), bank.posterior()
    assert_allclose(posterior["joint"], exact, rtol=1e-9)
    mean = exact @ poles
    assert_allclose(
        [table["pole"][-1], table["pole_sd"][-1]], [mean, np.sqrt(exact @ (poles - mean) ** 2)], rtol=1e-9
    )
    assert_allclose([table["half"], table["half_sd"]], [table["pole"] / 2, table["pole_sd"] / 2])
    assert sum(posterior["derived"]["half"]["probabilities"]) == pytest.approx(1)


@pytest.mark.parametrize("refine", [False, True])
def test_the_two_reactions_converge_on_a_half(refine):
    bank = estimator(REACTIONS, estimator__refine=refine)
    table = bank.run(columns(islice(examples.reactions(0, 1), 10_000)))
    assert [table[name][-1] for name in ("theta1", "theta2", "selectivity")] == pytest.approx(
        [0.5] * 3, abs=0.05
    )
    posterior = bank.posterior()
    assert_allclose(posterior["marginals"]["theta2"], np.sum(posterior["joint"], axis=0))
    assert (np.ptp(posterior["over"]["theta1"]) < 0.5) == refine


@pytest.mark.parametrize("refine", [False, True])
def test_a_parameter_of_unknown_sign_shows_both_modes_where_the_ukf_picks_one(refine):
    bank, ukf = (
        estimator(SQUARE, estimator__refine=refine),
        estimator(SQUARE, "standard", parameters__k__initial=0.5, parameters__k__sd=0.5),
    )
    table = bank.run(squares(1.2, 200))
    nodes, shares = (np.array(bank.posterior()[key]["k"]) for key in ("over", "marginals"))
    assert [shares[np.abs(nodes - mode) < 0.15].sum() for mode in (-1.2, 1.2)] == pytest.approx(
        [0.5, 0.5], abs=0.02
    )
    assert table["bias"][-1] == pytest.approx(0.5, abs=0.25)
    picked = ukf.run(squares(1.2, 2000))
    assert (abs(picked["k"][-1]), picked["k_sd"][-1]) == pytest.approx((1.2, 0), abs=0.1)


def test_refinement_finds_a_value_between_the_points_and_forgetting_follows_it():
    changes = {
        "parameters__k__grid": {"from": 0, "to": 2, "nodes": 11},
        "parameters__bias": {"initial": 0.5, "sd": 0},
    }
    bank = estimator(SQUARE, estimator__refine=True, estimator__forgetting=0.995, **changes)
    assert bank.run(squares(1.234, 2000))["k"][-1] == pytest.approx(1.234, abs=0.008)
    assert bank.run(squares(1.111, 2000))["k"][-1] == pytest.approx(1.111, abs=0.008)


def test_points_at_which_the_equations_fail_drop_out():
    table = estimator(SQUARE.replace("k^2", "sqrt(k)")).run(squares(1, 300))
    assert not table["status"].any()
    assert table["k"][-1] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("refine", [False, True])
def test_with_forgetting_it_follows_a_change_far_beyond_its_gate(refine):
    changes = {
        "parameters__k__grid": {"from": 0, "to": 4, "nodes": 21},
        "parameters__bias": {"initial": 0.5, "sd": 0},
    }
    bank = estimator(SQUARE, estimator__refine=refine, estimator__forgetting=0.95, **changes)
    bank.run(squares(1, 2000))
    assert bank.run(squares(3, 500))["k"][-1] == pytest.approx(3, abs=0.03)


def test_it_says_when_the_grid_is_too_short():
    bank = estimator(SQUARE, parameters__k__grid=[0, 0.5, 1])
    bank.run(squares(1.2, 100))
    assert any("end of its grid" in reason for reason in bank.health()["reasons"])


def test_an_input_spike_among_the_first_samples_spoils_nothing():
    text = """
    name = "lag"
    step = 1
    inputs.u = {}
    states.x = { next = "0.5 * x + b * u", initial = 0, sd = 1, noise = 0.01 }
    sensors.x.noise = 0.05
    parameters.b.grid = { from = 0, to = 2, nodes = 21 }
    estimator.method = "bank"
    """
    u = np.random.default_rng(0).uniform(1, 2, 100)
    x = np.convolve(u, np.r_[0, 0.5 ** np.arange(50)])[:100]
    u[2] = 1e30
    assert estimator(text).run({"u": u, "x": x})["b"][-1] == pytest.approx(1, abs=0.01)
