"""Opening ZeroMQ sockets at either end of a plant's endpoints."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from mapest.errors import MapestError
from mapest.plant.service import Endpoint
from mapest.plant.wiring import Wiring
from mapest.protocol import keys

Socket = zmq.Socket[bytes]
Options = dict[int, int | bytes]

# Lets a client notice a daemon that vanished. ZeroMQ's own heartbeats would not do here: libzmq aborts
# when they time out on a connecting socket whose queue is full, as a slow reader's is (its report 3937).
KEEPALIVE: Options = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 3,
}


@dataclass(frozen=True)
class Link:
    """One end of a connection."""

    address: str
    bind: bool = False
    security: Options = field(default_factory=dict, repr=False)


def _address(wiring: Wiring, endpoint: Endpoint, bind: bool) -> str:
    address = endpoint.address
    if address.startswith("ipc://") and not address.startswith("ipc://@"):
        return f"ipc://{wiring.beside(address.removeprefix('ipc://'))}"
    hosts = (
        r"localhost" if bind else r"\*|0\.0\.0\.0|lo"
    )  # ZeroMQ cannot bind to a host name, or connect to a wildcard
    return re.sub(
        rf"^tcp://({hosts}):", "tcp://127.0.0.1:", address if bind else address.replace("[::]", "[::1]")
    )


def daemon_link(wiring: Wiring, role: str) -> Link:
    """The daemon's end of "samples", "estimates" or "control"."""
    endpoint: Endpoint = getattr(wiring.service, role)
    bind = endpoint.bind is not None
    return Link(_address(wiring, endpoint, bind), bind, keys.daemon_options(wiring))


def peer_link(wiring: Wiring, role: str, key: Path | str | None = None) -> Link:
    """A client's end of the same endpoint."""
    endpoint: Endpoint = getattr(wiring.service, role)
    bind = endpoint.bind is None
    return Link(_address(wiring, endpoint, bind), bind, keys.client_options(wiring, key))


def new_socket(context: zmq.Context[Socket], kind: int, link: Link, options: Options) -> Socket:
    socket = context.socket(kind)
    for option, value in (
        {zmq.LINGER: 0, zmq.IPV6: "[" in link.address} | KEEPALIVE | link.security | options
    ).items():
        socket.set(option, value)
    return socket


def attach(socket: Socket, link: Link) -> Socket:
    try:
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
