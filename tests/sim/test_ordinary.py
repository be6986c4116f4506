"""The population of ordinary plants. No estimator runs here."""

import tomllib

import numpy as np
import pytest

from mapest_sim.ordinary import FAMILIES, FAULTS, REGIMES, STRUCTURAL_FLAWS, break_sensor, draw


def clean(family, **options):
    return draw(family, 1, **{"steps": 2000, "regime": "busy", "flaws": (), **options})


def same_logs(one, other):
    return one.keys() == other.keys() and all(np.array_equal(one[n], other[n], equal_nan=True) for n in one)


def test_a_seed_always_gives_the_same_plant_and_another_seed_another():
    one, again, other = (draw("oven", seed, steps=500) for seed in (3, 3, 9))
    assert one.text == again.text != other.text
    assert same_logs(one.log, again.log)
    assert not same_logs(one.log, other.log)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_file_states_the_equations_that_are_simulated(name):
    plant = clean(name, steps=200)
    family, file = plant.family, tomllib.loads(plant.text)
    at = {key: values[-1] for key, values in plant.actual.items()}
    at |= {m.name: m.curve(*(at[axis.name] for axis in m.axes)) for m in family.maps}
    at |= {**file["constants"], **family.parameters}

    def worked_out(table, key):
        return [eval(entry[key].replace("^", "**"), {}, at) for entry in file.get(table, {}).values()]

    point = [at[s.name] for s in family.states], [at[i.name] for i in family.inputs], [1.0, 1.0]
    assert worked_out("states", "rate") == pytest.approx(list(family.rates(*point)))
    assert worked_out("sensors", "reads") == pytest.approx(list(family.readings(*point)))
    for key, text in file.get("expressions", {}).items():
        assert eval(text, {}, at) == pytest.approx(at[key])


@pytest.mark.parametrize("name", FAMILIES)
def test_every_way_of_running_keeps_a_plant_about_its_maps_nodes(name):
    for seed in range(len(REGIMES)):
        plant = draw(name, seed, steps=2000)
        assert all(len(column) == 2000 for column in plant.log.values())
        for entry in plant.family.maps:
            for axis, points in zip(entry.axes, plant.visited[entry.name], strict=True):
                assert axis.low - 0.1 * axis.width < points.min(), plant.label
                assert points.max() < axis.high + 0.1 * axis.width, plant.label


@pytest.mark.parametrize("name", FAMILIES)
def test_a_steady_plant_has_settled_when_its_log_begins(name):
    plant = clean(name, regime="steady")
    axis = plant.family.maps[0].axes[0]
    assert np.std(plant.actual[axis.name]) < 0.02 * axis.width


def test_a_controller_passes_the_sensors_noise_on_to_its_input():
    plant = clean("oven", regime="steady")
    noise = plant.log["control"] - plant.actual["celsius"]
    assert np.corrcoef(noise[:-1], plant.log["power"][1:])[0, 1] < -0.8


def test_small_flaws_show_in_the_log():
    def noise(*flaws):
        plant = clean("feeder", flaws=flaws)
        return plant.log["weigher"] - plant.actual["flow"]

    assert np.std(noise()) == pytest.approx(0.15, rel=0.05)
    assert np.std(noise("misstated noise")) != pytest.approx(0.15, rel=0.05)
    assert np.mean(np.isnan(noise("dropouts"))) == pytest.approx(0.01, abs=0.006)
    assert np.corrcoef(noise("coloured noise")[1:], noise("coloured noise")[:-1])[0, 1] > 0.7
    assert np.diff(np.unique(clean("feeder", flaws=["rounding"]).log["weigher"])).min() == pytest.approx(0.3)
    noisy = clean("feeder", flaws=["input noise"])
    assert 0.15 < np.std(noisy.log["rpm"] - noisy.actual["rpm"]) < 1.6
    straying = clean("feeder", flaws=["straying"]).actual["flow"] / clean("feeder").actual["flow"]
    assert 0.001 < np.std(straying) < 0.03


@pytest.mark.parametrize("kind", STRUCTURAL_FLAWS)
def test_a_structural_flaw_changes_the_log_or_the_file_of_every_family(kind):
    for name in FAMILIES:
        sound, flawed = clean(name, steps=400), clean(name, steps=400, structural=kind)
        assert flawed.structural.kind == kind
        assert all(np.isfinite(values).all() for values in flawed.actual.values())
        assert same_logs(sound.log, flawed.log) == (kind == "wrong constant")
        assert kind != "wrong constant" or sound.text != flawed.text


def test_a_dead_time_is_as_long_as_asked():
    plant = clean("weir", structural="input delay", size=40.0)
    assert np.array_equal(plant.actual["inflow"][4:], plant.log["inflow"][:-4])


def test_the_truth_follows_a_change_halfway():
    sound, changed = clean("feeder"), clean("feeder", structural="change", size=0.2)
    ratio = changed.actual["flow"] / sound.actual["flow"]
    assert ratio[:1000] == pytest.approx(1)
    assert ratio[1100:] == pytest.approx(0.8, abs=0.005)
    assert changed.truth["fill"] == pytest.approx(0.8 * sound.truth["fill"])


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_hits_the_first_sensor_for_a_while_and_nothing_else(kind):
    plant = clean("oven")
    fault = break_sensor(plant, kind)
    hit = np.flatnonzero(fault.log["control"] != plant.log["control"])
    assert 800 <= fault.start <= hit[0] <= hit[-1] < fault.stop < 1500
    assert same_logs(fault.log | {"control": plant.log["control"]}, plant.log)


@pytest.mark.parametrize("options", [{"regime": "odd"}, {"flaws": ["odd"]}, {"structural": "odd"}])
def test_an_unknown_choice_is_refused(options):
    with pytest.raises(ValueError, match="'odd' is not one of"):
        draw("fan", 0, **options)
