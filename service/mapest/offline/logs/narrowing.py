"""Leaving out the columns of a wide log that can have no bearing on it, so that they cost nothing."""

import re
from collections.abc import Iterable

from mapest.offline.logs.names import ORDINAL, bare, candidates
from mapest.offline.logs.table import Layout

WIDE = 64  # columns
FIRST, LAST, BESIDE, OF_A_KIND = 24, 4, 3, 12
# Of times, qualities, tags and series.
KINDS = (
    r"time|date|zeit|stamp|epoch|elapsed|^ts?$|sec|milli|^ms$|temps|tiempo|tempo|tijd|czas|время|时间|時間",
    r"qualit|valid|status|isgood|integrity",
    r"^(year|month|day|hours?|min(utes?)?|jahr|monat|stunde|sekunde)$",
    r"^(tag|var|name|value|wert|_field|_value)|id$|^(unit|site|device|asset|line|host)$",
)


def narrowed(layout: Layout, names: list[str]) -> Layout:
    """`names` are the columns that the plant and the flags ask for. Those beside them stay too."""
    header, width = layout.header, len(layout.header)
    if width <= WIDE:
        return layout
    kept, lower = {*range(FIRST), *range(width - LAST, width)}, [name.lower() for name in header]
    kinds = [list(_matching(pattern, lower)) for pattern in KINDS]
    for name in [*names, *(match[1] for match in map(ORDINAL.fullmatch, names) if match)]:
        for place in candidates(name, header)[:OF_A_KIND]:
            kept.update(range(max(place - BESIDE, 0), min(place + BESIDE + 1, width)))
        own = re.sub(r"(valuey?|val|wert)$", "", bare(name))  # such as "gauge Time" and "gauge quality"
        kept.update([c for kind in kinds[:2] for c in kind if own and own in bare(header[c])][:OF_A_KIND])
    columns = sorted(kept.union(*(kind[:OF_A_KIND] for kind in kinds)))
    source = layout.source.narrowed(columns, width)
    body = [cells for cells in source.head[layout.header_row + 1 :] if any(cells)]
    return Layout(source, layout.header_row, [header[c] for c in columns], body, layout.header_row)


def _matching(pattern: str, names: list[str]) -> Iterable[int]:
    search = re.compile(pattern).search
    return (place for place, name in enumerate(names) if search(name))
