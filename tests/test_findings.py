"""Fit and findings in the manual and in the offline commands."""

import re

import numpy as np
from numpy.testing import assert_array_equal

from mapest.findings import MISFITS, NOTES
from mapest.kernels.protection.records import FAILED, TRUST_STATES, VERDICTS
from mapest.methods.health import DOUBTS, TROUBLE
from mapest.offline.logs import Log
from tests.support import CONFIG, ROOT, cli, cli_json, plant, pump_log, write_log


def test_the_manual_lists_exactly_the_codes_in_the_source():
    files = [*(ROOT / "service").rglob("*.py"), *(ROOT / "drivers").rglob("*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    codes = {*re.findall(r'Finding\(\s*"(\w+)"', source), *MISFITS, *NOTES}
    codes |= set(re.findall(r'"(input_\w+)",\s*work\.', source))
    codes |= {"unpredictable" if verdict == FAILED else VERDICTS[verdict] for verdict in TROUBLE}
    codes |= {TRUST_STATES[state] for state in DOUBTS}
    page = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)` \|", page[page.index("\n## ") :], re.M)
    assert sorted(listed) == sorted(codes)


def test_replay_names_a_dead_time_in_its_summary_and_report(tmp_path):
    log = pump_log(samples=6000)
    write_log(tmp_path / "log.csv", {"voltage": log["voltage"][3:], "gauge": log["gauge"][:-3]})
    command = "replay", CONFIG / "pump.toml", tmp_path / "log.csv", "--out", tmp_path / "out"
    summary = cli_json(*command)
    assert summary["fit"] == "poor"
    (delay,) = (found for found in summary["findings"] if found["code"] == "delay")
    assert f"{delay['text']} [delay]" in cli(*command).output
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The fit is poor" in report
    assert report.count(delay["text"]) == 1
    assert "run mapest tune" not in report


def test_check_recommends_joint_for_a_map_over_an_unmeasured_state(tmp_path):
    text = (CONFIG / "battery.toml").read_text(encoding="utf-8").replace("over.ah", "over.v1", 1)
    (tmp_path / "battery.toml").write_text(text, encoding="utf-8")
    warnings = cli_json("check", tmp_path / "battery.toml", "--method", "dual")["warnings"]
    assert any('method = "joint"' in warning for warning in warnings)


def test_a_log_tells_a_bad_input_from_an_unchanged_one(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "t,voltage,voltage quality,gauge,gauge quality\n"
        "0,5,Good,0.3,Good\n1,0,Bad,0.3,Good\n2,,Bad,0.3,Bad\n3,,,0.3,Good\n4,6,Good,0.3,Good\n"
    )
    (batch,) = Log(path, plant()).batches()
    assert_array_equal(batch.values["voltage"], [5, np.inf, np.inf, np.nan, 6])
    assert_array_equal(batch.values["gauge"], [0.3, 0.3, np.nan, 0.3, 0.3])
