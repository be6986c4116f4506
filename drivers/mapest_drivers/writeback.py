"""Deciding what may be written to the device."""

import logging
import math

from mapest.client import MapUpdate, Message, Offset, State, Status
from mapest.estimate import STATUSES
from mapest.findings import FITS
from mapest.plant.values import flattened
from mapest_drivers.config import FIT, HEARTBEAT, STATUS, Config
from mapest_drivers.driver import Declined, Driver

log = logging.getLogger(__name__)
USABLE = ("ok", "degraded")


class WriteBack:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._unwritten: dict[str, list[float]] = {}
        self._status, self._good_until = "stale", -math.inf
        self._status_written: int | None = None
        # A state or parameter that is called "fit" keeps the tag.
        self._writes_fit = FIT in config.write and FIT not in config.plant.outputs
        self._fit = "unknown"
        self._fit_written: int | None = None
        self._cut: set[str] = set()
        self._declined: set[str] = set()
        self._new_estimate = False
        self._beats = 0
        self._untried = set(config.write)

    def hear(self, message: Message, now: float) -> None:
        """Take a message from the daemon. `now` is the earliest time at which it may have arrived."""
        numbers: dict[str, list[float]] = {}
        if isinstance(message, State):
            self._status, self._new_estimate = message.status, True
            self._good_until = now + self._config.plant.stale_after - message.body["age"]
            numbers = {name: [value] for name, value in message.values.items()}
            numbers |= {f"{name}_sd": [value] for name, value in message.sd.items()}
        elif isinstance(message, Offset):
            numbers = {f"{name}_offset": [value] for name, value in message.values.items()}
        elif isinstance(message, MapUpdate):
            numbers = {f"{message.name}_map": flattened(message.values)}
        elif isinstance(message, Status):
            self._fit = message.fit
            if message.status not in USABLE:
                self._status = message.status
        self._unwritten |= {name: values for name, values in numbers.items() if name in self._config.write}

    def status(self, now: float) -> str:
        return self._status if now <= self._good_until else "stale"

    @property
    def has_written_all(self) -> bool:
        return not self._untried

    def reconnected(self) -> None:
        self._status_written = self._fit_written = None

    def give_up(self) -> None:
        self._good_until = -math.inf

    def flush(self, driver: Driver, now: float) -> None:
        """Write the values, then the fit and the status, then the heartbeat. A new heartbeat thus tells
        the PLC that the rest has been written."""
        status, new, self._new_estimate = self.status(now), self._new_estimate, False
        unwritten, self._unwritten = self._unwritten, {}
        for name, values in unwritten.items() if status in USABLE else ():
            self._write(driver, name, values)
        fit = FITS.index(self._fit if status in USABLE else "unknown")
        if self._writes_fit and (new or fit != self._fit_written):
            self._write(driver, FIT, [fit])
            self._fit_written = fit
        code = max(STATUSES.index(status), bool(self._cut))
        if STATUS in self._config.write and (new or code != self._status_written):
            self._write(driver, STATUS, [code])
            self._status_written = code
        if HEARTBEAT in self._config.write and new and status in USABLE and not self._declined - {HEARTBEAT}:
            self._beats = (self._beats + 1) % (
                128 if driver.number_type(HEARTBEAT).endswith("int8") else 32768
            )
            self._write(driver, HEARTBEAT, [self._beats])

    def _write(self, driver: Driver, name: str, values: list[float]) -> None:
        if len(values) != self._config.sizes[name]:  # more would run over into other registers
            log.warning(
                "write.%s: the daemon's map has other nodes than the plant file; restart the bridge", name
            )
            self._cut.add(name)
            return
        raw, cuts = zip(
            *(self._config.write[name].raw(value, driver.number_type(name)) for value in values), strict=True
        )
        if any(cuts) and name not in self._cut:
            log.warning("write.%s: the estimate is beyond the limits, so the limit is written", name)
        (self._cut.add if any(cuts) else self._cut.discard)(name)
        try:
            driver.write(name, list(raw))
        except Declined as error:
            if name in self._untried:
                raise
            log.warning("%s; the heartbeat stops until it is taken again", error)
            self._declined.add(name)
            return
        self._declined.discard(name)
        self._untried.discard(name)
