"""The usual sample and the usual state, unpacked and packed by one call of `struct` each.

From one such message to the next only the numbers change, so it is a template: fixed bytes, with a number
after each run of them. Between samples the processor's caches go cold, and building and checking dicts then
takes several times as long as the step.
"""

import struct
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import msgpack

from mapest.estimate import STATUSES, Columns, Estimate

FLOAT, WHOLE = (b"\xcb", "d"), (b"\xce", "I")  # MessagePack's mark for a number, and struct's code
ENDINGS: dict[str, bytes] = {status: msgpack.packb("status") + msgpack.packb(status) for status in STATUSES}
CODES = {0xCA: "f", 0xCB: "d", 0xCC: "B", 0xCD: "H", 0xCE: "I", 0xCF: "Q", 0xD1: "h", 0xD2: "i", 0xD3: "q"}


class SampleLayout:
    """Where the numbers lie in one source's samples. A body has this layout if it has this `size` and
    `unpack(body)[::2] == texts`. From those fields, `numbers` picks t and the signals."""

    def __init__(self, body: bytes, spots: dict[tuple[str, ...], int], signals: Sequence[str]) -> None:
        """`spots` says where in `body` each number's mark is, by its keys."""
        self.size, form, end = len(body), ">", 0
        for spot in sorted(spots.values()):
            form += f"{spot + 1 - end}s{CODES[body[spot]]}"
            end = struct.calcsize(form)
        self.unpack = struct.Struct(f"{form}{len(body) - end}s").unpack
        self.texts = self.unpack(body)[::2]
        field = {keys: 2 * n + 1 for n, keys in enumerate(sorted(spots, key=spots.__getitem__))}
        self.numbers = itemgetter(field["t",], *(field["values", name] for name in signals))
        self.seq = field.get(("seq",))

    @classmethod
    def of(cls, body: bytes, signals: Sequence[str]) -> "SampleLayout | None":
        """The layout of a well-formed sample, if it holds t, every signal, perhaps seq, and nothing else."""
        spots: dict[tuple[str, ...], int] = {}
        reader = msgpack.Unpacker(max_buffer_size=len(body), strict_map_key=False)
        reader.feed(body)

        def note(*keys: Any) -> bool:
            known = keys in needed or keys == ("seq",)
            if not known or keys in spots or body[reader.tell()] not in CODES:
                return False
            spots[keys] = reader.tell()
            return isinstance(reader.unpack(), int) or keys != ("seq",)

        needed = [("t",), *(("values", name) for name in signals)]
        for _ in range(reader.read_map_header()):
            if (key := reader.unpack()) != "values":
                usual = note(key)
            elif usual := not any(keys[0] == "values" for keys in spots) and _is_map(body[reader.tell()]):
                count = reader.read_map_header()
                usual = count == len(signals) and all(note(key, reader.unpack()) for _ in range(count))
            if not usual:
                return None
        return cls(body, spots, signals) if all(keys in spots for keys in needed) else None


def _is_map(mark: int) -> bool:
    return mark >> 4 == 8 or mark in (0xDE, 0xDF)


class StatePacker:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        head, signals = msgpack.Packer().pack_map_header, columns.inputs + columns.sensors
        self._signals = slice(columns.input, columns.input + len(signals))
        self._solved = slice(columns.solved, columns.solved + len(columns.feedforward))
        self._advice: tuple[list[float], bytes] = [], b""
        # Each piece has its text, its kind of number, and that number's place in the list that `pack` makes.
        pieces = [
            (head(7 + bool(columns.feedforward)) + msgpack.packb("t"), FLOAT, -3),
            (msgpack.packb("seq"), WHOLE, -2),
            (msgpack.packb("age"), FLOAT, -1),
        ]
        text = b""
        for key, names, start in (
            ("values", columns.names, 0),
            ("sd", columns.names, columns.sd),
            ("signals", signals, columns.input),
        ):
            text += msgpack.packb(key) + head(len(names))
            for place, name in enumerate(names, start):
                pieces.append((text + msgpack.packb(name), FLOAT, place))
                text = b""
        self._texts = [text + mark for text, (mark, _), _ in pieces]
        codes = (f"{len(text) + 1}s{code}" for text, (_, code), _ in pieces)
        self._fill = struct.Struct(">" + "".join(codes)).pack
        self._pick = itemgetter(*(i for n, piece in enumerate(pieces) for i in (columns.width + n, piece[2])))

    def pack(self, row: list[float], t: float, seq: int, status: str, age: float) -> bytes:
        total = sum(row[self._signals])
        if total - total == 0 and 0 <= seq < 1 << 32:  # no signal is missing, and the number fits
            packed = self._fill(*self._pick([*row, *self._texts, t, seq, age])) + ENDINGS[status]
            return packed + self._feedforward(row) if self._columns.feedforward else packed
        estimate = Estimate(self._columns, row)
        body: dict[str, Any] = {"t": t, "seq": seq, "age": age, "values": estimate.values, "sd": estimate.sd}
        body |= {"signals": estimate.signals, "status": status}
        if self._columns.feedforward:
            body["feedforward"] = estimate.feedforward
        return bytes(msgpack.packb(body))

    def _feedforward(self, row: list[float]) -> bytes:
        """The message's last key and its value, which are packed again only when they change."""
        if (solved := row[self._solved]) != self._advice[0]:
            states = Estimate(self._columns, row).feedforward
            self._advice = solved, msgpack.packb("feedforward") + msgpack.packb(states)
        return self._advice[1]
