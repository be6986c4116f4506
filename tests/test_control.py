"""A seeded slice of `make control`, and the demo."""

import pytest

from benchmarks.control import LOOPS, WILD, error_ratios, settling_errors, upset
from tests.support import cli_json


@pytest.mark.parametrize(("wear", "percent"), [(0, 1), (0.1, 2)])
def test_feedforward_alone_settles_the_pump_at_its_set_points(wear, percent):
    assert settling_errors(0, wear)[0] < percent


def test_the_learned_feedforward_is_nearly_as_good_as_the_true_curve():
    truth, data_sheet, alone = error_ratios(0)
    assert truth < 1.15
    assert alone < data_sheet < 0.9


@pytest.mark.parametrize("family", LOOPS)
def test_learning_inside_the_loop_does_not_upset_it(family):
    assert upset(family, 0, steps=4000).max() < WILD


@pytest.mark.slow
def test_the_control_demo_ranks_the_controllers_and_draws_them(tmp_path):
    result = cli_json("demo", "--control", "--out", tmp_path / "a.png")
    errors = result["integrated_error"]
    assert errors["PI + mapest"] < 1.15 * errors["PI + true curve"] < errors["PI + data sheet"]
    assert errors["PI + data sheet"] < errors["PI alone"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
