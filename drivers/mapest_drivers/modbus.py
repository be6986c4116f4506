"""The Modbus driver, for TCP and RTU."""

import math
import time
from contextlib import suppress
from typing import Any, NamedTuple, get_args

from mapest_drivers import registers
from mapest_drivers.blocks import BIT_TABLES, WHOLE, Place, merge, refuse_overlaps
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Silent, Unreachable
from mapest_drivers.modbus_link import link_for
from mapest_drivers.modbus_places import MASK_WRITE, TABLES, locate, write_function
from mapest_drivers.tags import Order

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
MOST_WRITTEN = 120  # registers per request
LONGEST_HOLD_OFF = 8  # timeouts


class Silence(NamedTuple):
    """A device that does not answer is left alone for a while, as waiting for it holds up the others."""

    reason: str
    hold_off: float
    until: float


class ModbusDriver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.modbus
        self._line = line = config.file.modbus
        self._read = {name: locate(config.key(name), name, tag, line) for name, tag in config.read.items()}
        self._written = {
            name: locate(f"write.{name}", name, tag, line, config.sizes[name])
            for name, tag in config.write.items()
        }
        self._functions = {
            name: write_function(tag, self._written[name]) for name, tag in config.write.items()
        }
        read, written = list(self._read.values()), list(self._written.values())
        refuse_overlaps(written, read, "register")
        self._devices = sorted({place.device for place in read + written})
        self._blocks = merge(read, line.max_block, line.max_hole)
        self._link = link_for(line)
        self._words: dict[str, list[int]] = {}
        self._silent: dict[int, Silence] = {}

    @property
    def address(self) -> str:
        devices = f"device{'s' * (len(self._devices) > 1)} {', '.join(map(str, self._devices))}"
        return f"Modbus {devices} at {self._line.serial or f'{self._line.host}:{self._line.port}'}"

    def connect(self) -> None:
        self._silent = {}
        self._link.open()

    def close(self) -> None:
        self._link.close()

    def read(self) -> list[Reading]:
        reading, self._words = Reading({}, time.time()), {}
        # A poll waits for at most one device that is known to be silent. That one goes first, so that the
        # values of the others are fresh when the poll ends.
        polled = {place.device for place in self._read.values()}
        retried = sorted(polled & self._silent.keys(), key=lambda device: self._silent[device].until)[:1]
        for device in retried + sorted(polled - self._silent.keys()):
            if not self._words:
                reading.t = time.time()
            with suppress(Silent):
                self._read_device(device, reading)
        for name, place in self._read.items():
            if name not in reading.raw:
                reading.raw[name], reading.notes[name] = (
                    None,
                    self._explain(place, self._silent[place.device].reason),
                )
        return [reading]

    def _read_device(self, device: int, reading: Reading) -> None:
        for block in (block for block in self._blocks if block.places[0].device == device):
            for place, found in block.read(self._fetch):
                name = place.name
                if isinstance(found, Declined):
                    reading.miss(name, found, self._explain(place, str(found)))
                    continue
                self._words[name] = found
                if place.type == "bool":
                    reading.raw[name] = int(bool(found[0] & place.mask))
                else:
                    reading.raw[name] = registers.decode(found, place.type, self.config.read[name].order)

    def _fetch(self, device: int, table: str, first: int, count: int) -> list[int]:
        response = self._ask(device, READ_FUNCTIONS[table], address=first, count=count)
        if table in BIT_TABLES:  # they come in whole bytes
            found, expected = response.bits, 8 * math.ceil(count / 8)
        else:
            found, expected = response.registers, count
        if len(found) != expected:
            raise Declined(f"the device sent {len(found)} values instead of {expected}")
        return list(found[:count])

    def number_type(self, name: str) -> str:
        return self._written[name].type

    def write(self, name: str, raw: list[float]) -> None:
        try:
            self._send(name, raw)
        except Declined as error:
            raise type(error)(f"write.{name}: {self._explain(self._written[name], str(error))}") from None

    def _send(self, name: str, raw: list[float]) -> None:
        place, function = self._written[name], self._functions[name]
        device, first = place.device, place.first
        if function == 5:
            self._ask(device, function, address=first, value=bool(raw[0]))
        elif function == 15:
            self._ask(device, function, address=first, values=[bool(raw[0])])
        elif place.type == "bool":
            keep, bit = WHOLE ^ place.mask, place.mask if raw[0] else 0
            if function == MASK_WRITE:
                self._ask(device, function, address=first, and_mask=keep, or_mask=bit)
            else:
                (word,) = self._fetch(device, place.table, first, 1)
                self._send_words(place, function, [word & keep | bit], 1)
        else:
            order = self.config.write[name].order
            words = [word for value in raw for word in registers.encode(value, place.type, order)]
            self._send_words(place, function, words, registers.width(place.type))

    def _send_words(self, place: Place, function: int, words: list[int], width: int) -> None:
        """No number of `width` registers is split between two requests."""
        size = 1 if function == 6 else min(self._line.max_block, MOST_WRITTEN) // width * width
        for start in range(0, len(words), size):
            part = {"value": words[start]} if function == 6 else {"values": words[start : start + size]}
            self._ask(place.device, function, address=place.first + start, **part)

    def _ask(self, device: int, function: int, **arguments: Any) -> Any:
        """Raises Silent for one device among others that answer, and Unreachable once all are silent."""
        if (before := self._silent.get(device)) and time.monotonic() < before.until:
            raise Silent(before.reason)
        self._silent.pop(device, None)
        try:
            return self._link.ask(device, function, **arguments)
        except Silent as error:
            timeout = self._line.timeout
            hold_off = min(2 * before.hold_off, LONGEST_HOLD_OFF * timeout) if before else timeout
            self._silent[device] = Silence(str(error), hold_off, time.monotonic() + hold_off)
            if len(self._silent) == len(self._devices):
                self._silent.clear()
                raise Unreachable(str(error)) from None
            raise

    def _explain(self, place: Place, problem: str) -> str:
        device = f" of device {place.device}" * (len(self._devices) > 1)
        return f"{TABLES[place.table]} {place.first}{device}: {problem}"

    def alternatives(self, name: str) -> dict[str, float]:
        number_type, words = self._read[name].type, self._words.get(name, [])
        return {
            order: registers.decode(words, number_type, order) for order in get_args(Order) if len(words) > 1
        }


DRIVER = ModbusDriver
