"""A history as CSV files."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mapest.support.files import as_cell, write_atomically

Row = dict[str, Any]
EVENT_COLUMNS = (
    "kind",
    "text",
    "code",
    "signal",
    "value",
    "command",
    "name",
    "client",
    "ok",
    "key",
    "old",
    "new",
)


def write_tables(history: dict[str, Any], folder: Path) -> list[Path]:
    """`history` is what `read` gives. Returns the files."""
    trend = history["trend"]
    columns = {
        f"{name}{ending}": column
        for key, ending in (("values", ""), ("sd", "_sd"), ("wear", ".wear"))
        for name, column in trend[key].items()
    }
    events = ((event["time"], {key: event.get(key) for key in EVENT_COLUMNS}) for event in history["events"])
    points = (
        (time, {key: column[k] for key, column in columns.items()}) for k, time in enumerate(trend["time"])
    )
    folder.mkdir(parents=True, exist_ok=True)
    files = [_write(folder / "events.csv", events), _write(folder / "trend.csv", points)]
    for name, snapshots in history["maps"].items():
        safe = "".join(character if character.isalnum() else "_" for character in name)
        files.append(_write(folder / f"map-{safe}.csv", _nodes(name, snapshots)))
    return files


def flat(nested: Any) -> list[Any]:
    return [x for part in nested for x in flat(part)] if isinstance(nested, list) else [nested]


def _nodes(name: str, snapshots: list[Row]) -> Iterator[tuple[float, Row]]:
    """A row for each node of each snapshot, as the nodes may have changed between them."""
    labels = {"values": name, "sd": f"{name}_sd", "visits": f"{name}.visits", "baseline": f"{name}.baseline"}
    for snapshot in snapshots:
        columns = {label: flat(snapshot[key]) for key, label in labels.items() if key in snapshot}
        for k, node in enumerate(itertools.product(*snapshot["over"].values())):
            place = dict(zip(snapshot["over"], node, strict=True))
            yield snapshot["time"], place | {label: column[k] for label, column in columns.items()}


def _write(path: Path, timed: Iterable[tuple[float, Row]]) -> Path:
    rows, text = list(timed), io.StringIO()
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    table = csv.writer(text)
    table.writerow(["time", *map(as_cell, names)])
    for time, row in rows:
        stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
        table.writerow([stamp, *(_cell(row.get(name)) for name in names)])
    write_atomically(path, text.getvalue().encode(errors="replace"))
    return path


def _cell(value: Any) -> Any:
    return (
        as_cell(value)
        if isinstance(value, str)
        else json.dumps(value)
        if isinstance(value, list | bool)
        else value
    )
