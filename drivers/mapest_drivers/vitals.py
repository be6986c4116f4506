"""Whether the device's program runs, and which of its readings are worth sending."""

import logging
import math

from mapest_drivers.config import Config
from mapest_drivers.driver import Reading

log = logging.getLogger(__name__)


class Vitals:
    """A device that has nothing good to give is reported as bad once. Then nothing is sent, so that the
    daemon turns stale. All times are on the monotonic clock."""

    def __init__(self, config: Config, now: float) -> None:
        self._config, self._key = config, config.alive
        self._limit = config.device.alive_within or config.plant.stale_after
        self._count: float | None = None
        self._began, self._counted = now, -math.inf
        self._unreadable = self._halted = self._said = ""
        self._bad: set[str] = set()

    def objection(self, now: float) -> str:
        """Why the program is not known to run, or nothing."""
        unproven = self._key and self._counted == -math.inf
        return self._stop(now) or (f"{self._key} has not changed yet" if unproven else "")

    def _stop(self, now: float) -> str:
        if self._key and not self._halted and now - max(self._began, self._counted) > self._limit:
            still = f"{self._key} has not changed for {self._limit:g} s, so the PLC's program has stopped"
            return self._unreadable or still
        return self._halted or self._unreadable

    def screen(self, reading: Reading, now: float) -> None:
        """Take the counter out of a reading, and whatever else must not be sent."""
        self._halted = reading.halted
        if self._key in reading.raw:
            count = reading.raw.pop(self._key)
            note = reading.notes.get(self._key, "it is no number")
            self._unreadable = f"{self._key} cannot be read: {note}" if count is None else ""
            if count is not None and self._count is not None and count != self._count:
                self._counted = now
            if count is not None and self._count is None:
                self._began = now
            self._count = self._count if count is None else count
        if reason := self._stop(now):
            reading.raw = dict.fromkeys(self._config.signals)
            reading.notes = dict.fromkeys(self._config.signals, reason)
        elif self._said:
            log.warning("the PLC's program runs again")
        self._said = reason
        good = {name for name, raw in reading.raw.items() if raw is not None}
        if not good and reading.raw.keys() <= self._bad:
            reading.raw = {}
        self._bad = (self._bad | reading.raw.keys()) - good
