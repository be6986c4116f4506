"""Talking to the daemon from Python. This module loads neither NumPy nor Numba."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import zmq

from mapest.errors import InputError, MapestError
from mapest.plant.wiring import Wiring, load_wiring
from mapest.protocol import wire
from mapest.protocol.messages import MapUpdate, Message, Offset, Posterior, State, Status, typed
from mapest.protocol.transport import Link, Options, attach, new_socket, peer_link

__all__ = [
    "Controller",
    "MapUpdate",
    "Message",
    "Offset",
    "Posterior",
    "Publisher",
    "State",
    "Status",
    "Subscriber",
]


class _Peer:
    ROLE: str

    def __init__(self, name: str, address: str | Link, kind: int, options: Options) -> None:
        self.name = name
        self._link = address if isinstance(address, Link) else Link(address)
        self._socket = attach(new_socket(zmq.Context.instance(), kind, self._link, options), self._link)

    @classmethod
    def from_file(cls, plant: Path | str | Wiring, key: Path | str | None = None, **options: Any) -> Self:
        """Take the name and endpoint from a plant file. `key` names this client's CURVE key pair."""
        wiring = plant if isinstance(plant, Wiring) else load_wiring(plant)
        return cls(wiring.name, peer_link(wiring, cls.ROLE, key), **options)

    def _readable(self, timeout: float | None) -> bool:
        return bool(self._socket.poll(None if timeout is None else max(0, int(timeout * 1000 + 0.999))))

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Publisher(_Peer):
    """Sends samples. While no daemon listens they are dropped, so that none arrives stale."""

    ROLE = "samples"

    def __init__(self, name: str, address: str | Link = "tcp://127.0.0.1:5550", wait: float = 2.0) -> None:
        """Waits up to `wait` seconds for the daemon, so that the first samples are not lost."""
        options: Options = {zmq.IMMEDIATE: 1, zmq.SNDHWM: 100_000, zmq.LINGER: 1000}
        super().__init__(name, address, zmq.XPUB, options)
        self._topic = wire.topic(name, "sample")
        self._listeners: set[bytes] = set()
        self.wait(wait)

    def wait(self, timeout: float | None = None) -> bool:
        """Whether a daemon listens, after waiting up to `timeout` seconds for one."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while self._readable(0 if self._listeners else deadline and deadline - time.monotonic()):
            event = self._socket.recv()
            if self._topic.startswith(event[1:]):
                (self._listeners.add if event[:1] == b"\x01" else self._listeners.discard)(event[1:])
        return bool(self._listeners)

    def send(
        self,
        values: Mapping[str, float | None],
        t: float | None = None,
        seq: int | None = None,
        bad: Iterable[str] = (),
    ) -> None:
        """`t` is in seconds, and defaults to the time of arrival. The answer repeats `seq`.

        `bad` names the signals that are known to be wrong.
        """
        names = [bad] if isinstance(bad, str) else list(bad)
        body = {"values": dict(values), "t": t, "seq": seq, "bad": names or None}
        self._socket.send_multipart(
            [self._topic, wire.pack({k: v for k, v in body.items() if v is not None})]
        )


class Subscriber(_Peer):
    """Receives the daemon's messages. Iterate over it, or call `receive`."""

    ROLE = "estimates"

    def __init__(
        self, name: str, address: str | Link = "tcp://127.0.0.1:5551", topics: Iterable[str] = ("state",)
    ) -> None:
        super().__init__(name, address, zmq.SUB, {zmq.RCVHWM: 10_000})
        kinds = [topics] if isinstance(topics, str) else topics
        self._topics = {wire.topic(name, kind): kind for kind in kinds}
        for topic in self._topics:
            self._socket.subscribe(topic)

    def receive(self, timeout: float | None = None) -> Message | None:
        """The next message, or None after `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while self._readable(deadline and deadline - time.monotonic()):
            frames = self._socket.recv_multipart()
            if len(frames) == 2 and frames[0] in self._topics:
                return typed(self._topics[frames[0]], wire.unpack(frames[1]))
        return None

    def __iter__(self) -> Iterator[Any]:
        return iter(self.receive, None)


class Controller(_Peer):
    """Sends the commands of `mapest ctl`."""

    ROLE = "control"

    def __init__(self, name: str, address: str | Link = "tcp://127.0.0.1:5552") -> None:
        options: Options = {zmq.IMMEDIATE: 1, zmq.REQ_RELAXED: 1, zmq.REQ_CORRELATE: 1}
        super().__init__(name, address, zmq.REQ, options)

    def send(self, command: str, name: str | None = None, timeout: float = 5.0) -> dict[str, Any]:
        """The daemon's reply. Raises MapestError if it refuses, or gives none in time."""
        return self._ask({"command": command, "name": name}, timeout)

    def forecast(
        self, values: Mapping[str, Any], steps: int | None = None, timeout: float = 5.0
    ) -> dict[str, list[float]]:
        """`Estimator.forecast` from the daemon's present step, with a list for each column."""
        reply = self._ask({"command": "forecast", "values": dict(values), "steps": steps}, timeout)
        columns: dict[str, list[float]] = reply["columns"]
        return columns

    def _ask(self, request: dict[str, Any], timeout: float) -> dict[str, Any]:
        deadline, frame = time.monotonic() + timeout, wire.pack(request | {"plant": self.name})
        if len(frame) > wire.MAX_FRAME:
            raise InputError(f"the command has {len(frame):,} bytes, and the daemon takes {wire.MAX_FRAME:,}")
        self._socket.set(zmq.SNDTIMEO, int(timeout * 1000))
        with suppress(zmq.Again):
            self._socket.send(frame)
            while self._readable(deadline - time.monotonic()):
                with suppress(zmq.Again):  # skip a late answer to an earlier command
                    reply = wire.unpack(self._socket.recv(zmq.NOBLOCK))
                    if not reply["ok"]:
                        raise (InputError if reply["usage"] else MapestError)(reply["error"])
                    return reply
        hint = ", and is your key among its clients" if self._link.security else ""
        raise MapestError(
            f"no answer from {self._link.address} within {timeout:g} s; is the daemon running{hint}?"
        )
