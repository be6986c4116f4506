"""The history's file and its command, without a daemon."""

import csv
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from mapest import InputError
from mapest.errors import MapestError
from mapest.history import Writer, layout, read
from tests.support import PUMP, ROOT, cli, cli_json, plant, pump_estimator, pump_log

START, DAY = 1.8e9, 86400
FIXTURE = ROOT / "tests/fixtures/format-1.history"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "pump.toml").write_text(PUMP, encoding="utf-8")
    return tmp_path / "pump.checkpoint.history"


def write_sample(path):
    writer = Writer(path)
    chart = {"name": "gain", "over": {"u": [0, 1], "w": [5, 6, 7]}, "sd": [[0.1] * 3] * 2}
    writer.event(START, "start", "started")
    writer.event(START + 1, "finding", "=worn\x1b", code="wear", signal="gain", alarm=True, since=START + 1)
    writer.event(START + 1, "retune", "a: 1 -> 2", key="a", old=-1, new=[2, 3])
    for k in range(3):
        writer.maps(START + 40 * DAY * k, [chart | {"values": [[1, 2, 3], [4, 5, 6 + k]]}])
        writer.point(START + 10 * k, {"level": k}, {"level": np.nan}, {"gain": 2.5} if k else {})
    writer.note("standing", START, {"findings": [{"code": "wear"}]})
    writer.close()


def texts(path, **options):
    return [event["text"] for event in read(path, **options)["events"]]


def test_format_1_is_read_and_continued(path, tmp_path):
    shutil.copy(FIXTURE, path)
    write_sample(tmp_path / "new.history")
    assert (found := read(path)) == read(tmp_path / "new.history")
    assert found["trend"] == {
        "time": [START, START + 10, START + 20],
        "values": {"level": [0, 1, 2]},
        "sd": {"level": [None] * 3},
        "wear": {"gain": [None, 2.5, 2.5]},
    }
    assert read(path, points=2)["trend"]["values"] == {"level": [0, 2]}
    assert [chart["values"][1][2] for chart in read(path, since=START + DAY)["maps"]["gain"]] == [7, 8]
    with closing(Writer(path)) as writer:
        assert writer.noted("standing") == {"findings": [{"code": "wear"}]}
        writer.event(START + 1, "stop", "stopped")
    assert texts(path, events=2) == ["a: 1 -> 2", "stopped"]


def test_maps_thin_out_with_age_and_a_wrong_clock_wipes_nothing(path):
    chance, end = np.random.default_rng(0), START + 365 * DAY
    with closing(Writer(path)) as writer:
        for now in [*np.arange(START, end, 3600).tolist(), 4e9, 100.0]:
            writer.maps(now, [{"name": "gain", "values": chance.random(10).tolist()}])
            if now % (DAY / 2) == 0:
                writer.commit()
    times = np.array([chart["time"] for chart in read(path)["maps"]["gain"]])[1:-1]
    assert (times[0], times[-1]) == (START, end - 3600)
    assert len(times) < 600
    assert (np.diff(times) <= np.clip((end - times[:-1]) / 20, 3600, 22 * DAY)).all()


def test_a_flood_of_findings_pushes_out_no_command_and_no_alarm(path):
    with closing(Writer(path)) as writer:
        writer.event(START, "command", "froze")
        writer.event(START, "finding", "worn", code="wear", alarm=True)
        for k in range(1000):
            writer.event(START + k, "finding", f"{k:9000}", code="missing")
            if k % 50 == 0:
                writer.commit()
    kept = texts(path)
    assert (kept[:2], int(kept[-1])) == (["froze", "worn"], 999)
    assert path.stat().st_size < 3e6
    assert 2 * sum(size for shelves in layout.ROOM.values() for _, size in shelves) < layout.MOST_BYTES


def test_rows_wait_while_the_disk_is_full(path):
    with closing(Writer(path)) as writer:
        writer.commit()
        writer._db.execute("PRAGMA max_page_count = 1")
        writer.event(START, "command", "x" * 9000)
        with pytest.raises(MapestError, match="disk is full"):
            writer.commit()
        assert texts(path) == []
        writer._db.execute("PRAGMA max_page_count = 1000")
    assert texts(path) == ["x" * 9000]


@pytest.mark.parametrize(
    ("damage", "least"), [("page", 900), ("end", 13 * 27), ("header", 0), ("removed", 0)]
)
def test_a_damaged_file_is_set_aside_and_what_can_be_read_is_kept(path, damage, least):
    """A page holds 27 of these events, and the first 20 pages have over 13 such pages."""
    with closing(Writer(path)) as writer:
        for k in range(1000):
            writer.event(START + k, "command", f"{k:100}")
    whole, at = path.read_bytes(), 20 * 4096 * (damage != "header")
    path.write_bytes(whole[:at] + (b"\xff" * 4096 + whole[at + 4096 :]) * (damage != "end"))
    with pytest.raises(MapestError, match="is damaged"):
        read(path)
    with closing(Writer(path)) as writer:
        if damage == "removed":
            writer.commit()
            path.unlink()
        writer.event(START + 1000, "start", "started")
    assert len(texts(path)) > least
    assert texts(path)[-1] == "started"
    assert any(file.name in writer.set_aside for file in path.parent.glob("*.damaged-*"))


@pytest.mark.parametrize("kind", ["text", "database", "newer"])
def test_a_file_that_is_not_this_history_is_left_alone(tmp_path, kind):
    path = tmp_path / "file"
    if kind == "text":
        path.write_text(PUMP, encoding="utf-8")
    else:
        if kind == "newer":
            shutil.copy(FIXTURE, path)
        with closing(sqlite3.connect(path)) as db:
            db.executescript("CREATE TABLE theirs (x); PRAGMA user_version = 2")
    before = path.read_bytes()
    for use in (Writer(path).close, lambda: read(path)):
        with pytest.raises(MapestError, match=r"not a database|another program's|newer mapest"):
            use()
    assert path.read_bytes() == before


def test_the_command_prints_and_exports(path):
    file, out = path.with_name("pump.toml"), path.with_name("out")
    assert cli_json("history", file)["events"] == []
    write_sample(path)
    assert cli_json("history", file) == read(path)
    assert len(cli_json("history", file, "--since", "2027-02-01")["maps"]["gain"]) == 2
    assert "--since" in cli("history", file, "--since", "01/02/2027", status=2).output
    assert "alarm   =worn? [wear]" in cli("history", file).output
    cli("history", file, "--out", out)
    events, nodes, trend = (
        list(csv.DictReader((out / name).read_text().splitlines()))
        for name in ("events.csv", "map-gain.csv", "trend.csv")
    )
    assert (events[1]["text"], events[2]["old"], events[2]["new"]) == ("'=worn\x1b", "-1", "[2, 3]")
    assert [nodes[-1][key] for key in ("u", "w", "gain", "gain_sd")] == ["1", "7", "8", "0.1"]
    assert list(trend[1].values()) == ["2027-01-15T08:00:10.000+00:00", "1", "", "2.5"]


def test_where_the_history_is():
    assert plant().history_path.name == "pump.checkpoint.history"
    assert plant(service__history="a.db", service__state=None).history_path.name == "a.db"
    assert plant(service__history=False).history_path is plant(service__state=None).history_path is None
    for wrong in ("", "pump.checkpoint", 3):
        with pytest.raises(InputError, match=r"service\.history"):
            plant(service__history=wrong)


def test_health_says_since_when_a_finding_has_stood():
    learner, row = pump_estimator(), {name: pump_log()[name][0] for name in ("voltage", "gauge")}
    seen = []
    for t, command in enumerate((learner.freeze, int, learner.resume, learner.freeze), 100):
        learner.step(row, t)
        command()
        seen.append([found["since"] for found in learner.health()["findings"] if found["code"] == "frozen"])
    assert seen == [[100], [100], [], [103]]
