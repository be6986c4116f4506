"""The daemon's sockets, with authentication, size limits, and reconnection where libzmq gives up."""

import ctypes
import logging
import math
import os
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import zmq
from zmq.utils.monitor import recv_monitor_message

from mapest.daemon.locks import claim_ipc
from mapest.daemon.options import reader
from mapest.errors import MapestError
from mapest.plant.wiring import Wiring
from mapest.protocol import keys, wire
from mapest.protocol.transport import Link, Options, Socket, attach, daemon_link, new_socket

log = logging.getLogger(__name__)

LIMITS: Options = {zmq.MAXMSGSIZE: wire.MAX_FRAME}
# Not for a socket whose receive queue may stay full. libzmq then reads no answer to its heartbeat, drops the
# healthy connection with all that is on its way, and aborts if it had dialled out (its report 3937).
HEARTBEAT: Options = {zmq.HEARTBEAT_IVL: 5000, zmq.HEARTBEAT_TIMEOUT: 15_000}
GIVEN_UP_AFTER = 0.25  # seconds without a sign that libzmq is reconnecting
FRAME_OVERHEAD = 64  # bytes that libzmq needs for a frame, even an empty one
RELEASE_AFTER = 4 << 20  # bytes of discarded frames
READABLE = int(zmq.POLLIN)
EVENTS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_CONNECTED


class Port:
    """The socket at one endpoint, shared by the plants that name it.

    After a protocol error, such as an oversize frame, libzmq never reconnects a socket that dialled out.
    """

    ROLE: ClassVar[str]
    KIND: ClassVar[int]
    OPTIONS: ClassVar[Options]
    BEATS: ClassVar[bool] = True

    def __init__(self, context: zmq.Context[Socket], link: Link) -> None:
        self.link = link
        self.users: list[Path] = []
        self.disconnects = self.redials = self._discarded = 0
        self._dropped = math.inf  # when the connection broke, unless libzmq is mending it
        with ExitStack() as stack:
            if link.bind and link.address.startswith("ipc:///"):
                stack.enter_context(closing(claim_ipc(Path(link.address.removeprefix("ipc://")))))
            options = LIMITS | (HEARTBEAT if self.BEATS else {}) | self.OPTIONS
            self.socket = stack.enter_context(new_socket(context, self.KIND, link, options))
            self.events = stack.enter_context(self.socket.get_monitor_socket(EVENTS))
            # libzmq's I/O thread, which serves every plant, would block on an event that nobody reads.
            stack.callback(self._stop_events)
            attach(self.socket, link)
            self._stack = stack.pop_all()
        self._state, self._more = reader(self.socket, zmq.EVENTS), reader(self.socket, zmq.RCVMORE)

    def _stop_events(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()

    def is_readable(self) -> bool:
        return bool(self._state() & READABLE)

    def on_readable(self) -> None:
        raise NotImplementedError

    def discard_rest(self) -> int:
        """Drop the remaining frames of a message, one at a time, and say how many they were.

        libzmq holds a message until its last frame has come, and has no limit on their number. What we can
        avoid is a second copy of them, and keeping the memory afterwards.
        """
        frames = 0
        while self._more():
            self.note_discarded(self.socket.recv())
            frames += 1
        return frames

    def note_discarded(self, frame: bytes) -> None:
        self._discarded += len(frame) + FRAME_OVERHEAD

    def on_event(self, now: float) -> None:
        while self.events.poll(0):
            dropped = recv_monitor_message(self.events)["event"] == zmq.EVENT_DISCONNECTED
            self.disconnects += dropped
            self._dropped = now if dropped and not self.link.bind else math.inf

    def tend(self, now: float) -> None:
        if self._discarded > RELEASE_AFTER:
            self._discarded = 0
            with suppress(AttributeError):  # glibc keeps freed memory until it is asked; others lack the call
                ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
        if now - self._dropped <= GIVEN_UP_AFTER:
            return
        log.warning("dialling %s again after a protocol error, such as an oversize frame", self.link.address)
        self._dropped = math.inf
        self.redials += 1
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self.link.address)
        self.socket.connect(self.link.address)

    def close(self) -> None:
        self._stack.close()


AnyPort = TypeVar("AnyPort", bound=Port)


class _Allowed:
    def __init__(self, allowed: frozenset[bytes]) -> None:
        self._allowed = allowed

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._allowed:
            log.warning("refused the client key %s, which is not among service.curve.clients", key.decode())
        return key in self._allowed


class Sockets:
    """Opens a port for the first plant that names it, and closes it after the last."""

    def __init__(self) -> None:
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT))
        self._ports: dict[tuple[str, str], Port] = {}
        self._poller, self._owners = zmq.Poller(), dict[Socket, Port]()
        self._authenticator: Any = None
        self._domains: dict[frozenset[bytes], bytes] = {}

    def claim(self, kind: type[AnyPort], wiring: Wiring, **extras: Any) -> AnyPort:
        """The plant's port of this kind. `extras` go to the class, if the port is new."""
        link = self._link(wiring, kind.ROLE)
        key = _identity(link, kind.ROLE)
        if (port := self._ports.get(key)) is None:
            try:
                port = self._ports[key] = kind(self._context, link, **extras)
            except (zmq.ZMQError, OSError) as error:
                raise MapestError(f"cannot open {link.address}: {error.strerror}") from None
            for socket in (port.socket, port.events):
                self._poller.register(socket, zmq.POLLIN)
                self._owners[socket] = port
        place = f"{wiring.path}: service.{kind.ROLE}: {link.address}"
        if not isinstance(port, kind):
            raise MapestError(f"{place} is the address for {port.ROLE} in {port.users[0]}")
        if port.link.security != link.security:
            raise MapestError(f"{place} is shared with {port.users[0]}, so both need the same service.curve")
        port.users.append(wiring.path)
        return port

    def release(self, port: Port, user: Path) -> None:
        port.users.remove(user)
        if not port.users:
            self._ports = {key: other for key, other in self._ports.items() if other is not port}
            for socket in (port.socket, port.events):
                self._poller.unregister(socket)
                del self._owners[socket]
            port.close()

    def _link(self, wiring: Wiring, role: str) -> Link:
        link = daemon_link(wiring, role)
        if link.security:
            link.security[zmq.ZAP_DOMAIN] = self._domain(frozenset(keys.allowed_keys(wiring)))
        return link

    def _domain(self, allowed: frozenset[bytes]) -> bytes:
        """Each list of clients has a domain of its own, so that one plant's key opens no other's sockets.
        Without an authenticator, CURVE encrypts but lets every key in."""
        if self._authenticator is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        if allowed not in self._domains:
            domain = f"mapest-{len(self._domains)}"
            self._authenticator.configure_curve_callback(domain, _Allowed(allowed))
            self._domains[allowed] = domain.encode()
        return self._domains[allowed]

    def look(self, now: float) -> None:
        """Attend to whatever waits on any socket."""
        for socket, _ in self._poller.poll(0):
            if port := self._owners.get(socket):
                port.on_readable() if socket is port.socket else port.on_event(now)
        for port in list(self._ports.values()):
            port.tend(now)

    def close(self) -> None:
        for port in self._ports.values():
            port.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=0)


def _identity(link: Link, role: str) -> tuple[str, str]:
    """What two plants' endpoints have in common if they are the same one."""
    address = link.address
    if address.startswith("ipc:///"):
        address = os.path.realpath(address.removeprefix("ipc://"))
    return address, "bind" if link.bind else role
