"""The S7 driver, against the C++ Snap7 server."""

import struct

import pytest
from snap7.client import Client

from mapest_drivers.config import Config
from mapest_drivers.driver import Refused, Unreachable, driver_for
from tests.drivers.servers.s7 import DB, INPUTS, MARKERS, Server
from tests.support import PUMP, cli, cli_json


@pytest.fixture(scope="module")
def plc():
    yield (server := Server(None))
    server.close()


@pytest.fixture
def bridge_file(tmp_path, plc):
    def write(*lines):
        (tmp_path / "pump.toml").write_text(PUMP.replace("nodes = 10", "nodes = 150"), encoding="utf-8")
        head = 'plant = "pump.toml"', f's7 = {{ host = "127.0.0.1", port = {plc.port}, timeout = 60 }}'
        (tmp_path / "bridge.toml").write_text("\n".join([*head, *lines]))
        return tmp_path / "bridge.toml"

    return write


@pytest.fixture
def connect(bridge_file, request):
    def connected(*lines):
        (driver := driver_for(Config(bridge_file(*lines)))).connect()
        request.addfinalizer(driver.close)
        return driver

    return connected


@pytest.mark.parametrize(
    ("keys", "area", "form", "value"),
    [
        ('"DB1.DBD20"', (DB, 1), "f", -1.5),
        ('"%db1.dbd20", type = "int32"', (DB, 1), "i", -70000),
        ('"DB1.DBX20.0", type = "float64"', (DB, 1), "d", 0.1),
        ('"MW20"', (MARKERS, 0), "h", -3),
        ('"MW20", type = "uint16"', (MARKERS, 0), "H", 60000),
        ('"EB20"', (INPUTS, 0), "B", 200),
    ],
)
def test_each_kind_of_address_is_read_and_written(plc, connect, keys, area, form, value):
    plc.memory[area][:40] = bytes(40)
    connect(f"write.level = {{ address = {keys} }}").write("level", [value])
    assert plc.memory[area][:40] == (bytes(20) + struct.pack(f">{form}", value)).ljust(40, b"\0")
    assert connect(f"read.gauge = {{ address = {keys} }}").read()[0].raw == {"gauge": value}


def test_a_bit_leaves_its_neighbours_alone(plc, connect):
    driver = connect('write.heartbeat.address = "M10.3"', 'read.voltage.address = "M10.2"')
    plc.memory[MARKERS, 0][10] = 0b10100101
    for value, byte in ((1, 0b10101101), (0, 0b10100101)):
        driver.write("heartbeat", [value])
        assert (plc.memory[MARKERS, 0][10], driver.read()[0].raw) == (byte, {"voltage": 1})


def test_a_map_is_longer_than_one_message_and_no_number_is_split(plc, connect, monkeypatch):
    sizes, write = [], Client.write_area
    monkeypatch.setattr(Client, "write_area", lambda *given: sizes.append(len(given[4])) or write(*given))
    connect('write.gain_map.address = "DB2.DBD100"').write("gain_map", list(range(150)))
    assert struct.unpack_from(">151f", plc.memory[DB, 2], 100) == (*range(150), 0)
    assert len(sizes) > 1 and not any(size % 4 for size in sizes)


def test_neighbours_share_a_request_and_a_bad_tag_spoils_no_other(plc, connect, monkeypatch):
    requests, read = [], Client.read_area
    monkeypatch.setattr(Client, "read_area", lambda *given: requests.append(given[3:]) or read(*given))
    plc.show(5, 0.25, 0)
    driver = connect('read.voltage.address = "DB1.DBD0"', 'read.gauge.address = "DB1.DBD4"')
    assert (driver.read()[0].raw, requests) == ({"voltage": 5, "gauge": 0.25}, [(0, 8)])
    (reading,) = connect('read.voltage.address = "DB1.DBD1996"', 'read.gauge.address = "DB1.DBD2000"').read()
    assert (reading.raw, reading.refused) == ({"voltage": 0, "gauge": None}, {"gauge"})


def test_the_probe_shows_the_other_types_and_explains_a_missing_block(plc, bridge_file):
    plc.memory[DB, 1][:4] = struct.pack(">i", 7)
    found = cli_json("bridge", bridge_file('read.gauge.address = "DB1.DBD0"'), "--probe")
    assert found["gauge"]["orders"]["int32"] == 7
    for table in ("read.gauge", "write.level"):
        error = cli("bridge", bridge_file(f'{table}.address = "DB9.DBD0"'), "--probe", status=2).stderr
        assert f"{table}: DB9.DBD0" in error and "Optimized block access" in error


def test_put_get_that_is_turned_off_is_explained(connect, monkeypatch):
    driver = connect('read.gauge.address = "DB1.DBD0"', 'write.level.address = "DB2.DBD0"')
    link, receive = driver._client.connection, driver._client.connection.receive_data
    monkeypatch.setattr(link, "receive_data", lambda: b"\x32\x02" + receive()[2:6] + bytes(4) + b"\x81\x04")
    assert "Permit access with PUT/GET" in driver.read()[0].notes["gauge"]
    with pytest.raises(Refused, match="PUT/GET"):
        driver.write("level", [1])


def test_a_lost_connection_is_not_blamed_on_a_tag(plc, connect):
    driver = connect('read.gauge.address = "DB1.DBD0"')
    plc.drop()
    with pytest.raises(Unreachable) as raised:
        driver.read()
    assert raised.type is Unreachable


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        *((f'write.level.address = "{a}"', "should be like") for a in ("DB1", "M10", "MW1.2", "M1.8", "T5")),
        ('write.level.address = "DB0.DBD0"', "1 to 65535"),
        ('write.level = { address = "MW2", type = "float32" }', "does not fit"),
        ('write.gain_map.address = "M2.0"', "do not fit in one bit"),
        ('write.level.address = "MD9999999"', "past the last byte"),
        ('write.level.address = "DB1.DBW2"', "would overwrite read.gauge"),
        ("write.level.register = 2", "write.level.address: is missing"),
    ],
)
def test_a_mistake_in_an_address_is_named(bridge_file, line, problem):
    path = bridge_file('read.gauge.address = "DB1.DBD0"', line)
    assert problem in cli("bridge", path, "--probe", status=2).stderr
