"""Putting values that come one by one together into samples.

A sample that opens a step without its readings makes the estimate `degraded` until they come. With a topic
for each tag, that would be so in every step of a healthy plant.
"""

import math

from mapest_drivers.config import Config
from mapest_drivers.driver import Reading


class Gatherer:
    def __init__(self, config: Config) -> None:
        file, self._step = config.plant.file, config.plant.step
        self._awaited = {name for name, s in file.sensors.items() if name in config.read and not s.period}
        self._sensors, self._alive = file.sensors.keys(), config.alive
        self._averaged = {name for name, source in file.inputs.items() if source.merge == "mean"}
        self._open: Reading | None = None
        self._opened = self._first = self._sent = -math.inf

    def take(self, readings: list[Reading], now: float) -> list[Reading]:
        """The samples that are complete, or that have waited for a step. `now` is on the monotonic clock."""
        done = []
        for reading in readings:
            if self._alive in reading.raw:  # it is no part of a sample, and waits for none
                done.append(Reading({self._alive: reading.raw.pop(self._alive)}, reading.t, reading.notes))
            held = self._open
            if held and (abs(reading.t - self._first) >= self._step or self._repeats(held, reading)):
                done.append(self._close())
            done += self._add(reading, now)
        if self._open and now - self._opened >= self._step:
            done.append(self._close())
        return done

    def _repeats(self, held: Reading, reading: Reading) -> bool:
        return bool(held.raw.keys() & reading.raw.keys() & self._sensors)

    def _add(self, reading: Reading, now: float) -> list[Reading]:
        only_inputs = reading.raw.keys().isdisjoint(self._sensors)
        urgent = not self._awaited or not self._averaged.isdisjoint(reading.raw)  # a mean needs every value
        if not reading.raw:
            return [reading]
        if only_inputs and not (urgent or self._open) and 0 <= reading.t - self._sent < 0.5 * self._step:
            reading.t = self._sent  # it belongs to the step that has just been sent
            return [reading]
        if not self._open:
            self._open, self._opened, self._first = Reading({}, reading.t), now, reading.t
        self._open.raw |= reading.raw
        self._open.notes |= reading.notes
        self._open.t = max(self._open.t, reading.t)
        return [self._close()] if urgent or self._awaited <= self._open.raw.keys() else []

    def _close(self) -> Reading:
        sample, self._open = self._open, None
        assert sample
        self._sent = sample.t
        return sample
