import asyncio
import subprocess
import sys
import threading
from typing import get_args

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from mapest.protocol.messages import typed
from mapest_drivers import registers
from mapest_drivers.blocks import Place, merge
from mapest_drivers.config import Config
from mapest_drivers.driver import driver_for
from mapest_drivers.tags import NumberType, Order, ReadTag
from mapest_drivers.writeback import WriteBack
from mapest_sim.sandbox import free_ports
from tests.rigs import MAPS, rig_text
from tests.support import CONFIG, cli, cli_json, program


@pytest.fixture
def port():
    """A device with registers 0 to 19 and 50 to 299."""
    (number,), loop = free_ports(1), asyncio.new_event_loop()

    async def start():
        blocks = [SimData(0, 20, 0, DataType.REGISTERS), SimData(50, 250, 0, DataType.REGISTERS)]
        server = ModbusTcpServer(SimDevice(1, blocks), address=("127.0.0.1", number))
        await server.serve_forever(background=True)
        return server

    server = loop.run_until_complete(start())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield number
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    loop.call_soon_threadsafe(loop.stop)


@pytest.fixture
def bridge_file(tmp_path, port):
    def write(*lines):
        head = (
            f'plant = "{CONFIG / "pump.toml"}"',
            f'modbus = {{ host = "127.0.0.1", port = {port}, timeout = 120 }}',
        )
        (tmp_path / "bridge.toml").write_text("\n".join([*head, *lines]))
        return tmp_path / "bridge.toml"

    return write


def mbpoll(port, *arguments, values=()):
    command = [program("mbpoll"), "-1", "-0", "-o", 10, "-p", port, *arguments, "127.0.0.1", "--", *values]
    output = subprocess.check_output(list(map(str, command)), text=True)
    return [float(line.split()[1]) for line in output.splitlines() if line.startswith("[")]


def state(status="ok", level=0.25, age=0.0):
    return typed(
        "state", {"t": 0, "seq": 0, "status": status, "age": age, "values": {"level": level}, "sd": {}}
    )


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x0102, 0x0304, 0x0506, 0x0708]),
        ("CDAB", [0x0708, 0x0506, 0x0304, 0x0102]),
        ("BADC", [0x0201, 0x0403, 0x0605, 0x0807]),
        ("DCBA", [0x0807, 0x0605, 0x0403, 0x0201]),
    ],
)
def test_each_byte_order_lays_out_its_bytes(order, words):
    assert registers.encode(0x0102030405060708, "uint64", order) == words


@pytest.mark.parametrize("order", get_args(Order))
def test_every_type_survives_a_round_trip(order):
    for kind in get_args(NumberType):
        value = 40_000 if kind.startswith("u") else -1234
        assert registers.decode(registers.encode(value, kind, order), kind, order) == value


def test_reads_merge_up_to_the_protocols_limit():
    spans = [Place(1, "holding", first, first + 2, "", "int32") for first in (124, 0, 123, 60, 1000)]
    assert [[span.first for span in block.places] for block in merge(spans, 125, 125)] == [
        [0, 60, 123],
        [124],
        [1000],
    ]


@pytest.mark.parametrize(
    ("raw", "value"), [(3799, None), (3800, -0.025), (12_000, 1), (20_500, 2.0625), (20_501, None)]
)
def test_a_current_outside_the_namur_range_is_missing(raw, value):
    assert ReadTag(scale=0.001, current_loop=[0, 2]).value(raw) == pytest.approx(value)


def test_the_probe_reads_what_mbpoll_wrote_across_a_hole_and_shows_every_order(port, bridge_file):
    mbpoll(port, "-r", 3, values=[65536 - 250])
    mbpoll(port, "-r", 60, "-t", "4:float", values=[0.375])  # mbpoll puts the low word first
    file = bridge_file(
        'read.voltage = { register = 3, type = "int16", scale = 0.01, offset = 10 }',
        'read.gauge = { register = 60, type = "float32", order = "CDAB" }',
    )
    found = cli_json("bridge", file, "--probe")
    assert (found["voltage"]["raw"], found["voltage"]["value"], found["gauge"]["value"]) == (-250, 7.5, 0.375)
    assert all(
        order in cli("bridge", file, "--probe").stdout for order in ("ABCD", "CDAB: 0.375", "BADC", "DCBA")
    )


def test_mbpoll_reads_what_is_written_back_and_only_usable_estimates_are(port, bridge_file):
    driver = driver_for(
        Config(
            bridge_file(
                'write.level = { register = 100, type = "float32", max = 2 }',
                'write.status = { register = 102, type = "uint16" }',
                'write.heartbeat = { register = 103, type = "uint16" }',
                'write.gain_map = { register = 110, type = "int16", scale = 1e-3 }',
            )
        )
    )
    writeback = WriteBack(driver.config)
    driver.connect()

    def after(*messages, now=0):
        for message in messages:
            writeback.hear(message, 0)
        writeback.flush(driver, now)
        return mbpoll(port, "-r", 100, "-t", "4:float", "-B") + mbpoll(port, "-r", 102, "-c", 2)

    assert after() == [0, 2, 0]
    assert after(state()) == [0.25, 0, 0]
    chart = dict.fromkeys(["t", "unit", "interpolant", "over", "sd", "visits"]) | {"name": "gain"}
    assert after(state(), typed("map", chart | {"values": [1] * 10})) == [0.25, 0, 1]
    assert after(state("fault", 0.5)) == [0.25, 3, 1]
    assert after(state("stale", 0.5)) == [0.25, 2, 1]
    assert after(state(level=0.5, age=10)) == [0.25, 2, 1]
    assert after(state(level=0.5), now=10) == [0.25, 2, 1]
    assert after(state(level=7)) == [2, 1, 2]
    assert after(state(), typed("map", chart | {"values": [*range(9), 50]})) == [0.25, 1, 3]
    assert mbpoll(port, "-r", 110, "-c", 11) == [*range(0, 9000, 1000), 32767, 0]
    driver.close()


def test_a_map_of_three_axes_is_written_with_its_last_axis_fastest(tmp_path, port, bridge_file):
    (tmp_path / "rig.toml").write_text(rig_text(MAPS["three axes"]))
    path = bridge_file('write.k_map = { register = 110, type = "int16" }')
    path.write_text(path.read_text().replace(str(CONFIG / "pump.toml"), "rig.toml"))
    driver = driver_for(Config(path))
    writeback = WriteBack(driver.config)
    driver.connect()
    values = [[[8 * a + 2 * b + c for c in range(2)] for b in range(4)] for a in range(3)]
    chart = dict.fromkeys(["t", "unit", "interpolant", "over", "sd", "visits"])
    for message in (state(), typed("map", chart | {"name": "k", "values": values})):
        writeback.hear(message, 0)
    writeback.flush(driver, 0)
    assert mbpoll(port, "-r", 110, "-c", 25) == [*range(24), 0]
    driver.close()


def test_a_declined_write_stops_the_heartbeat_but_not_the_bridge(port, bridge_file):
    lines = (
        'write.level = { register = 100, type = "int16" }',
        'write.heartbeat = { register = 103, type = "uint16" }',
    )
    driver = driver_for(Config(bridge_file(*lines)))
    writeback, working = WriteBack(driver.config), driver._written["level"]
    driver.connect()
    for register, beats in ((100, 1), (30, 1), (100, 2)):
        driver._written["level"] = working._replace(first=register)
        writeback.hear(state(), 0)
        writeback.flush(driver, 0)
        assert mbpoll(port, "-r", 103) == [beats]
    driver.close()


def test_input_registers_are_read_from_their_own_table(port, bridge_file):
    mbpoll(port, "-r", 4, values=[0, 0, 1, 2])  # this device shows one block in both tables
    file = bridge_file('read.gauge = { register = 4, table = "input", type = "uint64" }')
    assert cli_json("bridge", file, "--probe")["gauge"]["raw"] == 0x10002


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            'read.guage = { register = 0, type = "int16" }',
            'pump.toml has no such input or sensor; did you mean "gauge"',
        ),
        ('write.levl = { register = 0, type = "int16" }', 'did you mean "level"'),
        (
            'read.gauge = { register = 40001, type = "int16" }',
            "read.gauge: holding register 40001: illegal data address",
        ),
        ('read.gauge = { register = 65535, type = "int32" }', "past the last register"),
        ("read.gauge = { register = 0 }", "read.gauge.type: is missing"),
        ('read.gauge = { register = 0, type = "float" }', 'did you mean "float'),
        ('read.gauge = { register = 0, type = "int16", node = "i=1" }', "does not apply to modbus"),
        (
            'read.gauge = { register = 5, type = "int16" }\nwrite.gain_map = '
            '{ register = 0, type = "int16" }',
            "would overwrite read.gauge",
        ),
    ],
)
def test_a_mistake_names_its_cause(bridge_file, line, words):
    assert words in cli("bridge", bridge_file(line), "--probe", status=2).stderr


def test_a_missing_extra_prints_the_install_command(bridge_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    file = bridge_file('read.gauge = { register = 0, type = "int16" }')
    assert 'pip install ".[modbus]"' in cli("bridge", file, status=1).stderr
