"""The EtherNet/IP driver, against cpppo's server. The simulated controller serves for faults."""

import subprocess
import sys
from contextlib import closing

import pytest
from pylogix import PLC

from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Unreachable, driver_for
from mapest_sim.enip import DINT
from mapest_sim.sandbox import free_ports
from tests.drivers.chain import listening
from tests.drivers.servers.enip import Server
from tests.support import PUMP, cli, wait_for

TAGS = "Flow=REAL", "Count=DINT[4]", "Small=INT", "On=BOOL", "Gain=REAL[70]", "Program:Main.Pump.Speed=REAL"


@pytest.fixture(scope="module")
def port():
    (number,) = free_ports(1)
    command = [sys.executable, "-m", "cpppo.server.enip", "--no-udp", "--address", f"127.0.0.1:{number}"]
    with subprocess.Popen([*command, *TAGS], stderr=subprocess.DEVNULL) as server:
        wait_for(lambda: listening(number))
        yield number
        server.kill()


@pytest.fixture
def bridge_file(tmp_path):
    def write(port, *lines):
        (tmp_path / "pump.toml").write_text(PUMP.replace("nodes = 10", "nodes = 60"), encoding="utf-8")
        head = 'plant = "pump.toml"', f'enip = {{ host = "127.0.0.1", port = {port}, timeout = 60 }}'
        (tmp_path / "bridge.toml").write_text("\n".join([*head, *lines]))
        return tmp_path / "bridge.toml"

    return write


@pytest.fixture
def connect(bridge_file, request):
    def connected(*arguments):
        (driver := driver_for(Config(bridge_file(*arguments)))).connect()
        request.addfinalizer(driver.close)
        return driver

    return connected


@pytest.mark.parametrize(
    ("tag", "kind", "value"),
    [
        ("Flow", "float32", -1.5),
        ("Count[2]", "int32", -70000),
        ("Small", "int16", -3),
        ("On", "bool", 1),
        ("Program:Main.Pump.Speed", "float32", 0.25),
    ],
)
def test_each_kind_of_tag_is_written_and_read(port, connect, tag, kind, value):
    driver = connect(port, f'write.level.tag = "{tag}"')
    assert driver.number_type("level") == kind
    driver.write("level", [value])
    assert connect(port, f'read.gauge.tag = "{tag}"').read()[0].raw == {"gauge": value}


def test_bits_of_an_integer_are_read(port, connect):
    connect(port, 'write.level.tag = "Count[1]"').write("level", [4])
    driver = connect(port, 'read.voltage.tag = "Count[1].2"', 'read.gauge.tag = "Count[1].1"')
    assert driver.read()[0].raw == {"voltage": 1, "gauge": 0}


def test_a_map_runs_on_from_its_element(port, connect):
    connect(port, 'write.gain_map.tag = "Gain[5]"').write("gain_map", list(range(1, 61)))
    with PLC("127.0.0.1", port=port) as plc:
        assert plc.Read("Gain[0]", 70).Value == [0] * 5 + list(range(1, 61)) + [0] * 5
    with pytest.raises(Declined, match=r"write\.gain_map: Gain\[20\]"):
        connect(port, 'write.gain_map.tag = "Gain[20]"').write("gain_map", [0] * 60)


def test_tags_share_a_request_and_none_is_misread_after_a_download(connect):
    with closing(Server(None)) as plc:
        plc.show(5, 0.25, 0)
        tags = (
            'read.voltage.tag = "Pump.Voltage"',
            'read.gauge.tag = "Pump.Gauge"',
            'write.level.tag = "Level"',
        )
        driver, requests = connect(plc.server_address[1], *tags), []
        driver.read()
        send = driver._plc.conn.send
        driver._plc.conn.send = lambda request: requests.append(request) or send(request)
        assert (driver.read()[0].raw, len(requests)) == ({"voltage": 5, "gauge": 0.25}, 1)
        driver.write("level", [1.5])
        del plc.tags["pump.voltage"]
        plc.tags |= {"pump.gauge": (DINT, [7]), "level": (DINT, [0])}
        assert [driver.read()[0].raw["gauge"] for _ in range(2)] == [None, 7]
        assert "no such tag" in driver.read()[0].notes["voltage"]
        with pytest.raises(Declined):
            driver.write("level", [1.5])
        assert driver.number_type("level") == "int32"
        plc.drop()
        with pytest.raises(Unreachable) as raised:
            driver.read()
        assert raised.type is Unreachable


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        *((f'write.level.tag = "{tag}"', "should be like") for tag in ("", "1a", "a[x]", "a..b", "é")),
        ('write.gain_map.tag = "Status.3"', "do not fit in one bit"),
        ('write.gain_map.tag = "gainmap"', "would overwrite read.gauge"),
        ('write.level.tag = "Nothing"', "write.level: Nothing: the controller has no such tag"),
        ('write.level.tag = "Level.3"', "a float32 has no bit 3"),
    ],
)
def test_a_mistake_in_a_tag_is_named(bridge_file, line, problem):
    with closing(Server(None)) as plc:
        path = bridge_file(plc.server_address[1], 'read.gauge.tag = "GainMap[3]"', line)
        assert problem in cli("bridge", path, "--probe", status=2).stderr
