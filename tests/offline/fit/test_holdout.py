from pathlib import Path

import numpy as np
import pytest

from mapest import Estimator
from mapest.offline.fit.holdout import Holdout, cuts_of, gain_in_error
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

NOISE = np.random.default_rng(0).normal(size=(1, 400))


@pytest.mark.parametrize(
    ("factors", "wins", "ties"),
    [
        ([0.9] * 8, True, True),
        ([0.995] * 8, False, True),
        ([1.05] * 8, False, False),
        ([0.9] * 4 + [np.nan] * 4, True, True),
    ],
)
def test_a_plant_wins_only_by_a_margin(factors, wins, ties):
    gain = gain_in_error(np.array([NOISE] * 8), np.array([factor * NOISE for factor in factors]))
    assert (gain.wins(), gain.ties) == (wins, ties)


def test_a_row_that_many_cuts_predict_counts_once():
    swing = NOISE + 3 * np.exp(-(((np.arange(400) - 360) / 20) ** 2))
    one, eight = gain_in_error(swing, NOISE), gain_in_error(np.array([swing] * 8), np.array([NOISE] * 8))
    assert (eight.sureness, eight.independent) == pytest.approx((one.sureness, one.independent))
    assert eight.share > 0.1
    assert not eight.wins()


@pytest.mark.parametrize(
    ("key", "shown"), [("wraps", lambda y: y % 5), ("saturates", lambda y: np.minimum(y, 5))]
)
def test_a_sensor_that_wraps_or_saturates_is_scored_by_what_it_can_show(key, shown):
    sensors = {"y": {"reads": "gain * u", "noise": 0.01, key: [0, 5]}}
    file = {"name": "a", "step": 1, "inputs": {"u": {}}, "sensors": sensors}
    plant = Plant(file | {"parameters": {"gain": {"initial": 1, "sd": 0.01}}}, Path("a.toml"))
    u = np.random.default_rng(0).uniform(1, 9, 400)
    log = Batch(np.arange(400.0), {"u": u, "y": shown(u + 0.01 * NOISE[0])})
    errors = Holdout(plant, log, on_steps(plant, log), cuts_of(log, [0.5]), True).errors(Estimator(plant))
    assert np.isnan(errors[..., :200]).all()
    assert np.abs(errors[..., 200:]).max() < 0.05
