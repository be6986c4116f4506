"""Reading a plant's signals from a CSV log."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mapest.errors import InputError, suggest
from mapest.maps import Floats
from mapest.plant import Plant

TIME_NAMES = ("t", "t_s", "time", "time_s")


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a log. NaN is missing."""

    t: Floats
    values: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(self.t[rows], {name: column[rows] for name, column in self.values.items()})


def _seconds(column: pl.Series) -> pl.Series:
    if ":" in (column[0] or ""):
        return column.str.to_time().cast(pl.Int64) / 1e9
    return column.cast(pl.Float64)


class Log:
    def __init__(self, path: Path, plant: Plant, rows: slice = slice(None)) -> None:
        self.path = path
        try:
            frame = pl.read_csv(path, infer_schema=False)
            frame = frame.rename(lambda name: name.replace("Â", ""))
            columns = {name: signal.column or name for name, signal in plant.signals.items()}
            for column in columns.values():
                if column not in frame.columns:
                    raise InputError(f'{path}: has no column "{column}"; {suggest(column, frame.columns)}')
            values = {name: frame[column].cast(pl.Float64).to_numpy() for name, column in columns.items()}
            time = next((column for column in frame.columns if column.lower() in TIME_NAMES), None)
            t = _seconds(frame[time]).to_numpy() if time else np.arange(len(frame)) * plant.step
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{path}: cannot be read as CSV: {str(error).splitlines()[0]}") from None
        self._batch = Batch(np.asarray(t, dtype=float), values)[rows]
        if not len(self._batch):
            raise InputError(f"{path}: has no rows")

    def batches(self) -> Iterator[Batch]:
        yield self._batch

    def whole(self) -> Batch:
        return self._batch
