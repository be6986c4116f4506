"""Taking samples from the sockets, and sharing the loop's time fairly among their plants.

A sample is answered at once, unless its plant has had more than its share of time just now. It then waits
in that plant's backlog, which costs far less than a step, so the samples behind it on the socket get through.
"""

import math
import selectors
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from select import select
from time import monotonic
from typing import ClassVar

import zmq

from mapest.daemon.sockets import Port
from mapest.protocol import wire
from mapest.protocol.transport import Link, Options, Socket

NOBLOCK = int(zmq.NOBLOCK)
PATIENCE = 20  # milliseconds for which a blocking receive waits
MOST_SAMPLES, MOST_BYTES = 5000, 4 << 20  # in one backlog


class Lane:
    """One plant's way from the socket to its estimator."""

    def __init__(
        self,
        name: str,
        take: Callable[[bytes, float], None],
        refuse: Callable[[str], None],
        fail: Callable[[Exception], None],
    ) -> None:
        """`take` gets each body with its time of arrival, `refuse` the fault of each message that has the
        wrong frames, and `fail` whatever `take` raises."""
        self.topic, self.take, self.refuse, self.fail = wire.topic(name, "sample"), take, refuse, fail
        self.backlog: deque[tuple[bytes, float]] = deque()
        self.size = self.dropped = 0
        self.dropped_at = -math.inf
        self.free_at = -math.inf
        """Until then, a sample would take more than the plant's share of time."""
        self.served = 0.0
        """Grows with the time spent on its backlog. The least served goes first."""

    @property
    def is_full(self) -> bool:
        return len(self.backlog) >= MOST_SAMPLES or self.size >= MOST_BYTES

    def pop(self) -> tuple[bytes, float]:
        body, _ = entry = self.backlog.popleft()
        self.size -= len(body)
        return entry


class Inlet(Port):
    """The samples' socket."""

    ROLE, KIND = "samples", zmq.SUB
    # What a SUB socket sends is its subscriptions, one per plant, of which none may be dropped.
    OPTIONS: ClassVar[Options] = {zmq.RCVTIMEO: PATIENCE, zmq.RCVHWM: 5000, zmq.SNDHWM: 0}
    BEATS = False  # TCP's keepalive notices a vanished source, and works through a backlog

    def __init__(self, context: zmq.Context[Socket], link: Link, traffic: "Traffic") -> None:
        super().__init__(context, link)
        self.lanes: dict[bytes, Lane] = {}
        self._traffic, self._recv = traffic, self.socket.recv

    def on_readable(self) -> None:
        if self.lanes:
            self._traffic.ready[self] = None
        else:  # what was queued for a plant that has stopped
            self.receive(NOBLOCK)

    def receive(self, flags: int) -> bool:
        """Deal with one message. False if none came."""
        recv, more = self._recv, self._more
        try:
            topic = recv(flags)
        except zmq.Again:
            return False
        if not more():
            return self._refuse(topic, 1)
        body = recv()
        if more():
            return self._refuse(topic, 2 + self.discard_rest())
        if (lane := self.lanes.get(topic)) is None:
            return self._refuse(topic, 2)
        now = monotonic()
        if lane.backlog or now < lane.free_at:
            self._traffic.defer(lane, body, now)
            return True
        try:
            lane.take(body, now)
        except Exception as error:  # one plant's fault must not stop the others
            lane.fail(error)
        if others := self._traffic.others:
            end = monotonic()
            lane.free_at = end + others * (end - now)
        return True

    def _refuse(self, topic: bytes, frames: int) -> bool:
        if lane := self.lanes.get(topic):
            lane.refuse(f"a message has 2 frames, not {frames}")
        elif known := max(filter(topic.startswith, self.lanes), key=len, default=None):
            self.lanes[known].refuse(f"the topic frame should be {known.decode()} and nothing more")
        return True

    @property
    def is_held_back(self) -> bool:
        """A socket that serves one plant is left unread while that plant is behind, so nothing is dropped."""
        return len(self.lanes) == 1 and next(iter(self.lanes.values())).is_full


class Traffic:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._inlets: dict[Lane, Inlet] = {}
        self._waiting: list[tuple[float, int, Lane]] = []  # a heap, by `served`
        self._clock = 0.0  # `served` of the lane that had the last turn
        self.ready: dict[Inlet, None] = {}
        """The sockets that may hold a message. ZeroMQ signals only the first, so each stays until empty."""
        self.others = 0
        """With how many plants each shares the loop."""
        self.only: Inlet | None = None
        """The socket to block on, if there is just one and no sample is waiting."""

    @property
    def behind(self) -> int:
        """How many plants have a backlog."""
        return len(self._waiting)

    def add(self, lane: Lane, inlet: Inlet) -> None:
        if not inlet.lanes:
            self._selector.register(inlet.socket.FD, selectors.EVENT_READ, inlet)
        inlet.lanes[lane.topic], self._inlets[lane], self.ready[inlet] = lane, inlet, None
        inlet.socket.subscribe(lane.topic)
        self._recount()

    def remove(self, lane: Lane) -> None:
        inlet = self._inlets.pop(lane)
        del inlet.lanes[lane.topic]
        inlet.socket.unsubscribe(lane.topic)
        if not inlet.lanes:
            self._selector.unregister(inlet.socket.FD)
            self.ready.pop(inlet, None)
        lane.backlog.clear()
        self._waiting[:] = sorted(entry for entry in self._waiting if entry[2] is not lane)
        self._recount()

    def _recount(self) -> None:
        self.others = max(len(self._inlets) - 1, 0)
        alone = len(self._selector.get_map()) == 1 and not self._waiting
        self.only = next(iter(self._inlets.values())) if alone else None

    def defer(self, lane: Lane, body: bytes, now: float) -> None:
        if not lane.backlog:
            heappush(self._waiting, (max(lane.served, self._clock), id(lane), lane))
            self.only = self.ready[self._inlets[lane]] = None
        while lane.is_full:
            lane.pop()
            lane.dropped, lane.dropped_at = lane.dropped + 1, now
        lane.backlog.append((body, now))
        lane.size += len(body)

    def read(self, patience: float, limit: float) -> None:
        """Wait up to `patience` seconds for a sample. Then take from the sockets in turn, until all are
        empty or `limit` seconds are over."""
        ready = self.ready
        if self.only and self.only.is_readable():  # a blocking receive may have used up the signal
            ready[self.only] = None
        if patience > 0 and not ready and not self._waiting:
            select([self._selector], [], [], patience)  # the selector itself waits in whole milliseconds
        for key, _ in self._selector.select(0):
            ready[key.data] = None
        deadline = monotonic() + limit
        while ready and monotonic() < deadline:
            del ready[inlet := next(iter(ready))]
            if not inlet.is_held_back and inlet.receive(NOBLOCK) and inlet.lanes:
                ready[inlet] = None

    def serve_backlogs(self, limit: float) -> None:
        """For up to `limit` seconds, step the waiting plant that has had the least time."""
        waiting, now = self._waiting, monotonic()
        deadline = now + limit
        while waiting and now < deadline:
            self._clock, _, lane = heappop(waiting)
            began, self.ready[self._inlets[lane]] = now, None
            try:
                lane.take(*lane.pop())
            except Exception as error:  # one plant's fault must not stop the others
                lane.fail(error)
            now = monotonic()
            lane.served, lane.free_at = self._clock + now - began, now + self.others * (now - began)
            if lane.backlog:
                heappush(waiting, (lane.served, id(lane), lane))
            elif not waiting:
                self._recount()

    def close(self) -> None:
        self._selector.close()
