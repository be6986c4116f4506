"""Receiving samples, and counting what cannot be used."""

import logging
import math
import time
from typing import Any

import zmq

from mapest.daemon.losses import Losses
from mapest.errors import suggest
from mapest.findings import Finding
from mapest.plant import Plant
from mapest.protocol import wire
from mapest.protocol.transport import Socket

log = logging.getLogger(__name__)
NUMBERS = frozenset({float, int, bool, type(None)})
COMPLAIN_FOR = 10.0  # seconds for which the status mentions a bad message


class Intake:
    def __init__(self, plant: Plant, socket: Socket) -> None:
        self.socket = socket
        self._topic = wire.topic(plant.name, "sample")
        self._signals = frozenset(plant.signals)
        # What stands for a bad value, in the estimator and in a recording.
        self._stand_ins = {name: math.inf if name in plant.file.inputs else None for name in plant.signals}
        self._complaint: tuple[float, str, str] = (-math.inf, "", "")
        self.losses = Losses()
        self.counters = {"received": 0, "malformed": 0, "unknown_names": 0}
        self.arrived = -math.inf
        """When the last sample came, on the monotonic clock."""

    def receive(self, flags: int = 0) -> wire.Sample | None:
        """The next sample, holding known names and numbers only. None if none came, or a bad one."""
        try:
            frames = self.socket.recv_multipart(flags)
        except zmq.Again:
            return None
        try:
            sample = self._check(frames)
        except wire.Malformed as error:
            self.counters["malformed"] += 1
            self._complaint = time.monotonic(), "malformed", str(error)
            log.warning("dropped a malformed sample: %s", error)
            return None
        self.arrived = time.monotonic()
        self.counters["received"] += 1
        if sample.seq is not None:
            self.losses.take(sample.seq, sample)
        return sample

    def _check(self, frames: list[bytes]) -> wire.Sample:
        if frames[0] != self._topic:
            raise wire.Malformed(f"the topic frame should be {self._topic.decode()} and nothing more")
        sample = wire.unpack_sample(frames)
        if not self._signals.issuperset(sample.values):
            sample = sample._replace(values=self._known(sample.values))
        if sample.bad:
            sample = sample._replace(values=sample.values | self._marked(sample.bad))
        if not NUMBERS.issuperset(map(type, sample.values.values())):
            name = next(name for name, value in sample.values.items() if type(value) not in NUMBERS)
            raise wire.Malformed(f'the value of "{name}" is not a number')
        return sample

    def _marked(self, bad: tuple[str, ...]) -> dict[str, float | None]:
        """An unknown name is refused, since ignoring it would let the value that it meant pass as good."""
        for name in bad:
            if name not in self._signals:
                hint = suggest(name[:60], sorted(self._signals))
                raise wire.Malformed(f'{name!r:.60} in "bad" is neither an input nor a sensor; {hint}')
        return {name: self._stand_ins[name] for name in bad}

    def _known(self, values: dict[Any, Any]) -> dict[str, Any]:
        known = {name: value for name, value in values.items() if name in self._signals}
        self.counters["unknown_names"] += 1
        if len(known) < len(self._signals):  # perhaps a misspelling of one that is absent
            name = next(name for name in values if name not in known)
            self._complaint = time.monotonic(), "unknown", str(name)[:60]
        return known

    def findings(self, now: float) -> list[Finding]:
        when, kind, detail = self._complaint
        if now - when > COMPLAIN_FOR:
            return []
        if kind == "malformed":
            return [Finding("malformed", None, None, f"a malformed sample was dropped: {detail}")]
        text = f'samples hold the unknown name "{detail}"; {suggest(detail, sorted(self._signals))}'
        return [Finding("unknown_name", None, None, text)]
