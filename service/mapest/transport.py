"""Opening ZeroMQ sockets at either end of a plant's endpoints."""

import re
from typing import NamedTuple

import zmq

from mapest.errors import MapestError
from mapest.plant import Plant
from mapest.plant.service import Endpoint

Socket = zmq.Socket[bytes]


class Link(NamedTuple):
    """One end of a connection."""

    address: str
    bind: bool = False


def daemon_link(plant: Plant, role: str) -> Link:
    """The daemon's end of "samples", "estimates" or "control"."""
    endpoint: Endpoint = getattr(plant.file.service, role)
    address = endpoint.address
    if address.startswith("ipc://") and not address.startswith("ipc://@"):
        address = f"ipc://{plant.beside(address.removeprefix('ipc://'))}"
    return _usable(Link(address, endpoint.bind is not None))


def peer_link(plant: Plant, role: str) -> Link:
    """The other end, for a program on the same machine."""
    daemon = daemon_link(plant, role)
    return _usable(Link(daemon.address, not daemon.bind))


def _usable(link: Link) -> Link:
    """ZeroMQ binds to no host name, and connects to no wildcard."""
    hosts = r"localhost" if link.bind else r"\*|0\.0\.0\.0|\[::]"
    return link._replace(address=re.sub(rf"^tcp://({hosts}):", "tcp://127.0.0.1:", link.address))


def open_socket(
    context: zmq.Context[Socket], kind: int, link: Link, options: dict[int, int | bytes]
) -> Socket:
    socket = context.socket(kind)
    try:
        for option, value in {zmq.LINGER: 0, zmq.IPV6: "[" in link.address, **options}.items():
            socket.set(option, value)
        if link.bind:
            socket.bind(link.address)
        else:
            socket.connect(link.address)
    except zmq.ZMQError as error:
        socket.close()
        action = "listen on" if link.bind else "connect to"
        advice = "; is another daemon running?" if error.errno == zmq.EADDRINUSE else ""
        raise MapestError(
            f"cannot {action} {link.address}: {zmq.strerror(error.errno or 0)}{advice}"
        ) from None
    return socket
