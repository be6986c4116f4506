"""Listening to many plants, with one socket for each endpoint.

Only the status is taken from every plant. A plant's other topics are taken while somebody looks at it.
"""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from mapest.errors import MapestError
from mapest.protocol import wire
from mapest.protocol.messages import Message
from mapest.protocol.transport import Link, Socket, attach, new_socket, peer_link
from mapest.view.monitor import TOPICS, Monitor
from mapest.view.overview import judge, ranked, unheard
from mapest.view.roster import Listed, read_roster

SCAN_EVERY = 1.0  # seconds
KEEP_FOR = 300.0  # seconds for which a plant's trends go on after the last look at it
LISTED_FOR = 86400.0  # seconds for which a plant stays listed after its file is removed
Endpoint = tuple[Any, ...]


@dataclass
class _Member:
    file: Path
    listed: Listed
    name: str
    link: Link | None = None
    error: str | None = None
    """Why it cannot be listened to."""
    status: dict[str, Any] | None = None
    heard: float = -math.inf
    monitor: Monitor | None = None
    looked_at: float = -math.inf


class Site:
    """One thread listens, and any thread may ask for the `overview` or a `snapshot`."""

    def __init__(self, paths: Sequence[Path], topics: Sequence[str] = ("status",)) -> None:
        self._paths, self._topics = paths, topics
        self._context: zmq.Context[Socket] = zmq.Context()
        self._poller, self._lock = zmq.Poller(), threading.Lock()
        self._roster: dict[Path, Listed] = {}
        self._members: dict[str, _Member] = {}
        self._removed: dict[str, tuple[str, Link | None, float]] = {}  # name, endpoint and Unix time
        self._sockets: dict[Endpoint, Socket] = {}
        self._routes: dict[tuple[Socket, bytes], tuple[_Member, str]] = {}
        self._scan_due = -math.inf
        self._scan()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def listen(self, seconds: float) -> None:
        for _ in self.messages(seconds):
            pass

    def messages(self, seconds: float = math.inf) -> Iterator[tuple[str, Message]]:
        """Each message that comes in this time, with its plant's name."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if time.monotonic() >= self._scan_due:
                self._scan()
            if not self._sockets:
                time.sleep(min(left, 0.1))
                continue
            for socket, _ in self._poller.poll(math.ceil(1000 * min(left, 0.1))):
                topic, *frames = socket.recv_multipart()
                if len(frames) == 1 and (route := self._routes.get((socket, topic))):
                    yield from self._take(*route, frames[0])

    def _take(self, member: _Member, topic: str, frame: bytes) -> Iterator[tuple[str, Message]]:
        try:
            message = Message(topic, wire.unpack(frame))
        except wire.Malformed:
            return
        with self._lock:
            if topic == "status":
                member, former = self._served(member, message.body), member
                former.status = None
                member.status, member.heard = message.body, time.monotonic()
                if member is not former:
                    self._subscribe()
            if member.monitor:
                member.monitor.take(message)
        yield member.name, message

    def _served(self, member: _Member, status: dict[str, Any]) -> _Member:
        """Of the files with this member's name and endpoint, the one that the daemon says it runs."""
        config = status.get("config")
        served = Path(str(config.get("path"))).name if isinstance(config, dict) else member.file.name
        if served == member.file.name:
            return member
        wanted = served, member.name, member.link
        return next((m for m in self._members.values() if (m.file.name, m.name, m.link) == wanted), member)

    def overview(self) -> dict[str, Any]:
        with self._lock:
            now = time.monotonic()
            rows = [
                {"file": file, "name": member.name, "has_view": member.listed.plant is not None}
                | judge(member.status, now - member.heard, member.listed.error or member.error)
                for file, member in self._members.items()
            ]
            for file, (name, _, since) in self._removed.items():
                why = f"{file} was removed"
                row = {"file": file, "name": name, "has_view": False} | unheard("removed", [why])
                rows.append(row | {"since": {why: since}})
            return ranked(rows)

    def snapshot(self, file: str) -> dict[str, Any] | None:
        monitor = self.monitor(file)
        return monitor.snapshot() if monitor else None

    def monitor(self, file: str) -> Monitor | None:
        """One plant's own view, if its file is among ours and could be read."""
        with self._lock:
            if (member := self._members.get(file)) is None or member.listed.plant is None:
                return None
            if (monitor := member.monitor) is None:
                monitor = member.monitor = Monitor(member.listed.plant)
                if member.status:
                    monitor.take(Message("status", member.status), member.heard)
                self._scan_due = -math.inf
            member.looked_at = time.monotonic()
        return monitor

    def _scan(self) -> None:
        self._roster = read_roster(self._paths, self._roster)
        with self._lock:
            before = self._members
            self._members = {
                str(file): _updated(self._members.get(str(file)), file, listed)
                for file, listed in self._roster.items()
            }
            self._note_removed(before)
            self._subscribe()
            self._scan_due = time.monotonic() + SCAN_EVERY

    def _note_removed(self, before: dict[str, _Member]) -> None:
        """A file that never named a plant is not missed, nor is one that was only renamed."""
        now, present = time.time(), [(member.name, member.link) for member in self._members.values()]
        gone = {file: (member.name, member.link, now) for file, member in before.items() if member.link}
        self._removed = {
            file: (name, link, since)
            for file, (name, link, since) in (self._removed | gone).items()
            if file not in self._members and (name, link) not in present and now - since < LISTED_FOR
        }

    def _subscribe(self) -> None:
        """Bring the sockets and their subscriptions in line with the members."""
        needed = {_endpoint(member.link) for member in self._members.values() if member.link}
        for endpoint in self._sockets.keys() - needed:
            self._poller.unregister(self._sockets[endpoint])
            self._sockets.pop(endpoint).close()
        routes: dict[tuple[Socket, bytes], tuple[_Member, str]] = {}
        owners: dict[tuple[Socket, str], str] = {}
        # Of two files for one plant, the one that has been heard of keeps it.
        for file, member in sorted(self._members.items(), key=lambda item: item[1].status is None):
            if member.link is None:
                continue
            try:
                socket = self._socket_for(member.link)
            except (MapestError, zmq.ZMQError) as error:
                member.error = f"{file}: {error}"
                continue
            if (owner := owners.setdefault((socket, member.name), file)) != file:
                member.error = f"{file}: has the same name and endpoint as {owner}"
                continue
            member.error = None
            for topic in TOPICS if member.monitor else self._topics:
                routes[socket, wire.topic(member.name, topic)] = member, topic
        for socket, prefix in routes.keys() - self._routes.keys():
            socket.subscribe(prefix)
        for socket, prefix in self._routes.keys() - routes.keys():
            if not socket.closed:
                socket.unsubscribe(prefix)
        self._routes = routes

    def _socket_for(self, link: Link) -> Socket:
        if (endpoint := _endpoint(link)) not in self._sockets:
            socket = attach(new_socket(self._context, zmq.SUB, link, {zmq.RCVHWM: 10_000}), link)
            self._sockets[endpoint] = socket
            self._poller.register(socket, zmq.POLLIN)
        return self._sockets[endpoint]


def _endpoint(link: Link) -> Endpoint:
    return link.address, link.bind, *link.security.items()


def _updated(member: _Member | None, file: Path, listed: Listed) -> _Member:
    """The member for a file as it is now. What was heard stays while its name and endpoint do."""
    if member is None or member.listed is not listed or member.link is None:
        new = _Member(file, listed, listed.wiring.name if listed.wiring else file.name)
        try:
            new.link = peer_link(listed.wiring, "estimates") if listed.wiring else None
        except MapestError as error:  # a key is missing
            new.error = str(error)
        if member is None or new.link is None or (member.name, member.link) != (new.name, new.link):
            return new
        member.listed = listed
    if member.monitor and listed.plant:
        member.monitor.plant = listed.plant
    if time.monotonic() - member.looked_at > KEEP_FOR:
        member.monitor = None
    return member
