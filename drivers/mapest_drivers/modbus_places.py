"""Where a tag lies in a Modbus device, and which combinations of its keys make sense."""

from mapest.errors import KeyProblem
from mapest_drivers import registers
from mapest_drivers.blocks import BIT_TABLES, Place
from mapest_drivers.config import Modbus
from mapest_drivers.tags import Tag, WriteTag

TABLES = {
    "holding": "holding register",
    "input": "input register",
    "coil": "coil",
    "discrete": "discrete input",
}
MASK_WRITE = 22


def locate(key: str, name: str, tag: Tag, line: Modbus, count: int = 1) -> Place:
    """The place of a tag that holds `count` numbers. `key` names the tag in errors."""
    device, first = line.device if tag.device is None else tag.device, tag.register_ or 0
    if device == 0 and line.rtu:
        raise KeyProblem(
            "modbus.device" if tag.device is None else f"{key}.device",
            "0 is RTU's broadcast address, which no device answers",
        )
    if tag.table in BIT_TABLES:
        for extra in sorted({"type", "order", "bit"} & tag.model_fields_set):
            raise KeyProblem(f"{key}.{extra}", f"does not apply to a {TABLES[tag.table]}, which is one bit")
        place = Place(device, tag.table, first, first + 1, name, "bool")
    elif tag.bit is not None:
        word, mask = _find_bit(key, tag, tag.bit)
        place = Place(device, tag.table, first + word, first + word + 1, name, "bool", mask)
    elif tag.type is None:
        raise KeyProblem(f"{key}.type", 'is missing; a register needs a "type" or a "bit"')
    elif (width := registers.width(tag.type)) > line.max_block:
        raise KeyProblem(f"{key}.type", f"takes {width} registers, but max_block is {line.max_block}")
    else:
        place = Place(device, tag.table, first, first + count * width, name, tag.type)
    if place.type == "bool" and count > 1:
        raise KeyProblem(key, f"has {count} numbers, which do not fit in one bit")
    if place.end > 65536:
        raise KeyProblem(f"{key}.register", "reaches past the last register, 65535")
    return place


def _find_bit(key: str, tag: Tag, bit: int) -> tuple[int, int]:
    """Which of an integer's registers holds the bit, and its mask there."""
    number_type = tag.type or "uint16"
    if number_type.startswith("float"):
        raise KeyProblem(f"{key}.bit", f"needs an integer type, not {number_type}")
    if bit >= (size := 16 * registers.width(number_type)):
        raise KeyProblem(f"{key}.bit", f"must be 0 to {size - 1} in a {number_type}")
    words = registers.encode(1 << bit, f"uint{size}", tag.order)
    return words.index(max(words)), max(words)


def write_function(tag: WriteTag, place: Place) -> int:
    """The function code with which a tag is written."""
    key = f"write.{place.name}"
    allowed: tuple[int, ...]
    if place.table == "coil":
        what, allowed = "a coil", (5, 15)
    elif place.table != "holding":
        raise KeyProblem(f"{key}.table", f'{TABLES[place.table]}s are read-only; use "holding" or "coil"')
    elif place.type == "bool":
        what, allowed = "a bit of a register", (MASK_WRITE, 6, 16)
    elif registers.width(place.type) > 1:
        what, allowed = f"a {place.type}, whose registers must change together", (16,)
    else:
        what, allowed = "a register", (16, 6)
    if tag.function is not None and tag.function not in allowed:
        raise KeyProblem(f"{key}.function", f"must be {' or '.join(map(str, allowed))} for {what}")
    return tag.function or allowed[0]
