"""Siemens S7, on python-snap7. Its `get_cpu_state` always says "Run", so only `alive` shows a stop."""

import logging
import re
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from snap7.client import Client
from snap7.error import S7Error, S7ProtocolError
from snap7.type import Area, WordLen

from mapest.errors import KeyProblem
from mapest_drivers import registers
from mapest_drivers.blocks import Block, Place, merge, refuse_overlaps
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Refused, Unreachable
from mapest_drivers.tags import Tag

ADDRESS = re.compile(
    r"%?(?:DB(?P<db>\d{1,5})\.DB|(?P<area>[MIEQA]))(?P<size>[XBWD]?) ?(?P<byte>\d{1,7})(?:\.(?P<bit>[0-7]))?",
    re.ASCII,
)
AREAS = {"DB": Area.DB, "M": Area.MK, "I": Area.PE, "Q": Area.PA}
GERMAN = {"E": "I", "A": "Q"}
USUAL_TYPES = {"B": "uint8", "W": "int16", "D": "float32"}
FORMATS = registers.FORMATS | {"uint8": "B", "bool": "B"}
LAST_BYTE = 2**21 - 1
READ_OVERHEAD, WRITE_OVERHEAD = 18, 35  # bytes of a message that are not data
NO_PUT_GET = 0x8104
OPTIMISED = 'an optimised block has no addresses, so clear "Optimized block access" in its attributes'
REFUSALS = {
    "0x03": "the PLC does not allow access to it",
    "0x05": f"the address is beyond the end of its block or area; {OPTIMISED}",
    "0x06": "the PLC does not support this type there",
    "0x0a": f"there is no such block in the PLC; {OPTIMISED}",
}


def locate(key: str, name: str, tag: Tag, count: int = 1) -> Place:
    """The bytes of a tag that holds `count` numbers. `key` names the tag in errors."""
    found = ADDRESS.fullmatch(str(tag.address).strip().upper())
    if not found or (found["bit"] is None) != (found["size"] in USUAL_TYPES):
        raise KeyProblem(f"{key}.address", 'should be like "DB1.DBD4", "DB1.DBX0.3", "MW20" or "M10.3"')
    area, first, size = GERMAN.get(found["area"], found["area"] or "DB"), int(found["byte"]), found["size"]
    if area == "DB" and not 0 < int(found["db"]) < 2**16:
        raise KeyProblem(f"{key}.address", "a data block's number is 1 to 65535")
    kind, mask = tag.type or USUAL_TYPES.get(size, "bool"), 0xFF
    width = struct.calcsize(f">{FORMATS[kind]}")
    if kind == "bool":
        if count > 1:
            raise KeyProblem(key, f"has {count} numbers, which do not fit in one bit")
        mask = 1 << int(found["bit"])
    # TIA Portal names a longer value by its first byte or bit.
    elif found["bit"] not in (None, "0") or width not in {"W": (2,), "D": (4, 8)}.get(size, (width,)):
        raise KeyProblem(f"{key}.type", f"a {kind} does not fit the address {tag.address}")
    if first + count * width > LAST_BYTE:
        raise KeyProblem(f"{key}.address", "reaches past the last byte that S7 can address")
    return Place(int(found["db"] or 0), area, first, first + count * width, name, kind, mask)


def _mended(answer: bytes) -> bytes:
    """A refused read may state a length although it has no data. The library would call that cut short."""
    refused_read = len(answer) == READ_OVERHEAD and answer[12] == 0x04 and answer[14] != 0xFF
    return answer[:-2] + bytes(2) if refused_read else answer


@contextmanager
def _asking() -> Iterator[None]:
    """The library gives the PLC's code for one item only within its message."""
    try:
        yield
    except S7ProtocolError as error:
        if error.error_code == NO_PUT_GET:
            raise Refused(
                'the PLC does not allow PUT/GET; tick "Permit access with PUT/GET communication" under the '
                "CPU's Protection & Security, and download the hardware configuration"
            ) from None
        if item := re.search(r"operation failed: .*\((0x\w\w)\)$", str(error)):
            raise Refused(REFUSALS[item[1]]) if item[1] in REFUSALS else Declined(str(error)) from None
        raise (Declined if error.error_code else Unreachable)(str(error)) from None
    except (S7Error, OSError, struct.error) as error:
        raise Unreachable(f"the connection is lost ({error})") from None


class S7Driver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.s7
        logging.getLogger("snap7").setLevel(logging.CRITICAL)
        self._plc, self._client = config.file.s7, Client()
        self._read = {name: locate(config.key(name), name, tag) for name, tag in config.read.items()}
        self._written = {
            name: locate(f"write.{name}", name, tag, config.sizes[name]) for name, tag in config.write.items()
        }
        refuse_overlaps(list(self._written.values()), list(self._read.values()), "address")
        self._blocks: list[Block] = []
        self._bytes: dict[str, bytes] = {}

    @property
    def address(self) -> str:
        return f"S7 PLC at {self._plc.host}:{self._plc.port}"

    def connect(self) -> None:
        plc, self._client = self._plc, Client()
        try:
            self._client.connect(plc.host, plc.rack, plc.slot, plc.port)
        except S7Error as error:
            hint = "" if "TCP connection" in str(error) else "; are the rack and the slot right?"
            raise Unreachable(f"cannot connect: {error}{hint}") from None
        link = self._client.connection
        assert link and link.socket
        link.timeout, receive = plc.timeout, link.receive_data
        link.receive_data = lambda: _mended(receive())  # type: ignore[method-assign]
        link.socket.settimeout(plc.timeout)
        most = self._client.pdu_length - READ_OVERHEAD
        self._blocks = merge(self._read.values(), most, most)

    def close(self) -> None:
        with suppress(S7Error, OSError):
            self._client.disconnect()

    def read(self) -> list[Reading]:
        reading, self._bytes = Reading({}, time.time()), {}
        for place, found in (pair for block in self._blocks for pair in block.read(self._fetch)):
            name = place.name
            if isinstance(found, Declined):
                reading.miss(name, found, f"{self.config.read[name].address}: {found}")
            elif place.type == "bool":
                reading.raw[name] = int(bool(found[0] & place.mask))
            else:
                self._bytes[name] = bytes(found)
                (reading.raw[name],) = struct.unpack(f">{FORMATS[place.type]}", bytes(found))
        return [reading]

    def _fetch(self, block: int, area: str, first: int, count: int) -> list[int]:
        with _asking():
            return list(self._client.read_area(AREAS[area], block, first, count))

    def number_type(self, name: str) -> str:
        return self._written[name].type

    def check(self, name: str) -> None:
        place = self._written[name]
        with self._naming(name):
            self._fetch(place.device, place.table, place.first, place.end - place.first)

    def write(self, name: str, raw: list[float]) -> None:
        place = self._written[name]
        area, data = AREAS[place.table], bytearray(struct.pack(f">{len(raw)}{FORMATS[place.type]}", *raw))
        with self._naming(name), _asking():
            if place.type == "bool":
                bit = 8 * place.first + place.mask.bit_length() - 1
                self._client.write_area(area, place.device, bit, data, WordLen.Bit)
                return
            size = (self._client.pdu_length - WRITE_OVERHEAD) // 8 * 8  # the library would split a number
            for start in range(0, len(data), size):
                self._client.write_area(area, place.device, place.first + start, data[start : start + size])

    @contextmanager
    def _naming(self, name: str) -> Iterator[None]:
        try:
            yield
        except Declined as error:
            raise type(error)(f"write.{name}: {self.config.write[name].address}: {error}") from None

    def alternatives(self, name: str) -> dict[str, float]:
        data = self._bytes.get(name, b"")
        kinds = [kind for kind, code in registers.FORMATS.items() if struct.calcsize(f">{code}") == len(data)]
        return {kind: struct.unpack(f">{FORMATS[kind]}", data)[0] for kind in kinds}


DRIVER = S7Driver
