from unittest.mock import Mock, call

import pytest

from mapest.protocol.messages import typed
from mapest_drivers.bridge import Bridge
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Reading
from mapest_drivers.writeback import WriteBack
from tests.support import PUMP

BRIDGE = """
plant = "pump.toml"
modbus = { host = "127.0.0.1" }
read.voltage = { register = 0, type = "float32" }
read.gauge = { register = 2, type = "float32" }
write.fit = { register = 10, type = "uint16" }
"""


@pytest.fixture
def driver(tmp_path):
    (tmp_path / "pump.toml").write_text(PUMP, encoding="utf-8")
    (tmp_path / "bridge.toml").write_text(BRIDGE)
    return Mock(config=Config(tmp_path / "bridge.toml"), POLLED=True, number_type=lambda name: "uint16")


def test_the_fit_is_written_as_a_number_and_is_unknown_once_the_estimate_is_stale(driver):
    writeback = WriteBack(driver.config)
    state = {"t": 0, "seq": 0, "status": "ok", "values": {}, "sd": {}, "age": 0}
    for fit in ("good", "poor"):
        writeback.hear(typed("state", state), 0)
        writeback.hear(typed("status", state | {"reasons": [], "counters": {}, "sensors": {}, "fit": fit}), 0)
        writeback.flush(driver, 0)
    writeback.flush(driver, 1e6)
    assert driver.write.call_args_list == [call("fit", [code]) for code in (1, 2, 0)]


def test_a_bad_value_and_a_failed_poll_are_sent_as_bad(driver):
    samples = Mock(wait=lambda timeout: True)
    bridge = Bridge(driver, samples, Mock(receive=lambda timeout: None))
    driver.config.period = 0.01
    driver.read.side_effect = [
        [Reading({"voltage": None, "gauge": 0.3}, 7.0)],
        Declined("device failure"),
        Declined("device failure"),
        KeyboardInterrupt,
    ]
    with pytest.raises(KeyboardInterrupt):
        bridge.run()
    assert samples.send.call_args_list == [
        call({"voltage": None, "gauge": 0.3}, 7.0, 1, ["voltage"]),
        call({}, 7.01, 2, ["voltage"]),
    ]
