"""The history's file: its tables, and how much each keeps.

Every table has the columns id, time and body. A row lies on a *shelf*, which is the upper part of its id, and
the lower part counts the table's rows. A full shelf loses its oldest row. So what is lost never depends on
the clock, and a wrong clock cannot wipe the file.

Of the maps and the trend, the first row in each period of `every * 2**k` seconds goes on shelf k. Each shelf
thus reaches back twice as far as the one below, with rows twice as far apart.
"""

import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from mapest.errors import MapestError
from mapest.support.text import for_json

APPLICATION = int.from_bytes(b"MPHS")
VERSION = 1
MOST_BYTES = 48_000_000  # enforced by SQLite. The shelves hold under half of it, as a page may be half empty.
SHELF = 1 << 40
ROW_BYTES = 24  # that a row takes besides its body
UNLIMITED = SHELF
PACKED = ("maps", "standing", "tuning")  # their JSON is compressed, which also gives it a checksum
LATEST = 1e11  # a time beyond this, or below 0, is damage
BUSY = 1.0  # seconds to wait for a file that another program has locked


class Series(NamedTuple):
    table: str
    every: float
    """Seconds between the newest rows."""
    top: int
    """The highest shelf. It has a third of the bytes, and no limit on its rows."""
    rows: int
    size: int

    def shelf(self, time: float, previous: float | None) -> int:
        if previous is None:
            return self.top
        differing = int(time // self.every) ^ int(previous // self.every)
        return min(max(differing.bit_length() - 1, 0), self.top)

    @property
    def room(self) -> list[tuple[int, int]]:
        return [(self.rows, 2 * self.size // 3 // self.top)] * self.top + [(UNLIMITED, self.size // 3)]


MAPS = Series("maps", every=3600.0, top=9, rows=24, size=10_000_000)  # at most 21 days apart
TREND = Series("trend", every=10.0, top=13, rows=256, size=6_000_000)  # at most 23 hours apart
# Events have a shelf by rank, so that a finding that comes and goes pushes out no alarm and no command.
FINDINGS, ALARMS, ACTIONS = range(3)
ROOM = {
    "events": [(UNLIMITED, 2_000_000), (UNLIMITED, 1_000_000), (UNLIMITED, 3_000_000)],
    "maps": MAPS.room,
    "trend": TREND.room,
    "standing": [(1, 200_000)],
    "tuning": [(1, 500_000)],
}
"""For each table, the most rows and bytes on each shelf. The one row of `standing` lists the findings whose
end is not recorded yet, and that of `tuning` the keys of the plant file that was last in force."""


class Damaged(MapestError):
    """The file is a history, but parts of it cannot be read."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged | UnicodeError) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,  # a table or a column is missing
    )


def connect(path: Path, mode: str) -> sqlite3.Connection:
    if path.exists() and not path.is_file():
        raise MapestError(f"{path}: is not a file")
    db = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", BUSY, uri=True, check_same_thread=False)
    db.text_factory = bytes
    return db


def is_new(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the file is still empty. Raises MapestError for any content but a known format."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or tables):
        return True
    if application != APPLICATION:
        raise MapestError(f"{path}: is another program's database; choose another service.history")
    if version > VERSION:
        raise MapestError(f"{path}: has format {version}, which needs a newer mapest")
    return False


def encode(table: str, body: Any) -> bytes | str:
    text = json.dumps(for_json(body), separators=(",", ":"), default=str)
    return zlib.compress(text.encode()) if table in PACKED else text


def decode(table: str, body: bytes) -> dict[str, Any] | None:
    """None if the row is damaged."""
    try:
        found = json.loads(zlib.decompress(body) if table in PACKED else body)
    except (ValueError, TypeError, zlib.error):
        return None
    keys = {"events": ("kind", "text"), "trend": ("values", "sd", "wear")}
    return found if isinstance(found, dict) and all(key in found for key in keys.get(table, ())) else None
