"""The rules that all drivers share, one by one, on a Modbus device."""

import os

import pytest

from mapest_drivers import writeback
from tests.drivers.rig import MAP, STALE, Rig
from tests.support import cli, wait_for

pytestmark = pytest.mark.slow


def test_a_memory_that_is_lost_unnoticed_is_filled_again(tmp_path, monkeypatch):
    assert writeback.REFRESH < 10
    monkeypatch.setattr(writeback, "REFRESH", 0.5)
    with Rig("modbus", tmp_path) as rig:
        rig.until_well()
        rig.daemon.sends_maps = False
        rig.server.wipe()
        assert rig.until_well()["level"][0] > 0


@pytest.mark.parametrize("kinds", [{"read"}, {"write"}, {"read", "write"}])
def test_after_a_declined_request_the_first_heartbeat_finds_all_written(tmp_path, monkeypatch, kinds):
    monkeypatch.setattr(writeback, "REFRESH", 1e9)
    with Rig("modbus", tmp_path) as rig:
        rig.until_well()
        rig.server.decline(kinds)
        rig.until(lambda _: not rig.beats_within(STALE))
        rig.server.wipe()
        rig.server.decline(set())
        assert rig.until(bool)["gain_map"] == MAP


def test_no_heartbeat_comes_before_the_first_map(tmp_path):
    (rig := Rig("modbus", tmp_path)).daemon.sends_maps = False
    with rig:
        rig.until(lambda _: rig.server.held()["level"][0] > 10)
        assert rig.server.held()["heartbeat"] == [0]
        rig.daemon.sends_maps = True
        assert rig.until(bool)["gain_map"] == MAP


@pytest.mark.parametrize("watched", [True, False])
@pytest.mark.parametrize("exception", [4, 11])
def test_a_device_that_fails_every_read_is_told_stale(tmp_path, exception, watched):
    with Rig("modbus", tmp_path, exception=exception, watched=watched) as rig:
        rig.until_well()
        rig.server.decline({"read"})
        rig.until_status(2)
        assert not rig.beats_within(2 * STALE)
        rig.server.decline(set())
        rig.until_well()


def test_a_program_that_stops_or_has_never_run_gets_no_heartbeat(tmp_path, caplog):
    with Rig("modbus", tmp_path) as rig:
        rig.until_well()
        rig.running = False
        rig.until_status(2)
        assert not rig.beats_within(STALE)
    assert "modbus.alive has not changed for 0.4 s" in caplog.text
    assert "nothing shows whether" not in caplog.text
    (rig := Rig("modbus", tmp_path)).turn()
    rig.running = False
    with rig:
        assert not rig.beats_within(2 * STALE)
        rig.running = True
        rig.until_well()


def test_writing_without_alive_is_warned_of(tmp_path, caplog):
    with Rig("modbus", tmp_path, watched=False) as rig:
        rig.until_well()
    assert caplog.text.count("nothing shows whether the PLC's program runs") == 1


@pytest.mark.parametrize(
    ("alive", "problem"),
    [
        ("{ node = 'i=1' }", "modbus.alive.register: is missing"),
        ("102", "modbus.alive.type: is missing"),
        ("{ register = 102, bit = 0 }", "would overwrite modbus.alive"),
    ],
)
def test_a_wrong_alive_is_named(tmp_path, alive, problem):
    with Rig("modbus", tmp_path, watched=False):
        (path := tmp_path / "bridge.toml").write_text(f"{path.read_text()}modbus.alive = {alive}")
        assert problem in cli("bridge", path, "--probe", status=2).stderr


@pytest.mark.parametrize(("flags", "variable"), [((), "NOTIFY_SOCKET"), (("--retry",), "UNUSED")])
def test_a_service_waits_for_a_tag_that_is_not_loaded_yet(daemon, flags, variable):
    rig = Rig("modbus", daemon.folder / "rig", exception=2)
    rig.server.decline({"read"})
    path, log = daemon.folder / "rig" / "bridge.toml", daemon.folder / "log"
    path.write_text(path.read_text().replace("pump.toml", str(daemon.path)))
    assert daemon.beside("bridge", path).wait(120) == 2
    with log.open("w") as file:
        bridge = daemon.beside("bridge", path, *flags, stderr=file, env=os.environ | {variable: str(log)})
    wait_for(lambda: "illegal data address" in log.read_text())
    rig.server.decline(set())
    wait_for(lambda: not rig.turn() and "runs again" in log.read_text())
    assert bridge.poll() is None
    rig.server.close()
