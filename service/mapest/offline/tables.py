"""Writing tables of numbers as CSV."""

from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from mapest.maps.map import Floats
from mapest.support.files import as_cell


def write_csv(file: BinaryIO, table: Mapping[str, Floats], header: bool = True) -> None:
    frame = pl.DataFrame({as_cell(name): column for name, column in table.items()}, nan_to_null=True)
    if "status" in table:
        frame = frame.cast({"status": pl.Int8})
    file.write(frame.write_csv(include_header=header).encode())


def map_table(chart: dict[str, Any]) -> dict[str, Floats]:
    """A row per node, from the body of a map's message."""
    table = dict(zip(chart["over"], np.meshgrid(*chart["over"].values(), indexing="ij"), strict=True))
    tails = {"values": "", "sd": "_sd", "visits": "_visits", "slopes": "_slope"}
    table |= {chart["name"] + tail: chart[key] for key, tail in tails.items() if key in chart}
    return {name: np.ravel(column) for name, column in table.items()}
