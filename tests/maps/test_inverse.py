import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicHermiteSpline

from mapest.errors import InputError
from tests.rigs import CUBIC, map_of

NODES = "over.a = [0, 1, 2.5, 4]\n"
ONE_TO_ONE = {
    "rising": NODES + "initial = [1, 2, 7, 8]",
    "falling": NODES + "initial = [8, 2, -1, -7]",
    "bounded": NODES + "initial = [1, 2, 5, 8]\nmin = 0\nmax = 10",
    "log": NODES + 'scale = "log"\ninitial = [100, 10, 3, 0.1]',
    "cubic": NODES + CUBIC + "initial = [1, 2, 5, 7]",
    "falling cubic": NODES + CUBIC + "initial = [7, 5, 3, -1]",
    "log cubic": NODES + CUBIC + 'scale = "log"\ninitial = [1, 2, 7, 20]',
    "level ends": NODES + CUBIC + 'monotone = "increasing"\ninitial = [0, 0.5, 9, 10]',
}


def table(keys):
    return map_of("sd = 0\n" + keys)


@pytest.mark.parametrize("kind", ONE_TO_ONE)
def test_the_inverse_undoes_the_map(kind):
    chart = table(ONE_TO_ONE[kind])
    places = np.random.default_rng(0).uniform(0, 4, (20, 5))
    assert_allclose(chart.inverse(chart(places)), places, atol=1e-9)
    assert_allclose(chart.inverse(chart.values), chart.over["a"], atol=1e-12)
    assert isinstance(chart.inverse(chart(1.7)), float)
    assert chart.inverse([]).shape == (0,)
    assert np.isnan(chart.inverse([np.nan, chart(1)])).tolist() == [True, False]
    if kind != "level ends":
        assert_allclose(chart.inverse(chart([-0.5, 4.5])), [-0.5, 4.5])


@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
def test_a_cubic_map_has_an_inverse_just_where_scipy_finds_one_root(size):
    rng, answered = np.random.default_rng(1), 0
    for _ in range(15):
        values = np.cumsum(rng.normal(0.7, 1, 4))
        chart = table(f"{NODES}{CUBIC}initial = {(size * values).tolist()}")
        twin = CubicHermiteSpline(chart.over["a"], values, chart.slopes / size, extrapolate=False)
        for value in twin(rng.uniform(0, 4, 8)):
            if len(roots := twin.solve(value)) == 1:
                answered += 1
                assert chart.inverse(size * value) == pytest.approx(roots[0], abs=1e-9)
            else:
                with pytest.raises(InputError, match=f"no unique inverse.* a = {roots[0]:g}, {roots[1]:g}"):
                    chart.inverse(size * value)
    assert 30 < answered < 100


def test_a_map_that_turns_answers_for_the_values_that_it_takes_once():
    assert_allclose(table(NODES + "initial = [0, 4, 6, 3]").inverse([2, 6]), [0.5, 2.5])
    assert table("initial = [1, 2, 5]\nover.angle = [30, 120, 270]").inverse([1, 5]).tolist() == [30, 270]
    assert table(NODES + "initial = [0, 1, 2, 3]\nmin = 0").inverse(0) == 0


@pytest.mark.parametrize(
    ("keys", "value", "reason"),
    [
        (NODES + "initial = [0, 4, 6, 3]", [2, 5], "no unique inverse at 5: .* a = 1.75, 3$"),
        (NODES + "initial = [0, 4, 6, 3]", -1, "no unique inverse at -1: .* a = -0.25, 6$"),
        (NODES + "initial = [0, 4, 6, 3]", 7, "never takes the value 7; .* from 0 to 6"),
        (NODES + "initial = [0, 4, 4, 5]", 4, "a = 1, 2.5$"),
        (NODES + 'scale = "log"\ninitial = [1, 100, 100, 500]', 100, "a = 1, 2.5$"),
        (NODES + CUBIC + "initial = [0, 9, 10, 3]\nmax = 10", 10, "at its bound"),
        ("initial = [1, 2, 5]\nover.angle = [30, 120, 270]", 3, "angle = 170, 330$"),
        ("initial = [1, 2, 5]\nover.angle = [30, 120, 270]", 0, "never takes"),
        (ONE_TO_ONE["bounded"], 11, "never takes"),
        (ONE_TO_ONE["level ends"], 11, "never takes"),
        (ONE_TO_ONE["log"], 0, "never takes"),
        (ONE_TO_ONE["rising"], np.inf, "never takes"),
        ("initial = 1\nover = { a = [0, 1], b = [0, 1] }", 1, "only a map over one axis"),
    ],
)
def test_an_answer_that_is_not_unique_or_does_not_exist_is_an_error(keys, value, reason):
    with pytest.raises(InputError, match=reason):
        table(keys).inverse(value)
