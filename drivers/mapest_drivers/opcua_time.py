"""Which of a poll's values go into the sample, and the sample's time on the bridge's clock."""

import math

from mapest_drivers.config import Config
from mapest_drivers.driver import Reading

OVERDUE = 1.25  # periods of a slow sensor; the daemon misses its reading after 1.5


class SourceClock:
    """Moves source timestamps onto the bridge's clock, and keeps their spacing.

    A stamp that the last poll did not see was made since about then. The offset between the clocks stays as
    it is for as long as it agrees with that. Neither the server's nor the source's clock need be right."""

    def __init__(self, period: float, stale_after: float) -> None:
        self._period = period
        # The delay on the way to the server may vary by half of what would make a sample stale.
        self._oldest = period + max(stale_after - 2 * period, 0) / 2
        self._offset = 0.0
        self._last: float | None = None

    def place(self, stamp: float, now: float) -> float:
        t, last, lead = stamp + self._offset, self._last, self._period / 4
        if not (now - self._oldest <= t <= now + lead and (last is None or t >= last)):
            # A whole number of periods after the last sample, so that the samples stay on their steps.
            t = now if last is None else last + self._period * math.floor((now + lead - last) / self._period)
            self._offset = t - stamp
        self._last = t
        return t


class Sampler:
    def __init__(self, config: Config) -> None:
        assert config.file.opcua
        self._mode, self._stale_after = config.file.opcua.timestamps, config.plant.stale_after
        self._sensors, self._alive = config.plant.file.sensors, config.alive
        self._clock = SourceClock(config.period, self._stale_after)
        self._slow = {
            name: sensor.period
            for name, sensor in self._sensors.items()
            if sensor.period and sensor.period > config.period
        }
        self._stamps: dict[str, float] = {}
        self._due: dict[str, float] = {}
        self._watched: set[str] = set()

    def interrupted(self) -> None:
        """After a gap in the polls, a stamp that differs from the last one may still be old."""
        self._watched = set()

    def select(self, reading: Reading, stamps: dict[str, float], server_now: float) -> None:
        """Drop what must not be sent from a poll made at `reading.t`, and set the sample's time.
        `stamps` has the source timestamp of each good value that came with one."""
        if self._mode == "poll":
            return
        ages = {name: server_now - stamp for name, stamp in stamps.items()}
        new = self._new(stamps, ages)
        if self._mode == "source":
            held = stamps.keys() - new
        else:
            slow = stamps.keys() & self._slow.keys()
            held = {name for name in slow if not self._is_due(name, name in new, ages[name], reading.t)}
        for name in held:
            reading.notes[name] = f"unchanged for {ages[name]:.0f} s"
        # An old input still applies, but a reading must not be fused twice. If nothing at all is new,
        # the program behind the server may have stopped.
        for name in held if held == reading.raw.keys() - {self._alive} else held & self._sensors.keys():
            del reading.raw[name]
        if self._mode == "source" and new:
            reading.t = self._clock.place(max(stamps[name] for name in new), reading.t)

    def _new(self, stamps: dict[str, float], ages: dict[str, float]) -> set[str]:
        changed = {
            name
            for name, stamp in stamps.items()
            if stamp != self._stamps.get(name) and (name in self._watched or ages[name] < self._stale_after)
        }
        later = {name for name in changed if stamps[name] > self._stamps.get(name, -math.inf)}
        self._stamps |= stamps
        self._watched = set(stamps)
        return later or changed  # if all go back together, the clock was set back

    def _is_due(self, name: str, new: bool, age: float, now: float) -> bool:
        """A slow sensor's reading counts once. If the next is overdue, it had the same value."""
        period = self._slow[name]
        if new:
            self._due[name] = now + OVERDUE * period
        elif now >= (due := self._due.setdefault(name, now - max(age, 0) + OVERDUE * period)):
            self._due[name] = due + period if due + period > now else now + period
        else:
            return False
        return True
