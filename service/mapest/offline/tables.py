"""Writing tables of numbers as CSV."""

from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from mapest.maps.map import Floats
from mapest.support.files import as_cell

ALARM_COLUMNS = (".wear_alarm", ".departure_alarm")


def write_csv(file: BinaryIO, table: Mapping[str, Floats], header: bool = True) -> None:
    frame = pl.DataFrame({as_cell(name): column for name, column in table.items()}, nan_to_null=True)
    if "status" in table:
        frame = frame.cast({"status": pl.Int8})
    frame = frame.cast({name: pl.Int8 for name in frame.columns if name.endswith(ALARM_COLUMNS)})
    file.write(frame.write_csv(include_header=header).encode())


def spells(t: Floats, alarm: Floats) -> list[tuple[float, float | None]]:
    """When an alarm, which is 1 while it stands, started and ended. One that still stands has no end."""
    edges = t[np.flatnonzero(np.diff(alarm == 1, prepend=False))].tolist()
    return list(zip(edges[::2], [*edges[1::2], None], strict=False))


def map_table(chart: dict[str, Any]) -> dict[str, Floats]:
    """A row per node, from the body of a map's message."""
    table = dict(zip(chart["over"], np.meshgrid(*chart["over"].values(), indexing="ij"), strict=True))
    tails = {"values": "", "sd": "_sd", "visits": "_visits", "slopes": "_slope"}
    table |= {chart["name"] + tail: chart[key] for key, tail in tails.items() if key in chart}
    return {name: np.ravel(column) for name, column in table.items()}
