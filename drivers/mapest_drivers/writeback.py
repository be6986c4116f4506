"""Writing estimates, alarms, the status and the heartbeat to the device."""

import logging
import math
import time

from mapest.client import MapUpdate, Message, Offset, State, Status
from mapest.estimate import STATUSES
from mapest.findings import FITS
from mapest.plant.values import flattened
from mapest_drivers.config import FIT, HEARTBEAT, STATUS, Config
from mapest_drivers.driver import Declined, Driver, Mistake, Refused
from mapest_drivers.standing import USABLE, Standing
from mapest_drivers.wear_tags import wear_numbers

log = logging.getLogger(__name__)
REPEAT = 1.0  # seconds; a device that has restarted behind a gateway holds 0, which would mean "ok"
REFRESH = 8.0  # seconds after which everything is written again, as a device may lose its memory unnoticed
ROUNDS = {"bool": 2, "int8": 128, "uint8": 128}  # of a heartbeat; other types count to 32,767


class WriteBack:
    def __init__(self, config: Config, patient: bool = False) -> None:
        """Unless it is `patient`, a refused tag that has never worked raises Mistake."""
        self._config, self.standing = config, Standing(config.plant)
        self._latest: dict[str, list[float]] = {}  # the newest numbers of each estimate
        self._fresh: set[str] = set()  # those that the last flush had not seen
        self._taken: dict[str, list[float]] = {}  # what the device holds, as far as is known
        self._maps = {f"{name}_map" for name in config.plant.maps}
        # A state or parameter that is called "fit" keeps the tag.
        self._writes_fit = FIT in config.write and FIT not in config.plant.outputs
        self._validity = {tag: name for tag, name in config.validity.items() if tag in config.write}
        self._solved: dict[str, str] = {}
        self._wear_tags = [tag for tag in config.wear_tags if tag in config.write]
        self._wear: dict[str, float] = {}
        self._cut: set[str] = set()
        self._declined: dict[str, str] = {}
        self._untried = set() if patient else set(config.write)
        self._unread: set[str] = set()
        self._new_estimate = self._stopped = self._begun = False
        self._known: set[str] = set()  # the tags that have had a value, or whose lack of one has been logged
        self._awaited_since = math.inf
        self._beats, self._repeated, self._refreshed = 0, -math.inf, -math.inf

    def hear(self, message: Message, now: float) -> None:
        """Take a message from the daemon. `now` is the earliest time at which it may have arrived."""
        self.standing.hear(message, now)
        numbers: dict[str, list[float]] = {}
        if isinstance(message, State):
            self._new_estimate, self._solved = True, message.feedforward
            numbers = {name: [value] for name, value in message.values.items()}
            numbers |= {f"{name}_sd": [value] for name, value in message.sd.items()}
        elif isinstance(message, Offset):
            numbers = {f"{name}_offset": [value] for name, value in message.values.items()}
        elif isinstance(message, MapUpdate):
            numbers = {f"{message.name}_map": flattened(message.values)}
        elif isinstance(message, Status) and self._wear_tags:
            told = wear_numbers(message, self._config.plant.file.parameters)
            self._wear |= {tag: told[tag] for tag in self._wear_tags if tag in told}
        self._latest |= {name: values for name, values in numbers.items() if name in self._config.write}
        self._fresh |= numbers.keys()

    def forget(self) -> None:
        """The device may have lost what it held, so all is written again before the next heartbeat."""
        self._taken.clear()

    def unread(self, names: set[str]) -> None:
        """The tags that the last poll did not get. A restart may show in nothing but a change of these."""
        if names != self._unread:
            self._unread = names
            self.forget()

    def flush(self, driver: Driver, now: float, objection: str = "") -> None:
        """Write the values, then their validity, the alarms, the fit and the status, then the heartbeat.

        A new heartbeat thus tells the PLC that the rest has been written. A write may take long, so the
        estimate's age is looked at again before each. An `objection` makes any estimate stale.
        """
        shift = now - time.monotonic()

        def status() -> str:
            return "stale" if objection else self.standing.status(time.monotonic() + shift)

        if now - self._refreshed >= REFRESH:
            self._refreshed = now
            self.forget()
        new, self._new_estimate = self._new_estimate, False
        fresh, self._fresh = self._fresh, set()
        for name, values in self._latest.items():
            due = name in fresh or (name not in self._taken and (new or name not in self._declined))
            if due and status() in USABLE:
                self._write(driver, name, values, again=name not in self._maps or not driver.HOLDS)
            elif due:
                self._taken.pop(name, None)
        if again := new or now - self._repeated >= min(REPEAT, self._config.plant.stale_after):
            self._repeated = now
        for tag, name in self._validity.items():
            held = name not in self._config.write or (name in self._taken.keys() - self._cut - driver.altered)
            valid = held and self._solved.get(name) == "ok" and status() in USABLE
            self._write(driver, tag, [int(valid)], again)
        for tag, number in self._wear.items():  # whatever the status, as a departure may well cause a fault
            self._write(driver, tag, [number], again)
        if self._writes_fit:
            self._write(
                driver, FIT, [FITS.index(self.standing.fit if status() in USABLE else "unknown")], again
            )
        if STATUS in self._config.write:
            amiss = bool(self._cut - {STATUS} or driver.altered)
            self._write(driver, STATUS, [max(STATUSES.index(status()), amiss)], again)
        if HEARTBEAT in self._config.write and new and status() in USABLE and self._is_complete(now):
            self._write(driver, HEARTBEAT, [self._beats + 1], again=True)
            self._beats += HEARTBEAT not in self._declined
        self._explain(objection or self.standing.objection(time.monotonic() + shift), new)

    def _is_complete(self, now: float) -> bool:
        """Whether the device holds every tag. A long wait for a first value is logged, once."""
        missing = self._config.write.keys() - self._taken.keys() - {HEARTBEAT}
        self._awaited_since = min(self._awaited_since, now)
        if (unknown := missing - self._known) and now - self._awaited_since > 2 * REFRESH:
            log.warning("the heartbeat waits for the daemon's first value of write.%s", min(unknown))
            self._known |= unknown
        return not missing

    def _explain(self, reason: str, new: bool) -> None:
        """Log that write-back has stopped, and why; or that it goes on. At the start there is nothing to
        stop."""
        if reason and not self._stopped and (new or self._begun) and self._config.write:
            log.warning("write-back stops: %s", reason)
            self._stopped = True
        elif not reason:
            if self._stopped:
                log.warning("write-back goes on")
            self._stopped, self._begun = False, True

    def _write(self, driver: Driver, name: str, values: list[float], again: bool) -> None:
        """Without `again`, it is left out if the device holds these numbers already."""
        self._known.add(name)
        try:
            if len(values) != self._config.sizes[name]:  # more would run over into other registers
                self._cut.add(name)
                raise Declined(
                    f"write.{name}: the daemon's map has other nodes than the plant file; restart the bridge"
                )
            raw = self._raw(name, values, driver.number_type(name))
            if again or raw != self._taken.get(name):
                driver.write(name, raw)
        except Declined as error:
            if isinstance(error, Refused) and name in self._untried:
                raise Mistake(str(error)) from None
            self._taken.pop(name, None)
            if self._declined.get(name) != str(error):
                self.forget()
                log.warning("%s; the heartbeat stops until it is taken again", error)
            self._declined[name] = str(error)
            return
        if self._declined.pop(name, None):
            log.warning("write.%s is taken again", name)
            self.forget()
        self._taken[name] = raw
        self._untried.discard(name)

    def _raw(self, name: str, values: list[float], number_type: str) -> list[float]:
        if name == HEARTBEAT:
            values = [values[0] % ROUNDS.get(number_type, 32768)]
        raw, cuts = zip(*(self._config.write[name].raw(value, number_type) for value in values), strict=True)
        if name in self._wear:  # a far-off alarm is no reason to distrust the estimate
            return list(raw)
        if any(cuts) and name not in self._cut:
            log.warning("write.%s: the estimate is beyond the limits, so the limit is written", name)
        (self._cut.add if any(cuts) else self._cut.discard)(name)
        return list(raw)
