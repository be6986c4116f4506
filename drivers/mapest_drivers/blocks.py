"""Tags at numbered addresses: reading many in few requests, and keeping them apart."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, combinations
from typing import NamedTuple

from mapest.errors import KeyProblem
from mapest_drivers.driver import Declined, Silent

BIT_TABLES = ("coil", "discrete")
WHOLE = 0xFFFF
LONGEST_SPLIT = 256  # polls
Fetch = Callable[[int, str, int, int], list[int]]
"""Gives the registers or bits for a device number, a table, a first address and a count."""


class Place(NamedTuple):
    device: int
    """A Modbus device, or an S7 data block."""
    table: str
    first: int
    end: int
    name: str
    type: str
    """A number type, or "bool" for a coil, a discrete input or one bit of a register."""
    mask: int = WHOLE
    """The bits that the tag takes of each register."""


class Block:
    """Tags of one device and table, in order of address, that one request covers.

    A device may refuse the request because it spans unmapped addresses, because one tag is wrong, or because
    it is busy, and its exception code does not reliably say which. So any refusal splits the block in two,
    and the whole is tried again after a number of polls that doubles with each refusal.
    """

    def __init__(self, places: list[Place]) -> None:
        self.places = places
        self._parts: list[Block] = []
        self._polls_split = self._polls_left = 0

    def read(self, fetch: Fetch) -> Iterator[tuple[Place, list[int] | Declined]]:
        """Each tag's registers, or the device's refusal of that tag alone."""
        if self._polls_left:
            self._polls_left -= 1
        else:
            head, end = self.places[0], max(place.end for place in self.places)
            try:
                words = fetch(head.device, head.table, head.first, end - head.first)
            except Silent:
                raise
            except Declined as refusal:
                if len(self.places) == 1:
                    yield head, refusal
                    return
                self._parts = self._parts or self._split()
                self._polls_left = self._polls_split = min(2 * self._polls_split or 1, LONGEST_SPLIT)
            else:
                self._parts, self._polls_split = [], 0
                for place in self.places:
                    yield place, words[place.first - head.first : place.end - head.first]
        for part in self._parts:
            yield from part.read(fetch)

    def _split(self) -> list["Block"]:
        """Cut at the widest hole, which is the likeliest cause; of equal holes, at the middle one."""
        places, ends = self.places, list(accumulate((place.end for place in self.places), max))
        cut = max(
            range(1, len(places)), key=lambda i: (places[i].first - ends[i - 1], -abs(2 * i - len(places)))
        )
        return [Block(places[:cut]), Block(places[cut:])]


def merge(places: Iterable[Place], max_block: int, max_hole: int) -> list[Block]:
    """The fewest requests that cover the places. Sixteen coils count as one register of `max_block`."""
    groups: list[list[Place]] = []
    for place in sorted(places):
        last = groups[-1] if groups else []
        if (
            last
            and (last[0].device, last[0].table) == (place.device, place.table)
            and place.end - last[0].first <= max_block * (16 if place.table in BIT_TABLES else 1)
            and place.first - max(other.end for other in last) <= max_hole
        ):
            last.append(place)
        else:
            groups.append([place])
    return [Block(group) for group in groups]


def refuse_overlaps(written: Sequence[Place], read: Sequence[Place], key: str) -> None:
    pairs = [("write", *pair) for pair in combinations(written, 2)]
    pairs += [("read", one, other) for one in written for other in read]
    for kind, one, other in pairs:
        same_table = (one.device, one.table) == (other.device, other.table)
        if same_table and one.first < other.end and other.first < one.end and one.mask & other.mask:
            victim = other.name if "." in other.name else f"{kind}.{other.name}"
            raise KeyProblem(
                f"write.{one.name}.{key}",
                f"{one.first} to {one.end - 1} would overwrite {victim}",
            )
