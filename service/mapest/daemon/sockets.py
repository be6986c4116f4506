"""The daemon's sockets, with authentication, size limits, and reconnection where libzmq gives up."""

import logging
import math
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from mapest.daemon.locks import claim_ipc
from mapest.plant.wiring import Wiring
from mapest.protocol import keys
from mapest.protocol.transport import Link, Options, Socket, attach, daemon_link, new_socket
from mapest.protocol.wire import topic

log = logging.getLogger(__name__)

# A peer that sends a larger frame is disconnected. The heartbeat is slow, because libzmq aborts if it falls
# due twice while a receive queue stays full.
LIMITS: Options = {zmq.MAXMSGSIZE: 256 << 10, zmq.HEARTBEAT_IVL: 5000, zmq.HEARTBEAT_TIMEOUT: 15_000}
GIVEN_UP_AFTER = 0.25  # seconds without a sign that libzmq is reconnecting


class Watched:
    """A socket whose disconnections are counted.

    After a protocol error, such as an oversize frame, libzmq never reconnects a socket that dialled out.
    """

    def __init__(self, socket: Socket, link: Link) -> None:
        self.socket, self.link = socket, link
        self.disconnects = self.redials = 0
        self._events = socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_CONNECTED
        )
        self._dropped = math.inf

    def look(self, now: float) -> None:
        while self._events.poll(0):
            dropped = recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED
            self.disconnects += dropped
            self._dropped = now if dropped and not self.link.bind else math.inf
        if now - self._dropped > GIVEN_UP_AFTER:
            log.warning(
                "dialling %s again after a protocol error, such as an oversize frame", self.link.address
            )
            self._dropped = math.inf
            self.redials += 1
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self.link.address)
            self.socket.connect(self.link.address)


class _Allowed:
    def __init__(self, allowed: set[bytes]) -> None:
        self._allowed = allowed

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._allowed:
            log.warning("refused the client key %s, which is not among service.curve.clients", key.decode())
        return key in self._allowed


class Sockets:
    def __init__(self, wiring: Wiring, stack: ExitStack, receive_timeout: float) -> None:
        self._wiring, self._stack = wiring, stack
        self._context = zmq.Context()
        stack.callback(self._context.destroy, linger=0)
        if wiring.service.curve:
            self._authenticate()
        incoming: Options = {
            zmq.SUBSCRIBE: topic(wiring.name, "sample"),
            zmq.RCVTIMEO: int(receive_timeout * 1000),
        }
        self.samples = self._open("samples", zmq.SUB, incoming | {zmq.RCVHWM: 5000})
        self.estimates = self._open("estimates", zmq.XPUB, {zmq.XPUB_VERBOSE: 1, zmq.SNDHWM: 20_000})
        self.control = self._open("control", zmq.ROUTER, {zmq.SNDHWM: 100, zmq.RCVHWM: 100})

    def _authenticate(self) -> None:
        """Without an authenticator, CURVE encrypts but lets every key in."""
        from zmq.auth.thread import ThreadAuthenticator

        allowed = _Allowed(keys.allowed_keys(self._wiring))
        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        self._stack.callback(authenticator.stop)
        authenticator.configure_curve_callback("mapest", allowed)

    def _open(self, role: str, kind: int, options: Options) -> Watched:
        link = daemon_link(self._wiring, role)
        if link.bind and link.address.startswith("ipc:///"):
            self._stack.enter_context(closing(claim_ipc(Path(link.address.removeprefix("ipc://")))))
        watched = Watched(new_socket(self._context, kind, link, LIMITS | options), link)
        attach(watched.socket, link)
        return watched

    def look(self, now: float) -> None:
        for watched in (self.samples, self.estimates, self.control):
            watched.look(now)
