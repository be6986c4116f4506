"""Writing tables of numbers as CSV."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
import polars as pl

from mapest.maps import Floats, Map


def as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def write_csv(file: BinaryIO, table: Mapping[str, Floats], header: bool = True) -> None:
    frame = pl.DataFrame({as_text(name): column for name, column in table.items()}, nan_to_null=True)
    if "status" in table:
        frame = frame.cast({"status": pl.Int8})
    file.write(frame.write_csv(include_header=header).encode())


def map_table(chart: Map) -> dict[str, Floats]:
    """A row per node."""
    axes = np.meshgrid(*chart.over.values(), indexing="ij")
    table = dict(zip(chart.over, axes, strict=True))
    table |= {
        chart.name: chart.values,
        f"{chart.name}_sd": chart.node_sd,
        f"{chart.name}_visits": chart.visits,
    }
    if chart.slopes is not None:
        table[f"{chart.name}_slope"] = chart.slopes
    return {name: column.ravel() for name, column in table.items()}
