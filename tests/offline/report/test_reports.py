import numpy as np
import pytest

from mapest_sim.pump import Pump
from tests.browser import HOSTILE, TRAP, opened
from tests.support import CONFIG, cli, drive, pump_log, write_log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "out", "words"),
    [
        ("replay", "", ["nodes above 8.222 V of voltage were never visited", "rejected", "95% band"]),
        ("predict", "", ["That is the model's error", "residual"]),
        ("identify", "fitted.toml", ["says little about 2 node(s) of gain", "standard error", "95% band"]),
        ("tune", "tuned.toml", ["After tuning, sensor gauge: consistent", "rejected"]),
    ],
)
def test_a_report_is_one_file_with_figures_and_advice_and_keeps_markup_as_text(tmp_path, command, out, words):
    log = drive(Pump(), np.minimum(pump_log()["voltage"], 8))
    log["gauge"][1000] = 5
    (tmp_path / "plant.toml").write_text(HOSTILE, encoding="utf-8")
    cli(
        command,
        tmp_path / "plant.toml",
        write_log(tmp_path / "log.csv", log),
        "--out",
        tmp_path / "out" / out,
    )
    assert (
        "http"
        not in (tmp_path / "out" / "report.html")
        .read_text(encoding="utf-8")
        .replace("base64,", "\0")
        .split("\0")[0]
    )
    with opened((tmp_path / "out" / "report.html").as_uri(), width=390) as page:
        text = page.locator("body").text_content()
        assert [word for word in [*words, f"{TRAP}: ", f"gain ({TRAP})"] if word not in text] == []
        assert page.locator("svg").count() >= 2
        assert page.locator("script, img, b, link").count() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command", "words"),
    [
        ("compressor", "identify", "of the simulation"),
        ("reactions", "replay", "Posterior"),
        ("loop", "replay", "tau1"),
        ("actuator", "replay", "fault"),
    ],
)
def test_other_plants_get_their_own_figures(tmp_path, name, command, words):
    cli("sim", CONFIG / f"{name}.toml", "--samples", 1000, "--out", tmp_path / "log.csv")
    cli(
        command,
        CONFIG / f"{name}.toml",
        tmp_path / "log.csv",
        "--out",
        tmp_path / ("fit.toml" if command == "identify" else ""),
    )
    assert words in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_someone_elses_report_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    cli(
        "replay",
        CONFIG / "pump.toml",
        write_log(tmp_path / "log.csv", pump_log(samples=1)),
        "--out",
        tmp_path,
    )
    assert (tmp_path / "report.html").read_text() == "mine"
    assert (tmp_path / "mapest-report.html").exists()
