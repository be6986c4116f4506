"""The bridge's loop: read, publish, write back, and reconnect."""

import logging
import random
import time
from contextlib import suppress

from mapest.client import Message, Publisher, Subscriber
from mapest.findings import Finding
from mapest_drivers.driver import Driver, Mistake, Reading, Refused, Unreachable, refusal
from mapest_drivers.standing import USABLE
from mapest_drivers.tags import INVALID_NOTE
from mapest_drivers.vitals import Vitals
from mapest_drivers.writeback import WriteBack

log = logging.getLogger(__name__)
FIRST_RETRY, LAST_RETRY = 0.1, 5.0  # seconds
SLICE = 0.1  # the longest wait, so that a signal or a silent daemon is noticed


class Bridge:
    def __init__(
        self, driver: Driver, samples: Publisher, estimates: Subscriber, patient: bool = False
    ) -> None:
        """A `patient` bridge retries even what looks like a mistake in its file."""
        self._driver, self._config = driver, driver.config
        self._samples, self._estimates = samples, estimates
        self._writeback = WriteBack(driver.config, patient)
        self._vitals = Vitals(driver.config, time.monotonic())
        self.running = True
        self._connected, self._proven = False, patient
        self._untried = set() if patient else set(driver.config.read)
        self._retry = FIRST_RETRY
        self._seq = 0
        self._last_read: float | None = None
        self._listened = self._heard = time.monotonic()
        self._notes: dict[str, str] = {}
        self._daemon_listens = True

    def run(self) -> None:
        """Run until stopped. A refusal is raised only if that login or tag has never worked."""
        if self._config.write and not self._config.alive:
            text = "nothing shows whether the PLC's program runs, so frozen values would pass; set %s.alive"
            log.warning(text, self._config.protocol)
        while self.running:
            try:
                self._driver.connect()
                self._connected = True
                self._serve()
            except Unreachable as error:
                if isinstance(error, Mistake) or (isinstance(error, Refused) and not self._proven):
                    raise
                stop = "write-back stops; " if self._connected and self._config.write else ""
                log.warning("%s: %s; %strying again", self._driver.address, error, stop)
            finally:
                self._connected = False
                self._driver.close()
            self._listen(time.monotonic() + self._retry * random.uniform(0.8, 1.2))
            self._retry = min(2 * self._retry, LAST_RETRY)

    @property
    def hangs(self) -> bool:
        """Whether the loop has not turned for longer than all its requests could take."""
        config = self._config
        requests = 20 + len(config.read) + sum(config.sizes[name] for name in config.write)
        longest = config.device.timeout + (config.file.modbus.pause if config.file.modbus else 0.0)
        return time.monotonic() - self._listened > 30 + requests * longest

    def _serve(self) -> None:
        self._writeback.forget()
        period, start, first = self._config.period, time.monotonic(), True
        while self.running:
            for reading in self._read():
                self._publish(reading)
            if first:
                self._proven = True
                log.info("connected to %s", self._driver.address)
            now = time.monotonic()
            self._listen(now + period - (now - start) % period if self._driver.POLLED else now)
            self._retry, first = FIRST_RETRY, False
        self._writeback.flush(self._driver, time.monotonic(), "the bridge is ending")

    def _read(self) -> list[Reading]:
        """When a poll fails, the daemon is told once that the inputs it holds are bad.

        The device may still take a write, and must not be left with a status that has grown untrue.
        """
        try:
            readings = self._driver.read()
        except Unreachable:
            inputs = [name for name in self._config.signals if name in self._config.plant.file.inputs]
            if inputs and self._last_read is not None and self._driver.POLLED:
                self._seq += 1
                self._samples.send({}, self._last_read + self._config.period, self._seq, inputs)
            elif self._driver.POLLED:
                with suppress(Unreachable):
                    self._writeback.flush(self._driver, time.monotonic(), "the device cannot be read")
            self._last_read = None
            raise
        self._last_read = next((reading.t for reading in readings if reading.raw), self._last_read)
        return readings

    def _publish(self, reading: Reading) -> None:
        for name in sorted(reading.refused & self._untried):
            raise Mistake(refusal(self._config.key(name), reading.notes[name]))
        self._untried -= {name for name, raw in reading.raw.items() if raw is not None}
        if self._driver.POLLED:
            self._writeback.unread({name for name, raw in reading.raw.items() if raw is None})
        self._vitals.screen(reading, time.monotonic())
        values = {name: self._config.read[name].value(raw) for name, raw in reading.raw.items()}
        for name, value in values.items():
            note = "" if value is not None else reading.notes.get(name, INVALID_NOTE)
            if note and note != self._notes.get(name):
                log.warning("read.%s is missing: %s", name, note)
            self._notes[name] = note
        if (listens := self._samples.wait(0)) != self._daemon_listens:
            log.warning(
                "the daemon listens again" if listens else "no daemon listens, so samples are dropped"
            )
            self._daemon_listens = listens
        if values and listens:
            self._seq += 1
            bad = [name for name, value in values.items() if value is None]
            self._writeback.standing.clock.note(reading.t, time.monotonic())
            self._samples.send(values, reading.t, self._seq, bad)

    def _listen(self, until: float) -> None:
        """Take the daemon's messages, and write back whenever none is waiting."""
        while self.running:
            waiting = self._listened
            message = self._estimates.receive(0)
            if message is None:
                message = self._estimates.receive(min(until - time.monotonic(), SLICE))
                waiting = time.monotonic()
            while message is not None:
                self._hear(message, waiting)  # a queued message may have arrived just after the last poll
                message = self._estimates.receive(0)
            self._listened = now = time.monotonic()
            if self._connected:
                self._writeback.flush(self._driver, now, self._vitals.objection(now))
                self._report_silence(now)
            if now >= until:
                return

    def _hear(self, message: Message, arrived: float) -> None:
        self._writeback.hear(message, arrived)
        self._heard = time.monotonic()
        usable = self._writeback.standing.status(self._heard) in USABLE
        if self._connected and (
            message.topic != "state" or (usable and not self._vitals.objection(self._heard))
        ):
            self._driver.report(message)

    def _report_silence(self, now: float) -> None:
        """Report a daemon that has stopped sending. Otherwise the broker would retain its last status for
        ever."""
        if now - self._heard > 3:
            self._heard = now
            found = Finding("no_daemon", None, None, "the daemon does not answer")
            body = {
                "status": "stale",
                "reasons": [found.text],
                "fit": "unknown",
                "findings": [found._asdict()],
            }
            self._driver.report(Message("status", body))
