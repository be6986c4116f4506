"""Reading a history, whether or not a daemon is writing it."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from mapest.errors import MapestError
from mapest.history import layout

log = logging.getLogger(__name__)
Rows = list[tuple[float, dict[str, Any]]]


def read(
    path: Path | str, *, since: float | None = None, events: int | None = None, points: int | None = None
) -> dict[str, Any]:
    """The "events", the "maps" by name, and the "trend" in columns, from the Unix time `since`, oldest first.

    `events` keeps that many of the newest events, and `points` thins the trend to that many. A file that is
    not there yet is an empty history. One that cannot be read raises MapestError.
    """
    path, start = Path(path), max(since or 0.0, 0.0)
    found: dict[str, Rows] = {"events": [], "maps": [], "trend": []}
    try:
        if path.exists():
            with closing(layout.connect(path, "ro")) as db:
                db.execute("BEGIN")
                if not layout.is_new(db, path):
                    found["events"] = _rows(db, path, "events", start, newest=events)
                    found["maps"] = _rows(db, path, "maps", start)
                    found["trend"] = _rows(db, path, "trend", start, spread=points)
    except (sqlite3.Error, UnicodeError) as error:
        state = "is damaged, or is no history" if layout.is_damage(error) else "cannot be read"
        raise MapestError(f"{path}: {state}: {error}") from None
    except OSError as error:
        raise MapestError(f"{path}: cannot be read: {error.strerror}") from None
    maps: dict[str, list[dict[str, Any]]] = {}
    for time, bodies in found["maps"]:
        for name, body in bodies.items():
            maps.setdefault(name, []).append({"time": time, **body})
    trend: dict[str, Any] = {"time": [time for time, _ in found["trend"]]}
    for key in ("values", "sd", "wear"):
        parts = [body[key] for _, body in found["trend"]]
        names = dict.fromkeys(name for part in parts for name in part)
        trend[key] = {name: [part.get(name) for part in parts] for name in names}
    return {
        "events": [{"time": time, **body} for time, body in found["events"]],
        "maps": maps,
        "trend": trend,
    }


def _rows(
    db: sqlite3.Connection,
    path: Path,
    table: str,
    since: float,
    newest: int | None = None,
    spread: int | None = None,
) -> Rows:
    rows = db.execute(
        f"SELECT time, body FROM {table} WHERE time BETWEEN ? AND {layout.LATEST} "
        f"ORDER BY time DESC, id % {layout.SHELF} DESC LIMIT ?",
        (since, -1 if newest is None else newest),
    ).fetchall()
    if spread is not None and len(rows) > spread:
        rows = [rows[k * (len(rows) - 1) // max(spread - 1, 1)] for k in range(spread)]
    whole = [(time, found) for time, body in rows[::-1] if (found := layout.decode(table, body)) is not None]
    if len(whole) < len(rows):
        log.warning("%s: %d damaged rows of its %s are left out", path, len(rows) - len(whole), table)
    return whole
