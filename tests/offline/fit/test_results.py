"""What identify makes of a fit, and of the kinds of map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest.offline.fit.identify import Identified
from mapest.offline.fit.information import describe_information
from mapest.offline.fit.model import Model
from mapest.offline.fit.refine import Fit
from mapest.offline.fit.rewrite import rewrite
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.plant.curves import self_contained
from tests.rigs import CUBIC, LOG, rig_text
from tests.support import cli_json, write_log

CURVE = "a,k,k_slope\n0,1,1\n1,2,1\n2,3,1\n"


def plant_in(folder, keys):
    (folder / "k.csv").write_text(CURVE)
    (folder / "rig.toml").write_text(rig_text(keys))
    return Plant.load(folder / "rig.toml")


def fitted(plant, unknowns):
    model = Model(plant, on_steps(plant, Batch(np.arange(9.0), dict.fromkeys(plant.signals, np.ones(9)))))
    return Identified(model, None, [], Fit(np.array(unknowns), np.diag((0.01 * (model.sd > 0)) ** 2)), True)


def test_a_log_parameter_is_reported_and_written_in_its_own_unit(tmp_path):
    result = fitted(plant := plant_in(tmp_path, LOG), [np.log(40)])
    assert result.values("k", result.fit.unknowns) == pytest.approx(40)
    assert result.standard_errors("k") == pytest.approx(0.4, rel=1e-3)
    rewrite(plant, result.changes(), tmp_path / "out.toml")
    k = Plant.load(tmp_path / "out.toml").plain["k"]
    assert (k.initial, k.sd) == (40, 60)


def test_a_fixed_node_keeps_its_digits_and_is_not_called_uninformed(tmp_path):
    plant = plant_in(tmp_path, 'scale = "log"\ninitial = 1.23456789012\nsd = [0, 1]\nover.a = [0, 1]')
    result = fitted(plant, np.log([1.23456789012, 5]))
    found = describe_information(result.model, result.fit)["parameters"]["k"]
    assert found["uninformed_nodes"] == []
    assert found["sd_ratio"] == pytest.approx(0.01 / result.model.sd[1])
    rewrite(plant, result.changes(), tmp_path / "out.toml")
    assert Plant.load(tmp_path / "out.toml").maps["k"].initial == [1.23456789012, 5]


@pytest.mark.parametrize(
    "form",
    ['initial = { file = "k.csv" }', 'initial.file = "k.csv"', '[parameters.NAME.initial]\nfile = "k.csv"'],
)
def test_a_fitted_curve_file_becomes_numbers_and_a_table_is_still_found(tmp_path, form):
    keys = f'{CUBIC}scale = "log"\nsd = 1\n{form.replace("NAME", "k")}\n'
    plant = plant_in(tmp_path, f"{keys}[parameters.sheet]\nsd = 0\n{form.replace('NAME', 'sheet')}")
    result = fitted(plant, [*np.log([2, 4, 8]), 0.5, 0.5, 0.5])
    rewrite(plant, result.changes(), out := tmp_path / "new" / "folder" / "out.toml")
    after = Plant.load(out)
    assert after.data["parameters"]["sheet"]["initial"] == {"file": "../../k.csv"}
    assert after.maps["k"].axes == {"a": [0, 1, 2]}
    assert_allclose([after.maps["k"].initial, after.maps["k"].slopes], [[2, 4, 8], [1, 2, 4]])


def test_a_plant_can_be_rebuilt_where_its_curve_files_are_absent(tmp_path):
    plant = plant_in(tmp_path, CUBIC + 'sd = 1\ninitial.file = "k.csv"')
    (tmp_path / "k.csv").unlink()
    k = Plant(self_contained(plant.data, plant.file), plant.path).maps["k"]
    assert (k.axes, k.initial, k.slopes) == ({"a": [0, 1, 2]}, [1, 2, 3], [1, 1, 1])


@pytest.mark.slow
def test_an_identified_map_keeps_its_fixed_node_and_its_direction(tmp_path):
    plant_in(tmp_path, 'initial.file = "k.csv"\nsd = [0, 5, 5]\nmonotone = "increasing"')
    a = np.tile([0.0, 1.0, 2.0], 100)
    log = dict.fromkeys(["b", "c", "d", "angle"], 0 * a) | {
        "a": a,
        "heat": a,
        "y": np.tile([1, 4.1, 3.9], 100),
    }
    log["y"] = log["y"] + np.random.default_rng(0).normal(0, 0.1, 300)
    files = tmp_path / "rig.toml", write_log(tmp_path / "log.csv", log)
    fit = cli_json("identify", *files, "--out", tmp_path / "out" / "fit.toml")
    first, second, third = Plant.load(tmp_path / "out" / "fit.toml").maps["k"].initial
    assert (first, fit["standard_errors"]["k"][0]) == (1, 0)
    assert second == third == pytest.approx(4, abs=0.03)
