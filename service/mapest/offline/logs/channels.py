"""TwinCAT Scope's form: a block of properties above the data, and a time column before each channel."""

from mapest.offline.logs import times
from mapest.offline.logs.names import bare, plain
from mapest.offline.logs.options import LogOptions
from mapest.offline.logs.table import Layout, is_value

KEYS = frozenset({"datatype", "sampletime", "symbolname", "variablesize", "indexgroup", "indexoffset"})


def as_channels(layout: Layout, options: LogOptions) -> bool:
    """If the log is of this kind, complete its layout. The time columns hold the properties' names."""
    head, places = layout.source.head, list(layout.signals.values())
    if layout.tag is not None or 0 in places:
        return False
    key = places[0] - 1
    rows = [(row, cells) for row, cells in enumerate(head) if len(cells) > places[0]]
    first = next((row for row, cells in rows if row > layout.header_row and is_value(cells[key])), 0)
    properties = {bare(cells[key]): cells for row, cells in rows if row < first}
    if KEYS.isdisjoint(properties.keys() - {bare(layout.header[key])}):
        return False
    layout.last_skipped, layout.body = first - 1, [cells for cells in head[first:] if any(cells)]
    layout.channels = True
    if units := properties.get("unit"):
        layout.unit_rows = [["" if bare(unit) in ("", "none", "unit") else unit for unit in units]]
    if options.time != "none":
        layout.time, layout.time_kind = [key], "number"
        layout.other_times = {name: [place - 1] for name, place in layout.signals.items() if place - 1 != key}
        stated = times.unit_in(plain(properties["sampletime"][key])) if "sampletime" in properties else None
        absolute = len(layout.body[0][key]) == 18 and layout.body[0][key].isdecimal()
        layout.time_unit = options.time_unit or (times.FILETIME if absolute else stated)
    return True
