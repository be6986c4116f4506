"""The Modbus driver against libmodbus: over TCP, as RTU over TCP, and as RTU on a serial line."""

import select
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from mapest.errors import InputError
from mapest.protocol.messages import typed
from mapest_drivers import modbus, modbus_link
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Refused, Unreachable, driver_for
from mapest_drivers.writeback import WriteBack
from tests.drivers.modbus_device import LINES, SILENT, Devices, build
from tests.drivers.rig import CHART, MAP
from tests.support import CONFIG, PATIENCE, cli_json, wait_for

every_line = pytest.mark.parametrize("line", LINES)
TWO_TAGS = (
    'read.voltage = { register = 3, type = "uint16" }',
    'read.gauge = { register = 60, type = "uint16" }',
)
TWO_DEVICES = (
    'read.voltage = { register = 3, type = "uint16" }',
    'read.gauge = { register = 3, type = "uint16", device = 2 }',
    'write.level = { register = 5, type = "uint16" }',
    'write.status = { register = 5, type = "uint16", device = 2 }',
    'write.gain_map = { register = 10, type = "uint16" }',
)
BRIEF = 1.0  # the timeout, where a test has to wait for it


@pytest.fixture(scope="module")
def executable(tmp_path_factory):
    return build(tmp_path_factory.mktemp("modbus"))


@pytest.fixture
def line():
    return "tcp"


@pytest.fixture
def devices(executable, tmp_path, line):
    with Devices(executable, tmp_path, line) as running:
        yield running


@pytest.fixture
def connect(tmp_path, devices, monkeypatch):
    monkeypatch.setattr(modbus_link, "_serial_links", {})  # the names of pseudo-terminals are used again

    def connected(*tags, timeout=PATIENCE, **keys):
        table = ", ".join([devices.keys, f"timeout = {timeout}", *(f"{k} = {v}" for k, v in keys.items())])
        lines = [f'plant = "{CONFIG / "pump.toml"}"', f"modbus = {{ {table} }}", *tags]
        (tmp_path / "bridge.toml").write_text("\n".join(lines))
        driver = driver_for(Config(tmp_path / "bridge.toml"))
        drivers.callback(driver.close)
        driver.connect()
        return driver

    with ExitStack() as drivers:
        yield connected


class Clock:
    """The driver's time, which passes only in its sleeps or when a test says so."""

    time = staticmethod(time.time)

    def __init__(self):
        self.now, self.sleeps = 0.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(modbus, "time", made := Clock())
    monkeypatch.setattr(modbus_link, "time", made)
    return made


def values(driver):
    (reading,) = driver.read()
    return reading.raw["voltage"], reading.raw["gauge"]


@every_line
@pytest.mark.parametrize(
    ("keys", "addresses", "expected", "function"),
    [
        ('type = "uint16"', (3, 60), (1003, 1060), 3),
        ('type = "uint16", table = "input"', (3, 60), (21003, 21060), 4),
        ('table = "coil"', (4, 999), (0, 1), 1),
        ('table = "discrete"', (7, 18), (1, 0), 2),
        ("bit = 2", (3, 4), (0, 1), 3),
    ],
)
def test_each_table_is_read_in_one_request(devices, connect, keys, addresses, expected, function):
    tags = zip(("voltage", "gauge"), addresses, strict=True)
    assert values(connect(*(f"read.{name} = {{ register = {at}, {keys} }}" for name, at in tags))) == expected
    assert devices.requests() == [(1, function, addresses[0], addresses[1] - addresses[0] + 1)]


@every_line
def test_the_probe_reads_each_tag_from_its_own_device(tmp_path, connect):
    connect(*TWO_DEVICES, device=3).close()
    found = cli_json("bridge", tmp_path / "bridge.toml", "--probe")
    assert (found["voltage"]["raw"], found["gauge"]["raw"]) == (3003, 2003)


@every_line
@pytest.mark.parametrize(("key", "function"), [("", 5), (", function = 15", 15)])
def test_a_coil_is_written(devices, connect, key, function):
    driver = connect(f'write.status = {{ register = 4, table = "coil"{key} }}')
    assert driver.number_type("status") == "bool"
    for value in (1, 0):
        driver.write("status", [value])
        assert [devices.tell("coil", address) for address in (3, 4, 5)] == [1, value, 0]
    assert devices.requests() == [(1, function, 4, 1)] * 2


@every_line
@pytest.mark.parametrize(
    ("key", "functions"), [("", [22]), (", function = 6", [3, 6]), (", function = 16", [3, 16])]
)
def test_writing_a_bit_leaves_the_registers_other_bits(devices, connect, key, functions):
    driver = connect(
        f"write.status = {{ register = 0, bit = 15{key} }}",
        f"write.heartbeat = {{ register = 0, bit = 3{key} }}",
    )
    assert driver.number_type("heartbeat") == "bool"
    driver.write("status", [1])
    driver.write("heartbeat", [0])
    assert devices.holding(0, 2) == [1000 + 2**15 - 2**3, 1001]
    assert [request[1] for request in devices.requests()] == functions * 2


@pytest.mark.parametrize(
    ("order", "words"),
    [("ABCD", [1000 + 4, 1001]), ("CDAB", [1000, 1001 + 4]), ("BADC", [1000 + 1024, 1001])],
)
def test_a_bit_of_a_long_integer_follows_its_byte_order(devices, connect, order, words):
    driver = connect(f'write.status = {{ register = 0, type = "int32", order = "{order}", bit = 18 }}')
    driver.write("status", [1])
    assert devices.holding(0, 2) == words


@pytest.mark.parametrize("line", ["serial"])
def test_a_heartbeat_in_a_coil_toggles_and_a_status_in_a_bit_follows_the_estimate(devices, connect):
    driver = connect(
        'write.heartbeat = { register = 1, table = "coil" }', "write.status = { register = 0, bit = 0 }"
    )
    writeback, seen = WriteBack(driver.config), []
    for status in ("ok", "ok", "fault", "ok"):
        body = {"t": 0, "seq": 0, "status": status, "age": 0.0, "values": {}, "sd": {}}
        writeback.hear(typed("state", body), 0)
        writeback.flush(driver, 0)
        seen.append((devices.tell("coil", 1), *devices.holding(0)))
    assert seen == [(1, 1000), (0, 1000), (0, 1001), (1, 1000)]


@every_line
def test_function_6_writes_to_a_device_that_lacks_function_16(devices, connect):
    devices.tell("unsupported", 16)
    driver = connect(
        'write.level = { register = 0, type = "int16" }',
        'write.gain_map = { register = 10, type = "int16", function = 6 }',
    )
    with pytest.raises(Refused, match=r"write\.level: holding register 0: illegal function 16"):
        driver.write("level", [1])
    driver.write("gain_map", list(range(-1, 9)))
    assert devices.holding(10, 11) == [65535, *range(9), 1020]


@every_line
@pytest.mark.parametrize("code", [1, 2, 3, 4, 6, 8])
def test_a_hole_is_read_around_whatever_exception_it_gives(devices, connect, code):
    devices.fault(code, 20, 50)
    assert values(connect(*TWO_TAGS)) == (1003, 1060)


def test_a_refused_block_is_asked_for_ever_more_rarely(devices, connect):
    devices.fault(4, 20, 50)
    driver = connect(*TWO_TAGS)
    assert {values(driver) for _ in range(100)} == {(1003, 1060)}
    assert devices.requests().count((1, 3, 3, 58)) == 7


@pytest.mark.parametrize("code", [4, 6])
def test_a_device_that_was_busy_for_a_moment_is_read_in_one_request_again(devices, connect, code):
    driver = connect(*TWO_TAGS)
    devices.fault(code)
    (reading,) = driver.read()
    assert (reading.raw, reading.refused) == ({"voltage": None, "gauge": None}, set())
    devices.fault(0)
    assert values(driver) == (1003, 1060)
    devices.requests()
    assert values(driver) == (1003, 1060)
    assert devices.requests() == [(1, 3, 3, 58)]


@pytest.mark.parametrize(
    ("keys", "requests"),
    [({"max_block": 58}, 1), ({"max_block": 57}, 2), ({"max_hole": 56}, 1), ({"max_hole": 55}, 2)],
)
def test_keys_limit_the_block_and_its_holes(devices, connect, keys, requests):
    assert values(connect(*TWO_TAGS, **keys)) == (1003, 1060)
    assert len(devices.requests()) == requests


def test_a_map_is_written_in_blocks_of_whole_numbers(devices, connect):
    driver = connect('write.gain_map = { register = 10, type = "uint32" }', max_block=9)
    driver.write("gain_map", list(range(10)))
    assert devices.requests() == [(1, 16, 10, 8), (1, 16, 18, 8), (1, 16, 26, 4)]
    assert devices.holding(10, 20)[1::2] == list(range(10))


def test_the_pause_lies_between_any_two_requests(connect, clock):
    driver = connect(*TWO_DEVICES, pause=0.25)
    driver.read()
    driver.write("level", [1])
    clock.now += 1
    driver.write("level", [1])
    assert clock.sleeps == [0.25, 0.25]


@every_line
@pytest.mark.parametrize(
    ("code", "words", "error"), [(2, "illegal data address", Refused), (4, "device failure", Declined)]
)
def test_one_bad_tag_affects_that_tag_alone_and_recovers(devices, connect, code, words, error):
    driver = connect(*TWO_TAGS, *TWO_DEVICES[2:3], 'write.status = { register = 61, type = "uint16" }')
    devices.fault(code, 60, 62)
    for _ in range(3):
        (reading,) = driver.read()
        assert reading.raw == {"voltage": 1003, "gauge": None}
        assert f"holding register 60: {words}" in reading.notes["gauge"]
        assert reading.refused == ({"gauge"} if error is Refused else set())
        assert driver.alternatives("gauge") == {}
    with pytest.raises(Declined, match=f"write.status: holding register 61: {words}") as raised:
        driver.write("status", [7])
    assert raised.type is error
    driver.write("level", [8])
    devices.fault(0)
    driver.write("status", [7])
    assert (values(driver), devices.holding(5), devices.holding(61)) == ((1003, 1060), [8], [7])


@pytest.mark.parametrize(("line", "fault"), [*((line, SILENT) for line in LINES), ("tcp", 11)])
def test_a_silent_device_leaves_the_others_working_and_recovers(devices, connect, clock, fault):
    driver = connect(*TWO_DEVICES, timeout=BRIEF)
    devices.fault(fault)
    for _ in range(3):
        (reading,) = driver.read()
        assert (reading.raw, reading.refused) == ({"voltage": None, "gauge": 2003}, set())
        assert "holding register 3 of device 1: no " in reading.notes["voltage"]
    with pytest.raises(Declined, match=r"write\.level: holding register 5 of device 1"):
        driver.write("level", [8])
    driver.write("status", [7])
    assert devices.holding(5, device=2) == [7]
    assert [request[0] for request in devices.requests()].count(1) == 1
    devices.fault(0)
    clock.now += BRIEF
    assert values(driver) == (1003, 2003)


def test_a_silent_device_is_asked_ever_more_rarely_but_never_given_up(devices, connect, clock):
    driver, asked = connect(*TWO_DEVICES, timeout=100), []
    devices.fault(11)
    for timeouts in range(32):
        clock.now = 100 * timeouts
        assert values(driver) == (None, 2003)
        asked += [timeouts for request in devices.requests() if request[0] == 1]
    assert asked == [0, 1, 3, 7, 15, 23, 31]


def test_a_device_that_restarts_behind_a_gateway_gets_its_map_again(devices, connect, clock):
    driver = connect(*TWO_DEVICES)
    writeback = WriteBack(driver.config)
    body = {"t": 0, "seq": 0, "status": "ok", "values": {}, "sd": {}, "age": 0}
    writeback.hear(typed("state", body), 0)
    writeback.hear(typed("map", CHART), 0)

    def poll():
        writeback.unread({name for name, raw in driver.read()[0].raw.items() if raw is None})
        writeback.flush(driver, 0)

    poll()
    devices.fault(11)
    writeback.unread({name for name, raw in driver.read()[0].raw.items() if raw is None})
    devices.tell("reset")
    devices.fault(0)
    clock.now += PATIENCE
    devices.requests()
    poll()
    poll()
    assert devices.holding(10, 10) == MAP
    assert [request for request in devices.requests() if request[:2] == (1, 16)] == [(1, 16, 10, 10)]


@pytest.mark.parametrize("tags", [TWO_TAGS, TWO_DEVICES])
def test_the_line_is_unreachable_when_no_device_answers(devices, connect, tags):
    driver = connect(*tags, timeout=0.05)
    for device in (1, 2):
        devices.fault(SILENT, device=device)
    with pytest.raises(Unreachable, match="no valid answer; are the device number") as raised:
        driver.read()
    assert raised.type is Unreachable


def test_a_lost_connection_is_not_blamed_on_a_tag(devices, connect):
    driver = connect(*TWO_DEVICES)
    driver.read()
    devices.process.kill()
    with pytest.raises(Unreachable, match="the connection is lost") as raised:
        driver.write("level", [1])
    assert raised.type is Unreachable


@pytest.mark.parametrize("line", ["rtu", "serial"])
def test_a_late_rtu_answer_is_not_taken_for_another_tags(devices, connect, clock, line):
    driver = connect(*TWO_TAGS, max_hole=0, timeout=BRIEF)
    devices.fault(SILENT, 60, 61)
    with pytest.raises(Unreachable):
        driver.read()
    devices.fault(0)
    driver.close()
    driver.connect()

    def answer_late(seconds):
        if seconds > BRIEF / 2:
            devices.tell("late")
            wait_for(lambda: select.select([driver._link._client.socket], [], [], 0)[0])
            clock.sleeps.append("late")

    clock.sleep = answer_late
    assert values(driver) == (1003, 1060)
    assert "late" in clock.sleeps


@pytest.mark.parametrize("line", ["serial"])
def test_the_serial_port_gets_its_settings_and_a_silence_between_frames(devices, connect, clock):
    assert values(connect(*TWO_DEVICES, baud=9600, stop_bits=2)) == (1003, 2003)
    _, _, control, _, speed, _, _ = termios.tcgetattr(devices.terminal)
    assert (speed, control & termios.CSTOPB) == (termios.B9600, termios.CSTOPB)
    assert clock.sleeps == [pytest.approx(3.5 * 11 / 9600)]


@pytest.mark.parametrize("line", ["serial"])
def test_two_plants_of_one_process_share_a_serial_line(connect):
    drivers = [connect(*TWO_TAGS, device=device) for device in (1, 2)]
    with ThreadPoolExecutor() as pool:
        found = list(pool.map(lambda driver: {values(driver) for _ in range(20)}, drivers))
    assert found == [{(1003, 1060)}, {(2003, 2060)}]
    drivers[0].close()
    assert values(drivers[1]) == (2003, 2060)
    with pytest.raises(InputError, match=r"modbus\.baud: is 19200 in another bridge file"):
        connect(*TWO_TAGS, baud=9600)
