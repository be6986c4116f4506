"""What is written back, and when. The device is a stand-in here; the chaos test has real ones."""

import pytest

from mapest.protocol.messages import typed
from mapest_drivers.config import Config
from mapest_drivers.device_clock import DeviceClock
from mapest_drivers.driver import Declined, Mistake, Refused
from mapest_drivers.writeback import WriteBack
from tests.drivers.rig import CHART
from tests.support import ADVISED, PUMP

TAGS = ("level", "status", "heartbeat", "gain_map")


class Device:
    HOLDS, altered = True, frozenset()

    def __init__(self):
        self.tags, self.writes, self.declines = {}, [], {}

    def number_type(self, name):
        return "float32"

    def write(self, name, raw):
        if name in self.declines:
            raise self.declines[name](f"write.{name}: no")
        self.tags[name] = raw[0]
        self.writes.append(name)


@pytest.fixture
def writeback(tmp_path):
    (tmp_path / "pump.toml").write_text(PUMP, encoding="utf-8")
    lines = (f'write.{name} = {{ register = {2 * i}, type = "float32" }}' for i, name in enumerate(TAGS))
    (tmp_path / "bridge.toml").write_text(
        'plant = "pump.toml"\nmodbus.host = "127.0.0.1"\n' + "\n".join(lines)
    )
    return WriteBack(Config(tmp_path / "bridge.toml"))


def estimate(writeback, device, now, t=0.0, age=0.0):
    body = {"t": t, "seq": 0, "status": "ok", "values": {"level": 0.5}, "sd": {}, "age": age}
    writeback.hear(typed("state", body), now)
    writeback.flush(device, now)
    return device.tags.get("status")


def test_a_declined_status_is_written_again_until_it_is_taken(writeback):
    device = Device()
    assert estimate(writeback, device, 0) == 0
    device.declines = {"status": Declined}
    writeback.flush(device, 10)
    device.declines = {}
    writeback.flush(device, 10.01)
    assert device.tags["status"] == 2


def test_a_refused_tag_is_a_mistake_only_if_it_has_never_worked(writeback):
    device = Device()
    device.declines = {"level": Declined}
    assert estimate(writeback, device, 0) == 0
    device.declines = {"level": Refused}
    with pytest.raises(Mistake):
        estimate(writeback, device, 0)
    device.declines = {}
    estimate(writeback, device, 0)
    device.declines, device.tags = {"level": Refused}, {}
    assert estimate(writeback, device, 0) == 0


def test_a_map_is_written_when_it_changes_and_after_a_reconnect(writeback):
    device, chart = Device(), dict.fromkeys(["t", "unit", "interpolant", "over", "sd", "visits"])

    def writes_after(value):
        writeback.hear(typed("map", chart | {"name": "gain", "values": [value] * 10}), 0)
        estimate(writeback, device, 0)
        return device.writes.count("gain_map")

    assert [writes_after(value) for value in (1, 1, 2, 2)] == [1, 1, 2, 2]
    writeback.forget()
    assert writes_after(2) == 3


@pytest.mark.parametrize("lag", [-1e6, -4, 2.9, 5, 1e9])
def test_any_offset_of_the_devices_clock_works_and_a_queue_still_shows(writeback, caplog, lag):
    device = Device()
    writeback.hear(typed("map", CHART), 0)
    for now in range(10):
        writeback.standing.clock.note(now - lag, now)
        assert estimate(writeback, device, now + 0.2, t=now - lag, age=max(lag, 0)) == 0
    assert estimate(writeback, device, 13, t=9 - lag) == 2
    assert device.tags["heartbeat"] == 10
    assert "write-back stops: the last estimate was 4.0 s old when it came" in caplog.text


def test_a_silent_daemon_is_logged_once(writeback, caplog):
    estimate(writeback, device := Device(), 0)
    for now in (4, 5):
        writeback.flush(device, now)
    estimate(writeback, device, 6)
    assert caplog.messages == ["write-back stops: no estimate has come for 3 s", "write-back goes on"]


def test_a_feedforward_is_valid_only_while_the_device_has_a_fresh_value_that_holds_the_target(tmp_path):
    (tmp_path / "pump.toml").write_text(ADVISED, encoding="utf-8")
    tags = ("heartbeat", "drive_valid", "drive", "drive_sd", "flow", "flow_sd")
    lines = (f'write.{name} = {{ register = {2 * i}, type = "float32" }}' for i, name in enumerate(tags))
    text = 'plant = "pump.toml"\nmodbus.host = "127.0.0.1"\n' + "\n".join(lines)
    (tmp_path / "bridge.toml").write_text(text.replace("write.drive = {", "write.drive = { max = 8,"))
    writeback, device = WriteBack(Config(tmp_path / "bridge.toml")), Device()

    def valid(solved="ok", drive=5.0, status="ok"):
        numbers = {"values": {"flow": 90.0, "drive": drive}, "sd": {"flow": 2.0, "drive": 0.25}}
        body = {"t": 0, "seq": 0, "age": 0, "status": status, "feedforward": {"drive": solved}}
        writeback.hear(typed("state", body | numbers), 0)
        writeback.flush(device, 0)
        return device.tags["drive_valid"]

    assert valid()
    assert [device.tags[name] for name in tags] == [1, 1, 5, 0.25, 90, 2]
    assert device.writes[-2:] == ["drive_valid", "heartbeat"]
    for trouble in ({"solved": "unreachable"}, {"solved": "unsolved"}, {"drive": 9.0}, {"status": "fault"}):
        assert (valid(**trouble), valid()) == (0, 1)
    device.declines = {"drive": Declined}
    assert not valid()
    device.declines = {}
    assert valid()
    writeback.flush(device, 10)
    assert device.tags["drive_valid"] == 0


def test_a_clock_that_is_set_back_is_followed_but_a_growing_delay_is_not():
    clock = DeviceClock()
    for stamp, arrived in ((100, 0), (101, 1), (52, 2), (53, 3)):
        clock.note(stamp, arrived)
        assert stamp == 52 or clock.to_monotonic(stamp) == pytest.approx(arrived)
    for k in range(1, 101):
        clock.note(53 + k, 3 + 1.05 * k)
    assert 108 - clock.to_monotonic(153) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("resent", [[95], [70], [60, 61, 62], [99, 98]])
def test_messages_that_come_again_during_a_backlog_make_nothing_fresh(resent):
    clock = DeviceClock()
    clock.note(0, 0)
    for stamp in range(90, 101):
        clock.note(stamp, stamp + 20)
    for stamp in resent:
        clock.note(stamp, 120.01)
        assert 120 - clock.to_monotonic(100) == pytest.approx(20, abs=0.2)
    for stamp in range(101, 110):
        clock.note(stamp, stamp + 20)
        assert stamp + 20 - clock.to_monotonic(stamp) == pytest.approx(20, abs=0.2)


def test_a_value_that_the_device_alters_gives_status_1(writeback):
    device = Device()
    device.altered = {"level"}
    assert estimate(writeback, device, 0) == 1
