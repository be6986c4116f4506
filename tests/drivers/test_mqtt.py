import subprocess

import pytest

from mapest_drivers import payloads
from mapest_drivers.config import Config
from mapest_drivers.driver import driver_for
from mapest_sim.sandbox import free_ports
from tests.drivers.chain import mqtt_client, start_broker
from tests.support import cli, program, wait_for

PASSWORD = "open-sesame"


def bridge_file(daemon, broker, tags='read.gauge.topic = "y"'):
    (daemon.folder / "bridge.toml").write_text(
        f'plant = "plant.toml"\nmqtt = {{ host = "127.0.0.1", timeout = 120, {broker} }}\n{tags}'
    )
    return daemon.folder / "bridge.toml"


@pytest.mark.parametrize(
    ("payload", "field", "number"),
    [
        (b" 1.5\n", None, 1.5),
        (b"+.5", None, 0.5),
        (b"true", None, 1),
        (b'{"a": {"b": [0, "2"]}}', "a.b.1", 2),
        (b'{"a.b": 3}', "a.b", 3),
    ],
)
def test_a_number_is_taken_from_its_payload(payload, field, number):
    assert payloads.as_number(payloads.pick(payload, field)) == number


@pytest.mark.parametrize(
    ("payload", "field"),
    [(b"1,5", None), (b"", None), (b"\xff", "a"), (b"[" * 9999, "a"), (b'{"a": null}', "a"), (b"1", "a")],
    ids=repr,
)
def test_anything_else_is_no_number(payload, field):
    with pytest.raises(ValueError):
        payloads.as_number(payloads.pick(payload, field))


@pytest.mark.parametrize("stamp", [1767225600, 1767225600000, "2026-01-01T01:00:00+01:00"])
def test_times_come_in_seconds_milliseconds_or_iso(stamp):
    assert payloads.as_time(stamp) == 1767225600


def test_a_retained_value_is_not_passed_on_as_fresh(daemon):
    (port,) = free_ports(1)
    start_broker(daemon, port)
    client = mqtt_client(port)
    client.loop_start()
    for topic in ("u", "y"):
        client.publish(topic, "1", qos=1, retain=True).wait_for_publish()
    tags = 'read.gauge.topic = "y"\nread.voltage = { topic = "u", retained = true }'
    driver, seen = driver_for(Config(bridge_file(daemon, f"port = {port}", tags))), []
    driver.connect()
    client.publish("y", "2", qos=1).wait_for_publish()
    wait_for(
        lambda: (
            seen.extend(item for reading in driver.read() for item in reading.raw.items()) or len(seen) == 2
        )
    )
    assert sorted(seen) == [("gauge", 2), ("voltage", 1)]
    driver.close()
    client.loop_stop()


def test_tls_and_login_work_and_a_refusal_names_its_cause(daemon):
    folder, (port,) = daemon.folder, free_ports(1)
    certificate = "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-out", folder / "broker.crt"
    subprocess.run(
        [
            program("openssl"),
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-keyout",
            folder / "broker.key",
            *certificate,
        ],
        check=True,
        capture_output=True,
    )
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", folder / "users", "box", PASSWORD], check=True)
    start_broker(
        daemon,
        port,
        f"certfile {folder}/broker.crt\nkeyfile {folder}/broker.key\npassword_file {folder}/users",
    )
    (folder / "secret").write_text(PASSWORD + "\r\n")
    good = f'port = {port}, tls = true, ca = "broker.crt", user = "box", password.file = "secret"'
    driver = driver_for(Config(bridge_file(daemon, good, 'read.gauge.topic = "$SYS/broker/clients/total"')))
    driver.connect()
    assert wait_for(driver.read)
    driver.close()
    for old, new, words in (
        ('"box"', '"fox"', "login was refused"),
        ('ca = "broker.crt", ', "", "not trusted"),
    ):
        output = cli("bridge", bridge_file(daemon, good.replace(old, new)), "--probe", status=2).output
        assert words in output
        assert PASSWORD not in output
