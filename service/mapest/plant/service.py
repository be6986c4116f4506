"""The plant file's [service] table: where and how the daemon runs."""

import re
from typing import Literal, Self

from pydantic import model_validator

from mapest.errors import KeyProblem
from mapest.plant.values import Positive
from mapest.tomlfile import Table


class Endpoint(Table):
    """A ZeroMQ address that the daemon either listens on or dials."""

    bind: str | None = None
    connect: str | None = None

    @property
    def address(self) -> str:
        return self.bind or self.connect or ""

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.bind is None) == (self.connect is None):
            raise ValueError('give exactly one of "bind" and "connect"')
        tcp = re.fullmatch(r"tcp://\S+:(\d+)", self.address)
        if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://.+", self.address):
            key = "connect" if self.bind is None else "bind"
            raise KeyProblem(key, f'should be "tcp://HOST:PORT" or "ipc://PATH", not {self.address!r}')
        return self


class Service(Table):
    """Where and how the daemon runs."""

    samples: Endpoint = Endpoint(bind="tcp://127.0.0.1:5550")
    """Where samples come in."""
    estimates: Endpoint = Endpoint(bind="tcp://127.0.0.1:5551")
    """Where estimates, maps and status go out."""
    control: Endpoint = Endpoint(bind="tcp://127.0.0.1:5552")
    """Where commands come in."""
    state: str | None = None
    """The checkpoint file; a relative path starts at the plant file."""
    clock: Literal["samples", "wall"] = "samples"
    """Step on each sample, or on the machine's clock."""
    stale_after: Positive | None = None
    """Seconds without a sample before the status is stale. Default: three steps, and at least 1 s."""
