import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline, RegularGridInterpolator
from scipy.optimize import minimize

from mapest.maps import monotone, priors
from mapest.maps.wear import Baseline, Use, measure_wear
from tests.rigs import CUBIC, FREE, LOG, MAPS, learned, map_of, rig


def test_a_map_of_four_axes_is_multilinear_within_and_beyond_its_nodes():
    plant = rig(MAPS["four axes"])
    chart, points = learned(plant).map("k", plant), np.random.default_rng(0).uniform(-1, 5, (100, 4))
    twin = RegularGridInterpolator(
        list(chart.over.values()), chart.values, bounds_error=False, fill_value=None
    )
    assert_allclose(chart(*points.T), np.minimum(twin(points), 2.5))
    assert chart.sd(0.5, 2, 1.5, 0.5) == pytest.approx(0.1 / 4)


def test_a_periodic_map_joins_its_last_node_to_its_first():
    chart = map_of("sd = 1\ninitial = [1, 2, 5]\nover.angle = [30, 120, 270]")
    assert_allclose(chart([330, -30, 0, 390, 30 - 1e-14]), [3, 3, 2, 1, 1])
    plant = rig(MAPS["periodic cubic"])
    cubic, x = learned(plant).map("k", plant), np.linspace(-400, 800, 99)
    ends = (np.append(column, column[0]) for column in (cubic.values, cubic.slopes))
    assert_allclose(cubic(x), CubicHermiteSpline([10, 100, 200, 300, 370], *ends, extrapolate="periodic")(x))


@pytest.mark.parametrize("interpolant", ["", CUBIC])
def test_smoothing_knows_no_seam(interpolant):
    keys = interpolant + "sd = 1\nslope_sd = 0.01\ncurvature_sd = 1e-4\nover.angle = [0, 90, 180, 270]\n"
    one, turned = map_of(keys + "initial = [4, 0, 0, 0]"), map_of(keys + "initial = [0, 0, 4, 0]")
    assert_allclose(np.roll(one.values, 2), turned.values)
    assert_allclose(one.node_sd, one.node_sd[0])
    assert one.values[3] > 0.1


def test_a_log_map_shows_the_files_numbers_and_interpolates_in_logs():
    chart = map_of('scale = "log"\ninitial = [1, 100]\nsd = [3, 20]\nover.a = [0, 2]')
    assert_allclose([chart.values, chart.node_sd, chart.sd([0, 2])], [[1, 100], [3, 20], [3, 20]])
    assert_allclose(chart([1, -2]), [10, 0.01])


@pytest.mark.parametrize("curvature", [0.5, 1e-9])
def test_fixed_nodes_pull_their_neighbours_and_never_move(curvature):
    keys = f"initial = [1, 0, 0, 7]\nsd = [0, 2, 3, 0]\ncurvature_sd = {curvature}\nover.a = [0, 1, 2, 3]"
    k = rig(keys).maps["k"]
    (z, Z), L = priors.prior(k), priors.smoothing(k)
    covariance = np.linalg.inv(np.diag([1 / 4, 1 / 9]) + L[1:3, 1:3])
    assert (z[0], z[3], Z[0].any(), Z[3].any()) == (1, 7, False, False)
    assert_allclose(z[1:3], -covariance @ L[1:3, [0, 3]] @ [1, 7])
    assert_allclose(Z[1:3, 1:3], covariance, atol=1e-8)


def test_the_slope_at_a_fixed_node_is_free():
    chart = map_of(CUBIC + "sd = [0, 0, 1]\nover.a = [0, 1, 2]")
    assert chart.sd(0) == 0 < chart.sd(0.5)


def test_smoothing_acts_along_the_axis_that_is_named():
    values = np.random.default_rng(0).normal(size=(2, 3, 2))
    over = "over = { a = [0, 1], b = [0, 1, 2], c = [0, 1] }"
    chart = map_of(f"sd = 1\ninitial = {values.tolist()}\nslope_sd.b = 1e-5\n{over}")
    assert_allclose(chart.values, values.mean(axis=1, keepdims=True) + 0 * values, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_monotone_projection_is_the_nearest_map_that_obeys(seed):
    random, grid = np.random.default_rng(seed), priors.grid_of(rig(MAPS["three axes"]).maps["k"])
    z, variances = random.normal(size=24), random.uniform(0.1, 2, 24)
    variances[9] = 0

    def rises(vector):
        cube = vector.reshape(grid.shape)
        return np.append(np.diff(cube, axis=0), -np.diff(cube, axis=1))

    rules = [{"type": "ineq", "fun": rises}, {"type": "eq", "fun": lambda v: v[9] - z[9]}]
    weights = 1 / np.where(variances, variances, 1)
    best = minimize(lambda v: weights @ (v - z) ** 2, 0 * z, constraints=rules, tol=1e-12).x
    result = monotone.project(z, variances, grid, {"a": 1, "b": -1})
    assert rises(result).min() >= 0
    assert result[9] == z[9]
    assert_allclose(result, best, atol=1e-5)
    assert_array_equal(monotone.project(result, variances, grid, {"a": 1, "b": -1}), result)


@pytest.mark.parametrize("keys", ["sd = 0", "sd = 5", "sd = 5\ncurvature_sd = 3"])
def test_a_monotone_cubic_does_not_overshoot_between_its_nodes(keys):
    chart = map_of(f'{CUBIC}{keys}\nmonotone = "decreasing"\ninitial = [9, 9, 1, 0.9]\nover.a = [0, 1, 2, 3]')
    assert np.diff(chart(np.linspace(-1, 4, 500))).max() < 1e-12


@pytest.mark.parametrize(("keys", "worn"), [(FREE, lambda z: 0.9 * z), (LOG, lambda z: z + np.log(0.9))])
def test_wear_is_in_the_maps_own_unit_and_leaves_fixed_nodes_out(keys, worn):
    plant = rig(keys.replace("sd = ", "sd = [0, 1, 1] # ") + "wear_alarm = 5\nover.a = [0, 1, 2]")
    memory = learned(plant)
    memory.covariance[:] /= 1e4
    before, baseline = memory.map("k", plant), memory.mean.copy()
    memory.mean[1:] = worn(baseline[1:])
    sd = np.ravel(before.internal[1])
    wear = measure_wear(
        plant.maps["k"], memory.mean, sd, Baseline(baseline, sd, np.ones(3)), Use(*np.ones((2, 3)))
    )
    assert (wear["percent"], wear["covered"]) == pytest.approx((10, 1))
    assert wear["sigmas"] > 3


def test_nodes_that_see_saw_around_a_resting_plant_are_not_worn():
    parameter = rig(FREE + "over.a = [0, 1]").maps["k"]
    sd, use = 0.7 * np.array(parameter.sd_values), np.array([3.0, 1.0])
    baseline = Baseline(np.array([10.0, 10.0]), sd, use)
    for mean, percent in (([12.0, 4.0], 0), ([11.0, 3.0], 10)):
        wear = measure_wear(parameter, np.array(mean), sd, baseline, Use(use, use))
        assert wear["percent"] == pytest.approx(percent, abs=1e-3)
