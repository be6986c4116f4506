"""What OPC UA servers and MQTT brokers say about their state and about writes."""

import time
from contextlib import closing

import pytest
from asyncua import ua
from paho.mqtt import client as paho

from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Unreachable, driver_for
from mapest_drivers.opcua_browse import browse
from mapest_drivers.vitals import Vitals
from tests.drivers.servers import mqtt, opcua
from tests.support import PUMP, wait_for


def connected(folder, toml):
    (folder / "plant.toml").write_text(PUMP, encoding="utf-8")
    (folder / "bridge.toml").write_text('plant = "plant.toml"\n' + toml.replace("= 0.5", "= 60"))
    driver = driver_for(Config(folder / "bridge.toml"))
    driver.connect()
    return closing(driver)


def until(driver, name, value):
    seen = []
    wait_for(lambda: seen.extend(driver.read()) or any(r.raw.get(name) == value for r in seen))
    return seen


@pytest.fixture
def broker(tmp_path):
    with closing(mqtt.Server(tmp_path)) as server:
        yield server


@pytest.fixture(scope="module")
def plc():
    with closing(opcua.Server(None)) as server:
        yield server


@pytest.mark.parametrize("kind", ["plc", "broker"])
def test_a_server_shows_holds_wipes_and_drops(kind, request, tmp_path):
    server = request.getfixturevalue(kind)
    with connected(tmp_path, server.toml) as driver:
        server.show(5, 0.25, 1)
        until(driver, "gauge", 0.25)
        driver.write("gain_map", [1.5] * 10)
        wait_for(lambda: server.held()["gain_map"] == [1.5] * 10)
        server.wipe()
        assert server.held() == mqtt.ZEROS
        server.drop()
        with pytest.raises(Unreachable):
            until(driver, "gauge", -1)
        driver.close()
        driver.connect()
        server.show(5, 0.5, 2)
        until(driver, "gauge", 0.5)
        assert server.held() == mqtt.ZEROS


def test_opcua_declines_clamps_toggles_and_halts(plc, tmp_path):
    with connected(tmp_path, plc.toml.replace("s=heartbeat", "s=bit")) as driver:
        plc.decline({"read", "write"})
        assert driver.read()[0].raw["gauge"] is None
        with pytest.raises(Declined):
            driver.write("level", [1.0])
        plc.decline(set())
        for plc.taken_as, altered in (("GoodClamped", {"level"}), ("Good", set())):
            driver.write("level", [1.0])
            assert driver.altered == altered
        assert driver.number_type("heartbeat") == "bool"
        for bit in (1, 0):
            driver.write("heartbeat", [bit])
            assert plc.run(plc.server.get_node("ns=1;s=bit").read_value()) is bool(bit)
        for state, words in ((3, "the server's state is Suspended, not Running"), (0, "")):
            plc.run(plc.server.write_attribute_value(ua.NodeId(2259), ua.DataValue(opcua.variant(state))))
            assert driver.read()[0].halted == words


def test_a_denied_topic_is_altered_until_it_is_accepted(broker, tmp_path, caplog):
    with connected(tmp_path, broker.toml) as driver:
        for kinds, altered in (({"write"}, {"level"}), ({"write"}, {"level"}), (set(), set())):
            broker.decline(kinds)
            driver.write("level", [1.0])
            wait_for(lambda: driver.read() == [] and not driver._unanswered)
            assert driver.altered == altered
        assert caplog.text.count("does not pass it on") == 1


def test_a_broker_that_refuses_mqtt_5_gets_3_1_1(broker, tmp_path, monkeypatch):
    """Mosquitto is offered version 6 in place of 5, which it refuses as an old broker would."""
    send = paho.Client._sock_send
    monkeypatch.setattr(paho.Client, "_sock_send", lambda c, b: send(c, b.replace(b"MQTT\5", b"MQTT\6")))
    with connected(tmp_path, broker.toml) as driver:
        assert driver._client.protocol == paho.MQTTv311
        driver.write("level", [1.5])
        wait_for(lambda: broker.held()["level"] == [1.5])


def test_a_resent_message_is_not_new_and_leaves_a_backlog_old(broker, tmp_path):
    with connected(tmp_path, broker.toml) as driver:
        start, seen = time.time(), []
        for ago, gauge in ((0, 1), (30, 2), (-0.001, 3)):
            broker.publish("in/pump", {"t": start - ago, "voltage": 5, "gauge": gauge, "cycles": 1})
            seen += until(driver, "gauge", gauge) if gauge != 2 else []
        assert [r.raw["gauge"] for r in seen if "gauge" in r.raw] == [1, 3]
        assert driver._clock.to_stamp(time.monotonic()) >= start


@pytest.mark.parametrize("topic", ["in/pump", "in/alive"])
def test_only_a_counter_that_moves_shows_life(broker, tmp_path, topic):
    broker.publish(topic, {"cycles": 1}, retain=True)
    with connected(tmp_path, broker.toml.replace('"in/pump"', f'"{topic}"', 1)) as driver:
        vitals = Vitals(driver.config, 0)
        broker.show(5, 0.25, 2)
        for count, alive in ((2, False), (3, True)):
            broker.publish(topic, {"cycles": count})
            for reading in until(driver, "mqtt.alive", count):
                vitals.screen(reading, 0)
            assert (not vitals.objection(0)) == alive


@pytest.mark.parametrize("losses", [1, 99])
def test_browsing_gives_the_whole_list_or_fails(plc, tmp_path, monkeypatch, losses):
    views, left = plc.server.iserver.view_service, iter(range(losses))
    honest, lost = views.browse, ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints)
    with connected(tmp_path, plc.toml) as driver:
        driver.close()
        monkeypatch.setattr(
            views, "browse", lambda r: honest(r) if next(left, None) is None else [ua.BrowseResult(lost)]
        )
        if losses == 1:
            assert {node["path"] for node in browse(driver.session)} == {*opcua.READ, *opcua.WRITTEN, "bit"}
        else:
            with pytest.raises(Unreachable, match="incomplete"):
                browse(driver.session)
