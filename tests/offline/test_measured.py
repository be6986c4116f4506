import pytest

from benchmarks import measured
from mapest.plant import Plant
from tests.support import CONFIG

pytestmark = pytest.mark.slow


def test_the_batterys_open_circuit_voltage_matches_the_pulse_test(data):
    assert measured.battery(data, "joint") <= 10


def test_the_smoothed_valve_map_is_no_worse_than_the_affine_curve(data):
    errors = measured.valve_tank(data)
    assert errors["smoothed map"] <= 31 < errors["free map"]
    assert Plant.load(CONFIG / "valve_tank.toml").maps["flow"].curvature_sd == errors["chosen curvature_sd"]


def test_the_engines_map_beats_a_constant_on_the_other_trip(data):
    errors = measured.engine(data)
    for direction in ("2018 to 2017", "2017 to 2018"):
        assert errors[f"map, {direction}"] < errors[f"constant, {direction}"]


def test_the_cascaded_tanks_are_predicted_better_with_a_map(data):
    errors = measured.cascaded_tanks(data)
    assert errors["map"] <= 0.25 < errors["no map"]
    assert Plant.load(CONFIG / "cascaded_tanks.toml").maps["outlet"].shape == (errors["chosen nodes"],)


def test_the_stiff_house_is_identified_as_well_as_by_least_squares(data):
    assert measured.house(data) <= 0.55
    assert measured.house(data, rough=True) <= 0.55
    for beside_the_log in data.glob("house/first_guess.toml"):
        assert measured.fitted_error(Plant.load(beside_the_log), data / "house/log.csv", 160, 232) <= 0.55


def test_the_dryer_with_its_learned_dead_time_is_predicted_within_a_percent_of_least_squares(data):
    assert measured.dryer(data) <= 1.01 * measured.dryer_by_least_squares(data)
