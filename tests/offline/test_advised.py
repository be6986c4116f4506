"""The tools for logs, on a plant with an output, a feedforward and a set point that only those use."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest.errors import InputError
from mapest.offline.logs import Log, LogOptions
from tests.support import ADVISED, PUMP, cli, cli_json, plant, pump_log, read_table, write_log


def a_log(folder, samples=600, **more):
    log = {name: pump_log(samples=samples)[name] for name in ("voltage", "gauge")}
    return write_log(folder / "log.csv", log | {name: np.full(samples, v) for name, v in more.items()})


def a_plant(folder, text=ADVISED):
    (path := folder / "plant.toml").write_text(text, encoding="utf-8")
    return path


def write_rows(path, rows):
    if path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return path
    book = openpyxl.Workbook()
    for sheet, content in ((book.active, [["note", "n"], ["a", 1]]), (book.create_sheet("data"), rows)):
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("per_tag", [False, True])
def test_a_log_may_lack_the_set_point_and_nothing_else(tmp_path, ending, per_tag):
    def read(options=None, **values):
        rows = [["t", *values], *([t, *values.values()] for t in range(5))]
        if per_tag:
            rows = [["t", "tag", "value"], *([t, *item] for t in range(5) for item in values.items())]
        return Log(write_rows(tmp_path / f"log.{ending}", rows), plant(ADVISED), options)

    assert np.nanmax(read(setpoint=0.5, voltage=4, gauge=0.25).whole().values["setpoint"]) == 0.5
    log = read(voltage=4, gauge=0.25)
    assert np.isnan(log.whole().values["setpoint"]).all()
    assert np.nanmax(log.whole().values["gauge"]) == 0.25
    assert any('there is no "setpoint"' in note for note in log.notes)
    with pytest.raises(InputError, match=r'has no \w+ "gauge"'):
        read(voltage=4, other=1)
    with pytest.raises(InputError, match=r'has no \w+ "SP"'):
        read(LogOptions(columns={"setpoint": "SP"}), voltage=4, gauge=0.25)


@pytest.mark.parametrize("above", ["sep=,", "Pump 3\nExported today\n", ",measured,"])
def test_a_log_without_the_set_point_may_have_lines_above_its_header(tmp_path, above):
    (path := tmp_path / "log.csv").write_text(
        f"{above}\nt,voltage,gauge\n0,4.5,0.2\n1,5.5,0.21\n2,6.5,0.22\n"
    )
    assert Log(path, plant(ADVISED)).whole().values["voltage"].tolist() == [4.5, 5.5, 6.5]


def numbers(result):
    if isinstance(result, dict | list):
        return [
            n for part in (result.values() if isinstance(result, dict) else result) for n in numbers(part)
        ]
    return [result] if isinstance(result, float) else []


@pytest.mark.parametrize("command", ["check", "predict", "identify", "tune"])
def test_a_fit_is_the_same_as_without_them(tmp_path, command):
    out = () if command == "check" else ("--out", tmp_path / ("out" if command == "predict" else "out.toml"))
    plain = cli_json(command, a_plant(tmp_path, PUMP), a_log(tmp_path), *out)
    for more in ({}, {"setpoint": 0.3}):
        advised = cli_json(command, a_plant(tmp_path), a_log(tmp_path, **more), *out)
        assert advised.get("warnings") == plain.get("warnings")
        assert numbers(plain)
        assert_allclose(numbers(advised), numbers(plain), rtol=1e-6)


@pytest.mark.slow
def test_commissioning_keeps_them(tmp_path):
    cli("commission", a_plant(tmp_path), a_log(tmp_path), "--budget", 5, "--out", tmp_path / "ready.toml")
    ready = plant((tmp_path / "ready.toml").read_text(encoding="utf-8")).file
    assert (ready.outputs, ready.feedforward) == (
        plant(ADVISED).file.outputs,
        plant(ADVISED).file.feedforward,
    )


def test_check_lists_them_and_a_feedforward_has_the_unit_of_its_input(tmp_path):
    assert "outputs:    flow\n  feedforward: drive\n" in cli("check", a_plant(tmp_path)).stdout
    assert (plant(ADVISED).units["drive"], plant(ADVISED, feedforward__drive__unit="%").units["drive"]) == (
        "V",
        "%",
    )


@pytest.mark.parametrize(
    ("changes", "optional"),
    [
        ({"expressions__half": "setpoint / 2", "feedforward__drive__at": "half"}, {"setpoint"}),
        ({"parameters__gain__learn_when": "setpoint > 0"}, set()),
        ({"parameters__gain__over": {"setpoint": [0, 1]}}, set()),
        ({"outputs__miss__value": "level - setpoint", "sensors__gauge__reads": "miss"}, set()),
    ],
)
def test_only_an_input_that_the_model_does_not_need_is_optional(changes, optional):
    assert plant(ADVISED, **changes).advisory_inputs == optional


def test_a_replay_writes_and_draws_them(tmp_path):
    setpoint = np.repeat([np.nan, 0.3, 0.001, 0.2], 150)
    cli(
        "replay",
        a_plant(tmp_path),
        a_log(tmp_path, setpoint=setpoint),
        "--smooth",
        "--out",
        tmp_path / "with",
    )
    table = read_table(tmp_path / "with/estimates.csv")
    assert_allclose(table["flow"], table["gain"] * pump_log(samples=600)["voltage"], rtol=1e-6)
    assert_allclose(table["flow_smooth"], table["gain_smooth"] * pump_log(samples=600)["voltage"], rtol=1e-3)
    assert (table["flow_smooth_sd"] > 0).all()
    assert table["drive_sd"][-1] > 0
    page = (tmp_path / "with/report.html").read_text(encoding="utf-8")
    assert all(
        words in page for words in ("flow (mL/s)", "drive (V)", "smoothed", ">unreachable<", ">unsolved<")
    )
    cli("replay", tmp_path / "plant.toml", a_log(tmp_path), "--out", tmp_path / "without")
    assert_array_equal(read_table(tmp_path / "without/estimates.csv")["flow"], table["flow"])
