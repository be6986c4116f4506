"""The tags for alarms, wear and the time to the alarm."""

import pytest

from mapest.daemon.status import idle_status
from mapest.findings import Finding
from mapest.protocol.messages import typed
from mapest_drivers.config import Config
from mapest_drivers.writeback import WriteBack
from tests.drivers.test_writeback import Device, estimate
from tests.support import PUMP
from tests.view.year import status_with

TAGS = {
    "alarm": "",
    "gain_wear": ", scale = 0.01",
    "gain_wear_alarm": "",
    "gain_departure": ", scale = 0.1",
    "gain_departure_alarm": "",
    "gain_covered": ", scale = 0.01",
    "gain_time_to_alarm": ", scale = 3600",
    "status": "",
}


class Registers(Device):
    def number_type(self, name):
        return "int16"


def bridge(folder, plant=PUMP):
    (folder / "pump.toml").write_text(plant, encoding="utf-8")
    lines = (f"write.{name} = {{ register = {i}{keys} }}" for i, (name, keys) in enumerate(TAGS.items()))
    (folder / "bridge.toml").write_text('plant = "pump.toml"\nmodbus.host = "127.0.0.1"\n' + "\n".join(lines))
    return WriteBack(Config(folder / "bridge.toml"))


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (status_with(), [0, 365, 0, -35, 0, 90, 3240, 0]),
        (status_with(time_to_alarm=[1e9, 1e10, None]), [0, 365, 0, -35, 0, 90, 32767, 0]),
        (status_with(time_to_alarm=None, departure_percent=None), [0, 365, 0, 0, 0, 90, 32767, 0]),
        (status_with(("wear", "", 0), alarm=True, time_to_alarm=None), [1, 365, 1, -35, 0, 90, 0, 0]),
        (status_with(("frozen", "", 0)) | {"wear": {}}, [0, 0, 0, 0, 0, 0, 32767, 0]),
    ],
    ids=["forecast", "far off", "no forecast", "alarm", "no baseline"],
)
def test_what_is_written(tmp_path, status, expected):
    writeback, device = bridge(tmp_path), Registers()
    writeback.hear(typed("status", status), 0)
    estimate(writeback, device, 0)
    assert [device.tags[tag] for tag in TAGS] == expected


def test_an_alarm_is_written_in_a_fault_and_stays_until_a_running_plant_clears_it(tmp_path):
    writeback, device = bridge(tmp_path), Registers()

    def after(status, now):
        writeback.hear(typed("status", status), now)
        writeback.flush(device, now)
        return device.tags["alarm"], device.tags["gain_departure_alarm"]

    writeback.flush(device, 0)
    assert list(device.tags) == ["status"]
    assert after(status_with(("departure", "", 0), word="fault", departure=True), 1) == (1, 1)
    device.tags.clear()
    writeback.forget()
    assert after(idle_status(Finding("broken", None, None, ""), 0.0, 0.0, {}), 100) == (1, 1)
    assert after(status_with(), 101) == (0, 0)


def test_an_output_keeps_its_name(tmp_path):
    writeback, device = bridge(tmp_path, PUMP + '[outputs.alarm]\nvalue = "level"\n'), Registers()
    writeback.hear(typed("status", status_with(("wear", "", 0), alarm=True)), 0)
    writeback.flush(device, 0)
    assert ("alarm" in device.tags, device.tags["gain_wear_alarm"]) == (False, 1)
