import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.methods.test_departure import BASELINE, END, FAULT, MENDED, TANK, run, tank_log, watching
from tests.support import cli, read_table, write_log


def replay(folder, *options, text=TANK + "wear_alarm = 20\n", status=0):
    (folder / "tank.toml").write_text(text)
    log = write_log(folder / "log.csv", tank_log())
    return cli("replay", folder / "tank.toml", log, "--out", folder, *options, status=status)


def test_replay_sets_a_baseline_and_reports_wear_and_departure(tmp_path):
    summary = json.loads(replay(tmp_path, "--baseline-at", BASELINE, "--json").stdout)
    table, library = read_table(tmp_path / "estimates.csv"), watching(tank_log())
    assert np.isnan([table[f"k.{key}"][:BASELINE] for key in ("wear", "departure", "departure_alarm")]).all()
    assert_allclose(table["k.departure"][FAULT + 99], run(library, tank_log(), BASELINE, FAULT + 100)[0])
    assert_allclose(table["k.wear"][FAULT + 100], library.map("k").wear["percent"])
    ((start, end),) = summary["alarms"]["k.departure_alarm"]
    assert FAULT < start < FAULT + 30 and MENDED < end < MENDED + 30
    assert_array_equal(np.flatnonzero(table["k.departure_alarm"] == 1), np.arange(start, end))
    assert summary["alarms"]["k.wear_alarm"] == [] and not summary["wear"]["k"]["departure"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("Change from the baseline: k", "wear (%)", "departure (%)"))


def test_a_baseline_leaves_the_estimates_as_they_are(tmp_path):
    assert "no_baseline" in replay(tmp_path, "--smooth").stdout
    without = read_table(tmp_path / "estimates.csv")
    assert (
        "departure_alarm of k sounded once" in replay(tmp_path, "--smooth", "--baseline-at", BASELINE).stdout
    )
    table = read_table(tmp_path / "estimates.csv")
    for name, column in without.items():
        assert_array_equal(table[name], column)


@pytest.mark.parametrize("row", [-1, END])
def test_a_row_outside_the_log_is_refused(tmp_path, row):
    assert "--baseline-at" in replay(tmp_path, "--baseline-at", row, status=2).stderr
    assert not (tmp_path / "estimates.csv").exists()
