"""OPC UA, on asyncua."""

import asyncio
import logging
import threading
import time
from collections.abc import Coroutine
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from mapest.errors import KeyProblem
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Refused, Unreachable

log = logging.getLogger(__name__)
NUMBER_TYPES = {"SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)
}
BAD_ADDRESS = ("NodeId", "AttributeId", "NotReadable", "NotWritable", "TypeMismatch", "AccessDenied")
BAD_LOGIN = ("Identity", "Certificate", "Security", "Signature")


def _seconds(stamp: datetime) -> float:
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()


def _failure(what: str, code: str) -> Unreachable:
    if any(word in code for word in BAD_LOGIN) or (what == "login" and "AccessDenied" in code):
        return Refused(f"the login or certificate was refused: {code}")
    return (Refused if any(word in code for word in BAD_ADDRESS) else Declined)(f"{what}: {code}")


class OpcUaDriver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.opcua
        self._server = server = config.file.opcua
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._password = server.password.reveal(config.folder) if server.password else None
        if self._password and server.security == "None":
            log.warning("opcua.security is not set, so the password and the values are open to the network")
        keys = ("certificate", "private_key", "server_certificate")
        self._files = {key: config.existing_file(key, name) for key in keys if (name := getattr(server, key))}
        self._ids = {}
        for key, tag in [
            *((f"read.{n}", t) for n, t in config.read.items()),
            *((f"write.{n}", t) for n, t in config.write.items()),
        ]:
            try:
                self._ids[key] = ua.NodeId.from_string(str(tag.node))
            except ua.UaError:
                raise KeyProblem(
                    f"{key}.node", f'should look like "ns=2;s=Pump.Level", not {tag.node!r}'
                ) from None
        self._client: Any = None
        self._variants: dict[str, Any] = {}
        self._stamps: dict[str, float] = {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="opcua", daemon=True).start()

    @property
    def address(self) -> str:
        return self._server.url

    def _run(self, what: str, work: Coroutine[Any, Any, Any], requests: int = 1) -> Any:
        limited = asyncio.wait_for(work, requests * self._server.timeout)
        try:
            return asyncio.run_coroutine_threadsafe(limited, self._loop).result()
        except ua.UaStatusCodeError as error:
            raise _failure(what, ua.StatusCode(error.code).name) from None
        except Exception as error:  # asyncua raises plain Exception too
            raise Unreachable(f"{what}: {str(error) or 'no answer in time'}") from None

    def connect(self) -> None:
        self._run("login", self._log_in(), requests=5)
        for name in self.config.write:
            node = self._client.get_node(self._ids[f"write.{name}"])
            self._variants[name] = variant = self._run(
                f"write.{name}", node.read_data_type_as_variant_type(), 3
            )
            if variant.name not in NUMBER_TYPES:
                raise Refused(f"write.{name}: the node holds a {variant.name}, not a number")

    async def _log_in(self) -> None:
        server = self._server
        self._client = client = Client(server.url, timeout=server.timeout, watchdog_intervall=server.timeout)
        client.session_timeout = 30_000  # ms; a PLC has few sessions, and holds a lost one for this long
        if server.user:
            client.set_user(server.user)
        if self._password:
            client.set_password(self._password)
        if server.security != "None":
            names = (
                await uacrypto.load_certificate(self._files["certificate"])
            ).extensions.get_extension_for_class(x509.SubjectAlternativeName)
            client.application_uri = names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{server.security}"),
                self._files["certificate"],
                self._files["private_key"],
                server_certificate=str(self._files["server_certificate"]),
                mode=ua.MessageSecurityMode[server.mode],
            )
        await client.connect()

    def close(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(Unreachable):
                self._run("logout", client.disconnect())
            self._loop.call_soon_threadsafe(self._abandon, client)

    def _abandon(self, client: Any) -> None:
        """Clean up the socket and the client's tasks, which a logout that timed out leaves behind."""
        with suppress(Exception):
            client.disconnect_socket()
        for task in asyncio.all_tasks(self._loop):
            if "Client." in getattr(task.get_coro(), "__qualname__", ""):
                task.cancel()

    def read(self) -> list[Reading]:
        if not self.config.read:
            return []
        ids = [
            ua.ObjectIds.Server_ServerStatus_CurrentTime,
            *(self._ids[f"read.{name}"] for name in self.config.read),
        ]
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        request.NodesToRead = [
            ua.ReadValueId(self._client.get_node(node).nodeid, ua.AttributeIds.Value) for node in ids
        ]
        now = time.time()
        clock, *results = self._run("read", self._client.uaclient.read(request))
        server_now = _seconds(clock.Value.Value) if clock.StatusCode.is_good() else now
        reading, stamps = Reading({}, now), []
        for name, result in zip(self.config.read, results, strict=True):
            reading.raw[name] = self._number(name, result, reading.notes)
            if reading.raw[name] is None or self._server.timestamps == "poll" or not result.SourceTimestamp:
                continue
            stamp = _seconds(result.SourceTimestamp)
            if stamp != self._stamps.get(name) and server_now - stamp < self.config.plant.stale_after:
                stamps.append(stamp)
            else:
                reading.notes[name] = f"unchanged for {server_now - stamp:.0f} s"
                # An old input still applies, but a reading must not be fused twice.
                if name in self.config.plant.file.sensors:
                    del reading.raw[name]
            self._stamps[name] = stamp
        if stamps:
            skew = now - server_now
            reading.t = max(stamps) + (skew if abs(skew) > self.config.plant.stale_after / 2 + 1 else 0.0)
        elif all(name in reading.notes and reading.raw.get(name, 0) is not None for name in self.config.read):
            reading.raw.clear()  # nothing is new: the program behind the server may have stopped
        return [reading]

    def _number(self, name: str, result: Any, notes: dict[str, str]) -> float | None:
        if not result.StatusCode.is_good():
            if isinstance(failure := _failure(f"read.{name}", result.StatusCode.name), Refused):
                raise failure
            notes[name] = f"quality {result.StatusCode.name}"
            return None
        if isinstance(value := result.Value.Value, int | float):
            return float(value)
        notes[name] = f"not a number but {type(value).__name__}"
        return None

    def number_type(self, name: str) -> str:
        return NUMBER_TYPES[self._variants[name].name]

    def write(self, name: str, raw: list[float]) -> None:
        # Many PLCs refuse a write that carries a timestamp or a status.
        value = ua.DataValue(
            ua.Variant(raw if self.config.sizes[name] > 1 else raw[0], self._variants[name]), None
        )
        self._run(f"write.{name}", self._client.get_node(self._ids[f"write.{name}"]).write_value(value))


DRIVER = OpcUaDriver
