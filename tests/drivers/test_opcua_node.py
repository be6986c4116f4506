"""The OPC UA driver against node-opcua."""

import re
import time
import tomllib
from types import SimpleNamespace

import pytest

from mapest_drivers import opcua
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Refused, Unreachable, driver_for
from mapest_drivers.vitals import Vitals
from tests.drivers.node_opcua import Node, Server
from tests.support import PUMP, cli, cli_json

pytestmark = pytest.mark.slow

TAGS = """
read.voltage = { node = "@;s=Voltage" }
read.gauge = { node = "@;s=Gauge" }
write.level = { node = "@;s=Level" }
write.status = { node = "@;s=Status" }
"""
BOTH = {"voltage": 5, "gauge": 0.3}
CLOCK, NAMESPACES, READ_LIMIT = 2258, 2255, 11705


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    running = Node(tmp_path_factory.mktemp("node"))
    yield running
    running.close()


@pytest.fixture(scope="module")
def server(node):
    return Server(node)


@pytest.fixture
def line(server, request):
    """A namespace of the test's own on the shared server."""
    yield server.line("urn:" + re.sub(r"\W", "-", request.node.name))
    for number in (CLOCK, NAMESPACES):
        server.ask("pretend", number=number, value=None)


@pytest.fixture
def bridge_file(tmp_path):
    def write(line, tags=TAGS, settings="", namespace=None, plant=PUMP):
        (tmp_path / "plant.toml").write_text(plant, encoding="utf-8")
        text = f'plant = "plant.toml"\n{tags}\n[opcua]\nurl = "opc.tcp://127.0.0.1:{line.server.port}"\n'
        text += f"timeout = 60\n{settings}"
        (tmp_path / "bridge.toml").write_text(text.replace("@", namespace or f"nsu={line.uri}"), "utf-8")
        return tmp_path / "bridge.toml"

    return write


@pytest.fixture
def connect(bridge_file):
    drivers = []

    def connected(*arguments, **options):
        drivers.append(driver_for(Config(bridge_file(*arguments, **options))))
        drivers[-1].connect()
        return drivers[-1]

    yield connected
    for driver in drivers:
        driver.close()


@pytest.fixture
def clock(monkeypatch):
    """The bridge's clock, which the test moves."""
    clock = SimpleNamespace(now=float(round(time.time())))
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(opcua, "time", clock)
    return clock


def poll(driver):
    (reading,) = driver.read()
    return reading


def reconnect(drivers):
    for driver in drivers:
        with pytest.raises(Unreachable) as failure:
            driver.read()
        assert not isinstance(failure.value, Declined)
        driver.close()
        driver.connect()


def test_tags_follow_their_namespace_through_restarts_and_never_reach_another(node, connect):
    server = Server(node)
    ours, _ = server.line("urn:line:a"), server.line("urn:line:b", 8, 0.8)
    drivers = connect(ours), connect(ours, namespace="ns=2")
    assert [poll(driver).raw for driver in drivers] == [BOTH, BOTH]

    server.restart()
    theirs = server.line("urn:line:b", 8, 0.8)
    reconnect(drivers)
    for driver in drivers:
        reading = poll(driver)
        assert (reading.raw, reading.refused) == (dict.fromkeys(BOTH), set(BOTH))
        assert "no namespace 'urn:line:a'" in reading.notes["gauge"]
        with pytest.raises(Refused, match=r"write\.status: the server has no namespace"):
            driver.write("status", [0])

    server.line("urn:line:a")
    assert server.ask("namespaces")[2:] == ["urn:line:b", "urn:line:a"]
    for code, driver in enumerate(drivers):
        assert poll(driver).raw == BOTH
        driver.close()
        driver.connect()
        driver.write("status", [code])
        assert (ours.get("Status"), theirs.get("Status")) == (code, 9)


def test_namespaces_that_change_places_within_a_session_are_followed(server, line, connect):
    other = server.line(line.uri + "-other", 8, 0.8)
    driver = connect(line)
    *table, ours, theirs = server.ask("namespaces")
    server.ask("pretend", number=NAMESPACES, type="String", value=[*table, theirs, ours])
    assert poll(driver).raw == {"voltage": 8, "gauge": 0.8}
    driver.write("status", [1])
    assert (line.get("Status"), other.get("Status")) == (9, 1)


def test_an_index_that_the_server_does_not_list_works_until_a_namespace_takes_it(server, line, connect):
    *table, _ = server.ask("namespaces")
    server.ask("pretend", number=NAMESPACES, type="String", value=table)
    driver = connect(line, namespace=f"ns={len(table)}")
    assert poll(driver).raw == BOTH
    server.ask("pretend", number=NAMESPACES, type="String", value=[*table, "urn:another"])
    assert poll(driver).refused == set(BOTH)


def test_an_unknown_node_affects_its_own_tag_until_it_is_back(line, connect):
    line.ask("remove", "Gauge")
    line.ask("remove", "Level")
    driver = connect(line)
    for kind, number_type in (("Float", "float32"), ("Int16", "int16")):
        reading = poll(driver)
        assert (reading.raw, reading.refused) == ({"voltage": 5, "gauge": None}, {"gauge"})
        assert reading.notes == {"gauge": "BadNodeIdUnknown"}
        for attempt in (lambda: driver.write("level", [1]), lambda: driver.number_type("level")):
            with pytest.raises(Refused, match=r"write\.level: BadNodeIdUnknown"):
                attempt()
        driver.write("status", [2])
        assert line.get("Status") == 2

        line.add("Gauge", 0.3).add("Level", 0, kind)
        assert (poll(driver).raw, driver.number_type("level")) == (BOTH, number_type)
        driver.write("level", [1])
        assert line.get("Level") == 1
        line.ask("remove", "Gauge")
        line.ask("remove", "Level")


@pytest.mark.parametrize(
    ("value", "kind", "writable", "words"),
    [(0, "Float", False, "BadNotWritable"), ("", "String", True, "holds a String, not a number")],
)
def test_a_node_that_takes_no_number_is_refused(line, connect, value, kind, writable, words):
    line.add("Other", value, kind, writable)
    with pytest.raises(Refused, match=words):
        connect(line, TAGS.replace("Level", "Other")).write("level", [1])


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_an_input_of_poor_quality_is_bad_but_not_refused(line, connect, status):
    line.set("Voltage", 5, status=status)
    reading = poll(connect(line))
    assert (reading.raw, reading.refused) == ({"voltage": None, "gauge": 0.3}, set())
    assert status in reading.notes["voltage"]


def test_a_steady_plant_gives_a_whole_sample_at_every_poll(line, connect, clock):
    line.set("Voltage", 5, clock.now - 3600)
    line.set("Gauge", 0.3, clock.now - 600)
    driver = connect(line)
    for _ in range(10):
        clock.now += 1
        reading = poll(driver)
        assert (reading.raw, reading.t) == (BOTH, clock.now)


def test_a_slow_sensor_counts_once_a_period_whether_or_not_it_changes(line, connect, clock):
    driver = connect(line, plant=PUMP.replace("[sensors.gauge]", "[sensors.gauge]\nperiod = 8"))
    sent = {}
    for second in range(36):
        if second in (0, 8, 32):
            line.set("Gauge", second, clock.now + 1)
        raw = poll(driver).raw
        assert raw["voltage"] == 5
        sent |= {second: raw["gauge"]} if "gauge" in raw else {}
        clock.now += 1
    assert sent == {0: 0, 8: 8, 18: 8, 26: 8, 32: 32}


def test_a_stopped_program_is_bad_once_and_then_silent_until_it_counts_again(line, connect, clock):
    line.add("Cycles", 0, "UInt16")
    driver = connect(line, settings='alive = "@;s=Cycles"\nalive_within = 2')
    vitals, samples = Vitals(driver.config, clock.now), []

    def screened():
        vitals.screen(reading := poll(driver), clock.now)
        return reading

    for count in (1, 2, 2, 2, 2, 2, 2, 3):
        line.set("Cycles", count)
        samples.append(screened().raw)
        clock.now += 1
    assert samples == [BOTH] * 4 + [dict.fromkeys(BOTH), {}, {}, BOTH]
    line.ask("remove", "Cycles")
    assert "opcua.alive cannot be read" in screened().notes["gauge"]


def test_the_probe_names_an_unknown_node_to_write_or_to_watch(line, bridge_file):
    file = bridge_file(line, TAGS.replace("Level", "Nothing"))
    assert "write.level: BadNodeIdUnknown" in cli("bridge", file, "--probe", status=2).output
    file = bridge_file(line, settings='alive = "@;s=Nothing"')
    assert "opcua.alive: BadNodeIdUnknown" in cli("bridge", file, "--probe", status=2).output


@pytest.mark.parametrize("stated", [True, False])
def test_reads_keep_to_the_servers_limit(node, connect, stated):
    server = Server(node, maxNodesPerRead=2)
    if not stated:
        server.ask("pretend", number=READ_LIMIT, type="UInt32", value=0)
    driver = connect(server.line("urn:line"))
    assert [poll(driver).raw for _ in range(3)] == [BOTH] * 3
    assert server.ask("rejected") == (0 if stated else 1)


@pytest.mark.parametrize("mode", ["auto", "source"])
@pytest.mark.parametrize("server_is_off_too", [True, False])
@pytest.mark.parametrize("offset", [0, -1.4, -4.5, 2.5, -86400 * 400])
def test_samples_stay_on_their_steps_whatever_the_sources_clock_does(
    server, line, connect, clock, mode, server_is_off_too, offset
):
    driver = connect(line, settings=f'timestamps = "{mode}"')
    line.set("Voltage", 5, clock.now)  # the server's own stamps would depend on how busy the machine is
    line.set("Gauge", -1, clock.now)
    poll(driver)
    start, times = clock.now + 1, []
    for second in range(16):
        offset += {4: -3600.5, 8: 2.3, 12: -1.5}.get(second, 0)
        if server_is_off_too:
            server.ask("pretend", number=CLOCK, type="DateTime", value=start + second - time.time() + offset)
        line.set("Gauge", second, start + second + offset)
        clock.now = start + second + 0.2 + 0.03 * (second % 3)
        reading = poll(driver)
        assert reading.raw == {"voltage": 5, "gauge": second}
        assert -0.25 <= clock.now - reading.t <= 1.5
        times.append(reading.t - second)
    assert max(times) - min(times) < (0.002 if mode == "source" else 0.07)


def elements(**tags):
    return "\n".join(
        f'{"read" if name in BOTH else "write"}.{name} = {{ node = "@;s={node}", index = {index} }}'
        for name, (node, index) in tags.items()
    )


def test_elements_of_arrays_are_read_and_written_without_touching_the_others(line, connect):
    line.add("In", [5, 6, 7]).add("Grid", [[0, 1, 2], [0.3, 4, 5]]).add("Out", [-1] * 13, "Float")
    tags = elements(voltage=("In", 0), gauge=("Grid", [1, 0]), level=("Out", 0), gain_map=("Out", 2))
    driver = connect(line, tags)
    assert poll(driver).raw == BOTH
    driver.write("level", [0.5])
    driver.write("gain_map", list(range(10)))
    assert line.get("Out") == [0.5, -1, *range(10), -1]


def test_an_element_of_a_matrix_is_written(line, connect):
    line.add("Grid", [[0, 1, 2], [3, 4, 5]])
    connect(line, elements(level=("Grid", [1, 1]))).write("level", [0.5])
    assert line.get("Grid") == [0, 1, 2, 3, 0.5, 5]


def test_an_element_that_does_not_exist_is_refused(line, connect):
    line.add("Short", [1, 2, 3])
    tags = elements(
        voltage=("Voltage", 0),
        gauge=("Short", 3),
        level=("Short", 3),
        status=("Status", 0),
        gain_map=("Short", 1),
    )
    driver = connect(line, tags)
    reading = poll(driver)
    assert reading.refused == set(BOTH)
    assert "no array" in reading.notes["voltage"]
    assert "no element 3 in an array of 3" in reading.notes["gauge"]
    for name, words in (("level", "no element 3"), ("status", "no array"), ("gain_map", "ends within")):
        with pytest.raises(Refused, match=words):
            driver.write(name, [0] * driver.config.sizes[name])
    assert (line.get("Short"), line.get("Status")) == ([1, 2, 3], 9)


def test_browsing_needs_no_tags_and_lists_ids_that_can_be_pasted(node, bridge_file):
    line = Server(node, maxNodesPerRead=3).line("http://plant/line;1%20a")
    odd = {'"DB1"."Füllstand"': 1.5, 'it\'s "a\\b";\tc': 2.5, 70000: 3.5}
    for name, value in odd.items():
        line.add(name, value, writable=False, parent="Gauge")
    line.add("Curve", [1, 2, 3], "Float").ask("link", 70000, to="Gauge")
    listed = {entry["path"]: entry for entry in cli_json("bridge", bridge_file(line, ""), "--browse")}
    assert set(listed) == {"Voltage", "Gauge", "Level", "Status", "Curve", *(f"Gauge/{name}" for name in odd)}
    assert (listed["Curve"]["type"], listed["Curve"]["access"]) == ("Float[3]", "read, write")
    assert listed["Gauge/70000"]["access"] == "read"

    rows = cli("bridge", bridge_file(line, ""), "--browse").stdout.splitlines()
    values = []
    for row in (row for row in rows if "Gauge/" in row):
        tag = "read.gauge.node = " + row[rows[0].index("node") :]
        assert tomllib.loads(tag)["read"]["gauge"]["node"].startswith("nsu=http://plant/line%3B1%2520a;")
        values.append(cli_json("bridge", bridge_file(line, tag), "--probe")["gauge"]["value"])
    assert sorted(values) == list(odd.values())
