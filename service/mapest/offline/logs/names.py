"""Matching a plant's column names with a log's, however they were spelt or encoded."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

from mapest.offline.logs.options import Unreadable

UNIT = re.compile(r"\s*(?:\[([^\]]*)]|\(([^)]*)\))\s*$")
ORDINAL = re.compile(r"(.+)#([1-9]\d{0,4})")  # "level#2" is the second column that is called "level"


@lru_cache(maxsize=1 << 16)
def plain(name: str) -> str:
    """The name without case or padding, and with text that was encoded twice repaired."""
    with suppress(UnicodeError):
        name = name.encode("cp1252").decode("utf-8")
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "").replace("\ufeff", "")
    return " ".join(name.replace("_", " ").split()).strip("'\"#:* ")


@lru_cache(maxsize=1 << 16)
def bare(name: str) -> str:
    """The `plain` name without a unit in brackets, spaces or punctuation."""
    return re.sub(r"[\W_]", "", UNIT.sub("", plain(name)))


def stem(name: str) -> str:
    """The `bare` name without the number that tells repeated names apart, as in "Quality.1"."""
    return bare(name).rstrip("0123456789")


def unit_of(name: str) -> str:
    return (match[1] or match[2] or "").strip() if (match := UNIT.search(plain(name))) else ""


def candidates(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of `wanted` among `names`, by the strictest comparison that finds any."""
    if wanted not in names and (match := ORDINAL.fullmatch(wanted)):
        alike = candidates(match[1], names)
        if len(alike) > 1:
            return alike[int(match[2]) - 1 :][:1]
    spellings: tuple[Callable[[str], str], ...] = (str, plain, bare)
    for spell in spellings:
        spelt = spell(wanted)
        found = [place for place, name in enumerate(names) if spelt and spell(name) == spelt]
        # "level [mm]" is not the "level [m]" that was asked for.
        found = [place for place in found if len({unit_of(wanted), unit_of(names[place])} - {""}) < 2]
        if found:
            return found
    return []


def flag(option: str, value: str) -> str:
    """The option as it has to be typed into a shell."""
    return f"{option} {shlex.quote(value)}" if re.search(r'["$`\\!]', value) else f'{option} "{value}"'


def find(wanted: str, names: Sequence[str], option: str = "", prefix: str = "") -> int | None:
    """`option` is the flag that would settle a doubt, and `prefix` comes before the name in its value."""
    found = candidates(wanted, names)
    if len(found) > 1:
        alike = [names[place] for place in found[:5]]
        if len(set(alike)) == 1:
            often = "twice" if len(found) == 2 else f"{len(found)} times"
            first, second = (f"{alike[0]}#{number}" for number in (1, 2))
            raise Unreadable(
                f'"{alike[0]:.60}" appears {often}; choose '
                + (f"the first with {flag(option, prefix + first)}" if option else f'the first as "{first}"')
                + f', or the second as "{second}"'
            )
        exact = next((name for name in alike if alike.count(name) == 1), None)
        remedy = f", or add {flag(option, prefix + exact)} for that one" if exact and option else ""
        raise Unreadable(
            f"""{" and ".join(f'"{n:.60}"' for n in alike)} could each be "{wanted}"; rename one{remedy}"""
        )
    return found[0] if found else None
