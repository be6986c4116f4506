"""The bridge file."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from mapest.errors import KeyProblem, suggest
from mapest.plant import Plant
from mapest.plant.values import Positive
from mapest.support import tomlfile
from mapest.support.tomlfile import Table
from mapest_drivers.tags import ReadTag, Secret, Tag, WriteTag
from mapest_drivers.wear_tags import wear_tags


class Protocol(NamedTuple):
    library: str
    required: tuple[str, ...]
    optional: tuple[str, ...]


PROTOCOLS = {
    "modbus": Protocol("pymodbus", ("register",), ("type", "order", "table", "bit", "device", "function")),
    "opcua": Protocol("asyncua", ("node",), ("index",)),
    "mqtt": Protocol("paho", ("topic",), ("field", "time_field", "quality_field", "good", "retained")),
    "s7": Protocol("snap7", ("address",), ("type",)),
    "enip": Protocol("pylogix", ("tag",), ()),
}
STATUS, HEARTBEAT, FIT = "status", "heartbeat", "fit"


class Device(Table):
    timeout: Positive = Field(default=2.0, le=600)
    """Seconds to wait for an answer."""
    alive: ReadTag | None = None
    """A tag that keeps changing while the PLC's program runs: its keys, or its address alone."""
    alive_within: Positive | None = None

    @field_validator("alive", mode="before")
    @classmethod
    def _as_tag(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {PROTOCOLS[cls.__name__.lower()].required[0]: given}

    @model_validator(mode="after")
    def _watched(self) -> Self:
        if self.alive_within and self.alive is None:
            raise KeyProblem("alive_within", 'has no effect without "alive"')
        return self


class Modbus(Device):
    host: str | None = Field(default=None, min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    framing: Literal["tcp", "rtu"] = "tcp"
    serial: str | None = Field(default=None, min_length=1)
    baud: int = Field(default=19200, ge=50, le=12_000_000)
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: int = Field(default=1, ge=1, le=2)
    device: int = Field(default=1, ge=0, le=255)
    max_block: int = Field(default=125, ge=1, le=125)
    """The most registers in one request."""
    max_hole: int = Field(default=2000, ge=0)
    """The most unused addresses that a request may span between two tags."""
    pause: float = Field(default=0.0, ge=0, le=60)
    """Seconds between an answer and the next request."""

    @property
    def rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"

    @model_validator(mode="after")
    def _one_line(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise KeyProblem("host", 'give either "host" for a network or "serial" for a serial port')
        line, foreign = ("serial", {"port"}) if self.serial else ("host", {"baud", "parity", "stop_bits"})
        for key in sorted(foreign & self.model_fields_set):
            raise KeyProblem(key, f'has no effect with "{line}"')
        if self.serial and self.framing == "tcp" and "framing" in self.model_fields_set:
            raise KeyProblem("framing", 'is always "rtu" on a serial port')
        return self


class Login(Device):
    user: str | None = None
    password: Secret | None = None
    certificate: str | None = None
    private_key: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.user:
            raise KeyProblem("user", "is missing; a password needs one")
        if bool(self.certificate) != bool(self.private_key):
            raise KeyProblem("private_key", 'give both "certificate" and "private_key", or neither')
        return self


class OpcUa(Login):
    url: str
    security: Literal["None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "None"
    mode: Literal["Sign", "SignAndEncrypt"] = "SignAndEncrypt"
    server_certificate: str | None = None
    timestamps: Literal["auto", "source", "poll"] = "auto"

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if not url.startswith("opc.tcp://") or "@" in url:
            raise ValueError('should be "opc.tcp://HOST:PORT"; a login goes in "user" and "password"')
        return url

    @model_validator(mode="after")
    def _secured(self) -> Self:
        for key in ("certificate", "server_certificate"):
            if (self.security == "None") == bool(getattr(self, key)):
                raise KeyProblem(key, 'is needed with a "security" policy, and has no effect without one')
        return self


class Mqtt(Login):
    host: str = Field(min_length=1)
    port: int | None = Field(default=None, ge=1, le=65535)
    tls: bool = False
    ca: str | None = None
    client_id: str = ""
    keepalive: int = Field(default=5, ge=1, le=65535)
    publish: str | None = Field(default=None, pattern=r"^[^#+]+$")
    zone: str | None = None
    """Of the times that name none."""

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError('should be the name of a time zone, such as "UTC" or "Europe/Berlin"') from None
        return zone

    @model_validator(mode="after")
    def _secured(self) -> Self:
        if (self.ca or self.certificate) and not self.tls:
            raise KeyProblem("tls", "must be true for certificates to be used")
        return self


class S7(Device):
    host: str = Field(min_length=1)
    port: int = Field(default=102, ge=1, le=65535)
    rack: int = Field(default=0, ge=0, le=7)
    slot: int = Field(default=1, ge=0, le=31)


class Enip(Device):
    host: str = Field(min_length=1)
    port: int = Field(default=44818, ge=1, le=65535)
    slot: int = Field(default=0, ge=0, le=255)


class BridgeFile(Table):
    plant: str
    period: Positive | None = None
    key: str | None = None
    modbus: Modbus | None = None
    opcua: OpcUa | None = None
    mqtt: Mqtt | None = None
    s7: S7 | None = None
    enip: Enip | None = None
    read: dict[str, ReadTag] = Field(default_factory=dict)
    write: dict[str, WriteTag] = Field(default_factory=dict)


class Config:
    """A bridge file that has been checked against its plant."""

    def __init__(self, path: Path, *, browsing: bool = False) -> None:
        self.path, self.folder = path, path.absolute().parent
        self.file = file = tomlfile.load(BridgeFile, path)
        self.plant = Plant.load(self.folder / file.plant)
        self.period = file.period or self.plant.step
        self.signals, self.write = file.read, file.write
        chosen = [name for name in PROTOCOLS if getattr(file, name)]
        with tomlfile.blame(path):
            if len(chosen) != 1:
                raise KeyProblem("", f"give exactly one of {', '.join(PROTOCOLS)}")
            self.protocol = chosen[0]
            self.device: Device = getattr(file, self.protocol)
            self.alive = f"{self.protocol}.alive" if self.device.alive else ""
            self.read = self.signals | ({self.alive: self.device.alive} if self.device.alive else {})
            """All that a driver reads: the plant's signals, and the counter under the name `alive`."""
            flags = {f"{name}_valid": name for name in self.plant.file.feedforward}
            self.validity = {tag: name for tag, name in flags.items() if tag not in self.plant.outputs}
            """The feedforward for which each of these tags vouches."""
            sizes = self._writable()
            self.wear_tags = [tag for tag in wear_tags(self.plant.file.parameters) if tag not in sizes]
            self.sizes = sizes | dict.fromkeys(self.wear_tags, 1)
            self._check(
                "read", self.read, [*self.plant.signals, *self.read.keys() - self.signals], "input or sensor"
            )
            self._check("write", self.write, self.sizes, "estimate")
            if browsing and not file.opcua:
                raise KeyProblem("opcua", "is missing; only an OPC UA server can be browsed")
            if not (browsing or self.signals or self.write or (file.mqtt and file.mqtt.publish)):
                raise KeyProblem("read", "is missing; the bridge has nothing to do")

    def _writable(self) -> dict[str, int]:
        """What can be written back, with the count of its numbers."""
        sizes = {name + tail: 1 for name in self.plant.outputs for tail in ("", "_sd")}
        for name, parameter in self.plant.maps.items():
            sizes |= {f"{name}_offset": 1, f"{name}_map": math.prod(parameter.shape)}
        return dict.fromkeys([FIT, *self.validity], 1) | sizes | {STATUS: 1, HEARTBEAT: 1}

    def _check(self, table: str, tags: dict[str, Any], known: Collection[str], kind: str) -> None:
        protocol = PROTOCOLS[self.protocol]
        keys = {key for other in PROTOCOLS.values() for key in other.required + other.optional}
        for name, tag in tags.items():
            where, given = self.key(name) if table == "read" else f"write.{name}", _keys(tag)
            if name not in known:
                raise KeyProblem(where, f"{self.plant.path.name} has no such {kind}; {suggest(name, known)}")
            for key in sorted(set(protocol.required) - given):
                raise KeyProblem(f"{where}.{key}", f"is missing; {self.protocol} needs it")
            if "good" in given and "quality_field" not in given:
                raise KeyProblem(f"{where}.good", 'has no effect without a "quality_field"')
            for key in sorted(given & keys - {*protocol.required, *protocol.optional}):
                raise KeyProblem(f"{where}.{key}", f"does not apply to {self.protocol}")

    def key(self, name: str) -> str:
        """Where in the file a tag that is read stands."""
        return name if name == self.alive else f"read.{name}"

    def existing_file(self, key: str, name: str) -> Path:
        if not (path := self.folder / name).is_file():
            raise KeyProblem(f"{self.protocol}.{key}", f"there is no file {path}")
        return path


def _keys(tag: Tag) -> set[str]:
    return set(tag.model_dump(by_alias=True, exclude_unset=True))
