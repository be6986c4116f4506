"""The plant file's [service] table: where and how the daemon runs."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mapest.errors import KeyProblem
from mapest.plant.values import Positive
from mapest.support.tomlfile import Table

ROLES = ("samples", "estimates", "control")


def split_address(address: str) -> tuple[str, int] | None:
    """The host and port of "HOST:PORT"."""
    match = re.fullmatch(r"(\S+):([0-9]{1,5})", address)
    return (match[1].strip("[]"), int(match[2])) if match and 0 < int(match[2]) < 65536 else None


def is_loopback(host: str) -> bool:
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Endpoint(Table):
    """A ZeroMQ address that the daemon either listens on or dials."""

    bind: str | None = None
    connect: str | None = None

    @property
    def address(self) -> str:
        return self.bind or self.connect or ""

    @property
    def tcp(self) -> tuple[str, int] | None:
        return split_address(self.address[6:]) if self.address.startswith("tcp://") else None

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.bind is None) == (self.connect is None):
            raise ValueError('give exactly one of "bind" and "connect"')
        if not self.tcp and not re.fullmatch(r"ipc://.+", self.address):
            key = "connect" if self.bind is None else "bind"
            raise KeyProblem(key, f'should be "tcp://HOST:PORT" or "ipc://PATH", not {self.address!r}')
        return self


class Curve(Table):
    """Encryption and authentication of all three endpoints."""

    key: str
    """The daemon's key pair, as named to `mapest keys`."""
    clients: list[str] = Field(min_length=1)
    """Who may connect: public key files, or the 40-character keys themselves."""


class Service(Table):
    """Where and how the daemon runs."""

    samples: Endpoint = Endpoint(bind="tcp://127.0.0.1:5550")
    """Where samples come in."""
    estimates: Endpoint = Endpoint(bind="tcp://127.0.0.1:5551")
    """Where estimates, maps and status go out."""
    control: Endpoint = Endpoint(bind="tcp://127.0.0.1:5552")
    """Where commands come in."""
    state: str | None = Field(default=None, min_length=1)
    """The checkpoint file; a relative path starts at the plant file."""
    save_every: Positive = 60.0
    """Seconds between checkpoints."""
    history: str | bool = True
    """The history's file, or false for none. Default: the checkpoint's name with ".history" added."""
    clock: Literal["samples", "wall"] = "samples"
    """Step on each sample, or on the machine's clock."""
    stale_after: Positive | None = None
    """Seconds without a sample before the status is stale. Default: three steps, and at least 1 s."""
    curve: Curve | None = None
    insecure: bool = False
    """Allow listening beyond this machine without `curve`."""
    metrics: str | None = None
    """HOST:PORT for Prometheus metrics."""
    cpus: list[Annotated[int, Field(ge=0, lt=4096)]] | None = Field(default=None, min_length=1)
    """Run on these processors only."""
    priority: int | None = Field(default=None, ge=1, le=99)
    """Real-time priority (SCHED_FIFO)."""

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.history in ("", self.state):
            raise KeyProblem("history", "should name a file of its own, or be false")
        if self.history is True and "history" in self.model_fields_set and not self.state:
            raise KeyProblem("history", "should name a file, as there is no `state` to put it beside")
        listening: dict[str, str] = {}
        for role in ROLES:
            endpoint: Endpoint = getattr(self, role)
            if endpoint.bind and listening.setdefault(endpoint.bind, role) != role:
                raise KeyProblem(f"{role}.bind", f"is also the address for {listening[endpoint.bind]}")
            if (
                endpoint.bind
                and endpoint.tcp
                and not (is_loopback(endpoint.tcp[0]) or self.curve or self.insecure)
            ):
                raise KeyProblem(
                    f"{role}.bind",
                    f"{endpoint.bind} is open to other machines. Add curve = {{ key, clients }} "
                    '(see "mapest keys --help"), or insecure = true on a trusted network',
                )
        if self.metrics is not None:
            if not (address := split_address(self.metrics)):
                raise KeyProblem("metrics", f'should be "HOST:PORT", not {self.metrics!r}')
            if not (is_loopback(address[0]) or self.insecure):
                raise KeyProblem(
                    "metrics", "is plain HTTP open to other machines; that needs insecure = true"
                )
        return self
