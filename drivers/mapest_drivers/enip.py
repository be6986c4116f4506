"""Rockwell Logix over EtherNet/IP, on pylogix. It reports errors as texts, and remembers each tag's type."""

import re
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pylogix import PLC

from mapest.errors import KeyProblem
from mapest_drivers.blocks import Place, refuse_overlaps
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Refused, Unreachable
from mapest_drivers.tags import Tag

_NAME, _INDEX = r"[A-Za-z_][\w:]{0,80}", r"(?:0|[1-9]\d{0,8})"
_ELEMENT = rf"\[{_INDEX}(?:,{_INDEX}){{0,2}}\]"
TAG = re.compile(
    rf"(?P<base>(?:{_NAME}(?:{_ELEMENT})?\.)*{_NAME})(?P<element>{_ELEMENT})?(?:\.(?P<bit>\d\d?))?", re.ASCII
)
BOOL_ARRAY = 0xD3
TYPES = {0xC1: "bool", BOOL_ARRAY: "bool", 0xCA: "float32", 0xCB: "float64"} | {
    first + i: f"{sign}int{8 << i}" for first, sign in ((0xC2, ""), (0xC6, "u")) for i in range(4)
}
MOST_WRITTEN = 24  # elements in a request; of a longer write, pylogix reports only the last part's fate
HEADER = 24  # bytes
UNKNOWN = "the controller has no such tag or element; a program's tag is written Program:NAME.TAG"
REFUSALS = {
    "Path segment error": UNKNOWN,
    "Path destination unknown": UNKNOWN,
    "Privilege violation": "the tag's External Access does not allow it",
    "Unknown error 255": "the array is too short, or the tag's type has changed",
}


class Address:
    def __init__(self, key: str, name: str, tag: Tag, count: int = 1) -> None:
        self.text = str(tag.tag).replace(" ", "")
        if not (found := TAG.fullmatch(self.text)):
            raise KeyProblem(f"{key}.tag", 'should be like "Flow", "Program:Main.Pump.Gain[3]" or "Flags.0"')
        self.base, self.bit = found["base"], int(found["bit"]) if found["bit"] else None
        *self._rows, self._first = map(int, (found["element"] or "[0]")[1:-1].split(","))
        if self.bit is not None and count > 1:
            raise KeyProblem(key, f"has {count} numbers, which do not fit in one bit")
        mask, array = -1 if self.bit is None else 1 << self.bit, f"{self.base.lower()}{self._rows}"
        self.place = Place(0, array, self._first, self._first + count, name, "", mask)

    def after(self, elements: int) -> str:
        indices = ",".join(map(str, [*self._rows, self._first + elements]))
        return f"{self.base}[{indices}]" if elements else self.text


def _refusal(address: Address, status: object) -> Declined:
    known = REFUSALS.get(str(status))
    return (Refused if known else Declined)(f"{address.text}: {known or status}")


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except (OSError, struct.error, LookupError, UnicodeError) as error:
        raise Unreachable(f"the connection is lost, or the answer is not understood ({error})") from None


class EnipDriver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.enip
        self._device = config.file.enip
        self._read = {name: Address(config.key(name), name, tag) for name, tag in config.read.items()}
        self._written = {
            name: Address(f"write.{name}", name, tag, config.sizes[name])
            for name, tag in config.write.items()
        }
        written, read = ([each.place for each in tags.values()] for tags in (self._written, self._read))
        refuse_overlaps(written, read, "tag")
        self._plc: Any = None

    @property
    def address(self) -> str:
        return f"Logix controller at {self._device.host}:{self._device.port}"

    def connect(self) -> None:
        device = self._device
        self._plc = PLC(device.host, device.slot, device.timeout, port=device.port)
        self._plc.conn.receive_data = self._receive
        with _asking():
            connected, status = self._plc.conn.connect()
        if not connected:
            hint = "; is the slot right?" * ("Forward open" in str(status))
            raise Unreachable(f"cannot connect: {status}{hint}")

    def _receive(self) -> bytes:
        """One answer. pylogix's own would spin for ever at one that is cut short, and would reconnect
        unnoticed after a timeout."""
        data, size = b"", HEADER
        while len(data) < size:
            try:
                part = self._plc.conn.Socket.recv(size - len(data))
            except OSError as error:
                raise Unreachable(f"no answer ({error})") from None
            if not part:
                raise Unreachable("the controller has closed the connection")
            data += part
            size = HEADER + int.from_bytes(data[2:4], "little") * (len(data) >= HEADER)
        return data

    def close(self) -> None:
        if self._plc:
            self._plc.Close()
            self._plc = None

    def _type_of(self, address: Address) -> str:
        """Asks the controller, unless it is known. Raises Declined."""
        known = self._plc.KnownTags
        if address.base not in known:
            status = self._ask(self._plc.Read, address.base).Status
            if address.base not in known:
                raise _refusal(address, status)
        kind = TYPES.get(known[address.base][0], "")
        bits = int(kind.lstrip("uint")) if "int" in kind else 0
        if kind and (address.bit is None or address.bit < bits):
            return kind if address.bit is None else "bool"
        del known[address.base]
        problem = f"a {kind} has no bit {address.bit}" if kind else "it is no number; name one of its members"
        raise Refused(f"{address.text}: {problem}")

    def _ask(self, request: Any, *arguments: Any) -> Any:
        with _asking():
            answer = request(*arguments)
        if not self._plc.conn.SocketConnected:
            raise Unreachable("the connection is lost")
        return answer

    def read(self) -> list[Reading]:
        reading, types = Reading({}, time.time()), {}
        for name, address in self._read.items():
            try:
                self._type_of(address)  # without it, pylogix would read element 0 for any element
                types[name] = self._plc.KnownTags[address.base][0]
            except Declined as error:
                reading.miss(name, error)
        # Only in a batch does pylogix take the type from the answer, so a single tag is asked for twice.
        texts = [self._read[name].text for name in types] * (2 if len(types) == 1 else 1)
        answers, doubted = self._ask(self._plc.Read, texts) if texts else [], []
        for name, answer in zip(types, answers, strict=False):
            address = self._read[name]
            if answer.Status == "Success" and self._plc.KnownTags[address.base][0] == types[name]:
                reading.raw[name] = float(answer.Value)
                continue
            problem = "its type has changed" if answer.Status == "Success" else answer.Status
            reading.miss(name, _refusal(address, problem))
            doubted.append(address.base)
        for base in doubted:
            self._plc.KnownTags.pop(base, None)
        return [reading]

    def number_type(self, name: str) -> str:
        try:
            return self._type_of(self._written[name])
        except Declined as error:
            raise type(error)(f"write.{name}: {error}") from None

    def write(self, name: str, raw: list[float]) -> None:
        address = self._written[name]
        if self.number_type(name) == "bool" and len(raw) > 1:
            raise Refused(f"write.{name}: {address.text}: a map does not fit in bits")
        for start in range(0, len(raw), MOST_WRITTEN):
            answer = self._ask(self._plc.Write, address.after(start), raw[start : start + MOST_WRITTEN])
            if answer.Status != "Success":
                self._plc.KnownTags.pop(address.base, None)  # it may come back with another type
                error = _refusal(address, answer.Status)
                raise type(error)(f"write.{name}: {error}")


DRIVER = EnipDriver
