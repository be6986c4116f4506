"""A daemon of its own, on free ports, for the demo."""

import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mapest.client import Subscriber
from mapest.errors import MapestError


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


def on_free_ports(plant_text: str) -> str:
    ports = iter(free_ports(3))
    return re.sub(r"(?<=tcp://127\.0\.0\.1:)555[012]", lambda _: str(next(ports)), plant_text)


@contextmanager
def running_daemon(plant_file: Path) -> Iterator[None]:
    """Returns once the daemon publishes, and stops it afterwards."""
    with subprocess.Popen([sys.executable, "-m", "mapest", "serve", str(plant_file)]) as process:
        try:
            with Subscriber.from_file(plant_file, topics="status") as subscriber:
                while subscriber.receive(0.1) is None:
                    if process.poll() is not None:
                        raise MapestError(f"the daemon ended with status {process.returncode}")
            yield
        finally:
            process.terminate()
