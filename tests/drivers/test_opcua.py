import asyncio
import threading
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import serialization as forms
from cryptography.x509.oid import ExtendedKeyUsageOID

from mapest.errors import MapestError
from mapest_drivers.config import Config
from mapest_drivers.driver import Refused, driver_for
from mapest_sim.sandbox import free_ports
from tests.support import PUMP, cli, cli_json

PASSWORD = "open-sesame"


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("mapest", PASSWORD) else None


class SecureServer:
    def __init__(self, folder):
        self.folder, (self.port,), self.loop = folder, free_ports(1), asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.run(self.start())

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()

    async def start(self):
        for name in ("server", "client"):
            files = self.folder / f"{name}.pem", self.folder / f"{name}.der"
            use = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
            await setup_self_signed_certificate(*files, f"urn:test:{name}", "localhost", use, {})
        self.server = server = Server(user_manager=OneUser())
        await server.init()
        await server.set_application_uri("urn:test:server")
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.pem")
        for name in ("u", "y"):
            await server.nodes.objects.add_variable(f"ns=1;s={name}", name, 0.0)
        await server.start()

    def set(self, name, value, ago=0.0, code="Good"):
        stamp = datetime.now(UTC) - timedelta(seconds=ago)
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, code)), stamp)
        self.run(self.server.write_attribute_value(ua.NodeId(name, 1), data))
        return stamp.timestamp()

    def bridge_file(self, old="", new=""):
        # A value counts as fresh for ten minutes, so that a slow machine cannot make one stale.
        plant = PUMP.replace("[service]", "[service]\nstale_after = 600")
        (self.folder / "plant.toml").write_text(plant, encoding="utf-8")
        text = f"""
        plant = "plant.toml"
        read = {{ voltage.node = "ns=1;s=u", gauge.node = "ns=1;s=y" }}
        [opcua]
        url = "opc.tcp://127.0.0.1:{self.port}"
        timeout = 120
        user = "mapest"
        password = {{ env = "PLC_PASSWORD" }}
        security = "Basic256Sha256"
        certificate = "client.der"
        private_key = "client.pem"
        server_certificate = "server.der"
        """
        (self.folder / "bridge.toml").write_text(text.replace(old, new))
        return self.folder / "bridge.toml"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    running = SecureServer(tmp_path_factory.mktemp("opcua"))
    yield running
    running.run(running.server.stop())


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


@pytest.mark.parametrize("code", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_bad_or_uncertain_quality_is_missing(server, code):
    server.set("u", 5.0)
    server.set("y", 0.3, code=code)
    found = cli_json("bridge", server.bridge_file(), "--probe")
    assert (found["voltage"]["value"], found["gauge"]["value"]) == (5, None)
    assert code in found["gauge"]["note"]


def test_a_reading_counts_once_at_its_source_time_while_an_input_holds(server):
    driver = driver_for(Config(server.bridge_file("[opcua]", '[opcua]\ntimestamps = "source"')))
    driver.connect()
    server.set("u", 5.0, ago=3600)
    stamp = server.set("y", 0.3, ago=0.5)
    (first,), (second,) = driver.read(), driver.read()
    assert (first.raw, first.t) == ({"voltage": 5, "gauge": 0.3}, pytest.approx(stamp, abs=1e-5))
    assert second.raw == {}
    server.set("u", 6.0)
    server.set("y", 0.4, ago=3600)
    assert driver.read()[0].raw == {"voltage": 6}
    driver.close()


def test_a_server_that_ignores_index_ranges_is_read_but_keeps_its_array(server):
    array = server.run(server.server.nodes.objects.add_variable("ns=1;s=array", "array", [1.0, 2.0, 3.0]))
    server.run(array.set_writable())
    tags = 's=array", gauge.index = 1 }\nwrite.level = { node = "ns=1;s=array", index = 2'
    driver = driver_for(Config(server.bridge_file('s=y"', tags)))
    driver.connect()
    assert driver.read()[0].raw["gauge"] == 2
    with pytest.raises(Refused, match="cannot address single elements"):
        driver.write("level", [0.5])
    driver.close()
    assert server.run(array.read_value()) == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"mapest"', '"nobody"', "login or certificate was refused"),
        ("s=y", "s=none", "read.gauge: BadNodeIdUnknown"),
        ("ns=1;s=y", "level", "read.gauge.node: should look like"),
        ("ns=1;s=y", "nsu=;s=y", "read.gauge.node: should look like"),
        ("ns=1;s=y", "ns=70000;s=y", "read.gauge.node: should look like"),
        ("ns=1;s=y", "ns=1;i=-1", "read.gauge.node: should look like"),
        ("ns=1;s=y", "srv=1;ns=1;s=y", "read.gauge.node: should look like"),
        ('s=y"', 's=y", gauge.index = -1', "read.gauge.index"),
        ("[opcua]", "[opcua]\nalive_within = 5", 'has no effect without "alive"'),
        ('{ env = "PLC_PASSWORD" }', f'"{PASSWORD}"', "a password stays out of this file"),
        ('{ env = "PLC_PASSWORD" }', PASSWORD, "not valid TOML"),
        ("PLC_PASSWORD", "UNSET_PASSWORD", "UNSET_PASSWORD, which should hold a password, is not set"),
        ("opc.tcp://", f"opc.tcp://mapest:{PASSWORD}@", "a login goes in"),
        ("client.der", "lost.der", "opcua.certificate: there is no file"),
    ],
)
def test_a_mistake_names_its_cause_but_never_the_password(server, old, new, words):
    output = cli("bridge", server.bridge_file(old, new), "--probe", status=2).output
    assert words in output
    assert PASSWORD not in output


def test_another_servers_certificate_is_not_trusted(server):
    file = server.bridge_file('"server.der"', '"client.der"')
    file.write_text(file.read_text().replace("timeout = 120", "timeout = 2"))  # no answer will ever come
    assert "login" in cli("bridge", file, "--probe", status=1).stderr


@pytest.mark.parametrize("form", [forms.Encoding.PEM, forms.Encoding.DER])
def test_certificates_and_keys_are_told_by_content(server, form):
    folder, file = server.folder, server.bridge_file()
    key = forms.load_pem_private_key((folder / "client.pem").read_bytes(), None)
    (folder / "key").write_bytes(key.private_bytes(form, forms.PrivateFormat.PKCS8, forms.NoEncryption()))
    for name in ("client", "server"):
        certificate = x509.load_der_x509_certificate((folder / f"{name}.der").read_bytes())
        (folder / f"{name}.crt").write_bytes(certificate.public_bytes(form))
    file.write_text(file.read_text().replace(".der", ".crt").replace("client.pem", "key"))
    server.set("u", 5.0)
    assert cli_json("bridge", file, "--probe")["voltage"]["value"] == 5

    mqtt = folder / "mqtt.toml"
    mqtt.write_text(
        'plant = "plant.toml"\nread.gauge.topic = "y"\n[mqtt]\nhost = "127.0.0.1"\ntls = true\n'
        'ca = "server.crt"\ncertificate = "client.crt"\nprivate_key = "key"'
    )
    assert driver_for(Config(mqtt))._tls.cert_store_stats()["x509"] == 1
    for name in ("key", "client.crt", "server.crt"):
        for junk in (b"", b"\xff\x00", b"-----BEGIN CERTIFICATE-----\nx"):
            (folder / name).write_bytes(junk)
            for bridge in (file, mqtt):
                with pytest.raises(MapestError, match="PEM or DER"):
                    driver_for(Config(bridge))


def test_an_early_certificate_or_node_is_refused_and_works_later(server, monkeypatch):
    async def too_early(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateTimeInvalid)

    driver = driver_for(Config(server.bridge_file("s=y", "s=late")))
    with monkeypatch.context() as patch:
        patch.setattr(server.server.iserver, "certificate_validator", too_early)
        with pytest.raises(Refused, match="BadCertificateTimeInvalid"):
            driver.connect()
    driver.close()
    driver.connect()
    assert driver.read()[0].refused == {"gauge"}
    server.run(server.server.nodes.objects.add_variable("ns=1;s=late", "late", 0.5))
    assert driver.read()[0].raw["gauge"] == 0.5
    driver.close()
