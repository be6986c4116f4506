"""Modbus TCP, on pymodbus."""

import logging
import socket
import time
from collections.abc import Callable
from itertools import combinations
from typing import Any, get_args

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from mapest.errors import KeyProblem
from mapest_drivers import registers
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Refused, Unreachable
from mapest_drivers.registers import Span
from mapest_drivers.tags import Order, Tag

REFUSALS = {
    1: "illegal function",
    2: "illegal data address; addresses start at 0, so 40001 is 0",
    3: "illegal data value",
}
FAILURES = {
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer behind the gateway",
}


def _span(key: str, tag: Tag, count: int = 1) -> Span:
    first = tag.register_ or 0
    span = Span(first, first + count * registers.width(str(tag.type)), key)
    if span.end > 65536:
        raise KeyProblem(f"{key}.register", "reaches past the last register, 65535")
    return span


class ModbusDriver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.modbus
        self._device = device = config.file.modbus
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._client = ModbusTcpClient(device.host, port=device.port, timeout=device.timeout, retries=0)
        tables: dict[str, list[Span]] = {"holding": [], "input": []}
        for name, tag in config.read.items():
            tables[tag.table].append(_span(f"read.{name}", tag))
        written = [_span(f"write.{name}", tag, config.sizes[name]) for name, tag in config.write.items()]
        for one, other in combinations(written + tables["holding"], 2):
            if one in written and one.first < other.end and other.first < one.end:
                raise KeyProblem(
                    f"{one.name}.register", f"{one.first} to {one.end - 1} would overwrite {other.name}"
                )
        self._blocks = [(table, block) for table, spans in tables.items() for block in registers.merge(spans)]
        self._words: dict[str, list[int]] = {}

    @property
    def address(self) -> str:
        return f"Modbus device {self._device.device} at {self._device.host}:{self._device.port}"

    def connect(self) -> None:
        try:  # pymodbus would only say that it failed, not why
            self._client.socket = socket.create_connection(
                (self._device.host, self._device.port), self._device.timeout
            )
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect: {error}") from None

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def read(self) -> list[Reading]:
        t = time.time()
        self._blocks = [
            (table, part) for table, block in self._blocks for part in self._read_block(table, block)
        ]
        raw = {
            name: registers.decode(self._words[f"read.{name}"], str(tag.type), tag.order)
            for name, tag in self.config.read.items()
        }
        return [Reading(dict(raw), t)] if raw else []

    def _read_block(self, table: str, block: list[Span]) -> list[list[Span]]:
        """Read a block of tags, and return the requests that worked.

        Many devices refuse a request that includes unmapped registers, so a refused block is split in two.
        """
        first, end = block[0].first, max(span.end for span in block)
        function = (
            self._client.read_input_registers if table == "input" else self._client.read_holding_registers
        )
        try:
            words = self._ask(
                f"{block[0].name}: {table} register {first}", function, first, count=end - first
            ).registers
        except Refused:
            if len(block) == 1:
                raise
            half = len(block) // 2
            return self._read_block(table, block[:half]) + self._read_block(table, block[half:])
        if len(words) != end - first:
            raise Unreachable(f"sent {len(words)} registers instead of {end - first}")
        self._words |= {span.name: words[span.first - first : span.end - first] for span in block}
        return [block]

    def number_type(self, name: str) -> str:
        return str(self.config.write[name].type)

    def write(self, name: str, raw: list[float]) -> None:
        tag = self.config.write[name]
        words = [word for value in raw for word in registers.encode(value, str(tag.type), tag.order)]
        for start in range(0, len(words), registers.MOST_WRITTEN):
            first, part = (tag.register_ or 0) + start, words[start : start + registers.MOST_WRITTEN]
            self._ask(f"write.{name}: register {first}", self._client.write_registers, first, part)

    def _ask(self, what: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            response = function(*arguments, **options, device_id=self._device.device)
        except (ModbusException, OSError) as error:
            raise Unreachable(f"no valid answer ({error}); is the device number right?") from None
        if response.isError():
            code = response.exception_code
            if code in REFUSALS:
                raise Refused(f"{what}: {REFUSALS[code]}")
            raise Declined(f"{what}: {FAILURES.get(code, f'exception {code}')}")
        return response

    def alternatives(self, name: str) -> dict[str, float]:
        number_type, words = str(self.config.read[name].type), self._words[f"read.{name}"]
        return {
            order: registers.decode(words, number_type, order) for order in get_args(Order) if len(words) > 1
        }


DRIVER = ModbusDriver
