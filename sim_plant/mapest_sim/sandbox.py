"""A daemon of its own, on free ports, for the demo."""

import itertools
import os
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mapest.client import Subscriber
from mapest.errors import MapestError
from mapest.plant import Plant
from mapest.support.shipped import shipped_file

# These ports lie below the range for outgoing connections, which could otherwise take one before its server
# starts. Each process starts its search at a different port, so that two rarely pick the same.
PORTS = range(20_000, 32_000)
_turns = itertools.count(os.getpid() * 997)


def free_ports(count: int) -> list[int]:
    ports: list[int] = []
    for turn in itertools.islice(_turns, len(PORTS)):
        with suppress(OSError), socket.create_server(("127.0.0.1", PORTS[turn % len(PORTS)])) as listener:
            ports.append(listener.getsockname()[1])
        if len(ports) == count:
            return ports
    raise MapestError(f"found no free port from {PORTS[0]} to {PORTS[-1]} on 127.0.0.1")


def on_free_ports(plant_text: str) -> str:
    ports = iter(free_ports(3))
    return re.sub(r"(?<=tcp://127\.0\.0\.1:)555[012]", lambda _: str(next(ports)), plant_text)


@contextmanager
def own_daemon(edit: Callable[[str], str] = str) -> Iterator[Plant]:
    """A daemon for the shipped pump. Returns once it publishes, and stops it afterwards."""
    with tempfile.TemporaryDirectory(prefix="mapest-demo-") as folder:
        path = Path(folder, "pump.toml")
        path.write_text(
            on_free_ports(edit(shipped_file("pump").read_text(encoding="utf-8"))), encoding="utf-8"
        )
        with _running(path):
            yield Plant.load(path)


@contextmanager
def _running(plant_file: Path) -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-m", "mapest", "serve", str(plant_file)]) as process:
        try:
            with Subscriber.from_file(plant_file, topics="status") as subscriber:
                while subscriber.receive(0.1) is None:
                    if process.poll() is not None:
                        raise MapestError(f"the daemon ended with status {process.returncode}")
            yield
        finally:
            process.terminate()
