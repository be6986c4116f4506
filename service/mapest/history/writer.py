"""Writing a history. Every row is given its time, so any clock will do."""

import os
import sqlite3
import time as clock
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mapest.errors import MapestError
from mapest.history import layout
from mapest.history.layout import MAPS, ROOM, ROW_BYTES, SHELF, TREND

MOST_WAITING = 1000  # rows of one shelf of events, while the file cannot be written
TRIM_AFTER = 200_000  # bytes added to a table
Newest = dict[str, tuple[int, float | None]]
"""The number and the time of each table's last row."""


class Writer:
    """Rows wait in memory until `commit`, which also opens the file. Use it from one thread at a time."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.set_aside: str | None = None
        """Says what became of a damaged file, if one was found."""
        self._db: sqlite3.Connection | None = None
        self._inode = 0
        self._events = [deque[tuple[int, float, Any]](maxlen=MOST_WAITING) for _ in ROOM["events"]]
        self._waiting = {
            table: deque[tuple[float, Any]](maxlen=most)
            for table, most in (("maps", MAPS.rows), ("trend", 10_000), ("standing", 1), ("tuning", 1))
        }
        self._order = 0
        self._newest: Newest = {}
        self._added: dict[str, int] = {}

    def event(self, time: float, kind: str, text: str, **details: Any) -> None:
        """An event with a `code` is about a finding, which may be an `alarm`."""
        rank = layout.ALARMS if details.get("alarm") else layout.FINDINGS
        self._order += 1
        self._events[rank if "code" in details else layout.ACTIONS].append(
            (self._order, time, {"kind": kind, "text": text, **details})
        )

    def maps(self, time: float, bodies: Iterable[dict[str, Any]]) -> None:
        """The bodies of all maps' messages."""
        self._waiting["maps"].append((time, {body["name"]: body for body in bodies}))

    def point(
        self,
        time: float,
        values: Mapping[str, float],
        sd: Mapping[str, float],
        wear: Mapping[str, float | None],
    ) -> None:
        self._waiting["trend"].append((time, {"values": values, "sd": sd, "wear": wear}))

    def note(self, table: str, time: float, body: dict[str, Any]) -> None:
        """Replace the one row of "standing" or "tuning", which the next start reads."""
        self._waiting[table].append((time, body))

    def noted(self, table: str) -> dict[str, Any]:
        """What `note` was last given, if anything. Raises as `commit` does."""
        self.commit()
        assert self._db
        row = self._db.execute(f"SELECT body FROM {table} ORDER BY id DESC LIMIT 1").fetchone()
        return (row and layout.decode(table, row[0])) or {}

    def commit(self) -> None:
        """Write all that waits; commands and alarms are then safe from a power cut. After a MapestError the
        rows go on waiting."""
        try:
            try:
                self._write()
            except (sqlite3.Error, layout.Damaged, UnicodeError) as error:
                if not (layout.is_damage(error) and self._is_ours()):
                    raise
                self._replace_damaged()
                self._write()
        except (sqlite3.Error, OSError, UnicodeError, MapestError) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error)
            raise MapestError(cause if isinstance(error, MapestError) else f"{self.path}: {cause}") from None

    def close(self) -> None:
        """Commit, and leave one file, which can then be read even in a read-only folder."""
        try:
            self.commit()
            assert self._db
            with suppress(sqlite3.Error):  # someone is reading it
                self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        finally:
            self._disconnect()

    def _write(self) -> None:
        if self._db and not (self.path.exists() and self.path.stat().st_ino == self._inode):
            self._disconnect()  # it has been removed or replaced, or was never fully opened
        db = self._db or self._open()
        db.execute(f"PRAGMA synchronous = {'FULL' if any(self._events[layout.ALARMS :]) else 'NORMAL'}")
        newest = dict(self._newest)  # which counts only if the rows get written
        with db:
            events = sorted((*row, shelf) for shelf, rows in enumerate(self._events) for row in rows)
            for _, time, body, shelf in events:
                self._insert(db, newest, "events", shelf, time, body)
            for table, rows in self._waiting.items():
                series = {"maps": MAPS, "trend": TREND}.get(table)
                for time, body in rows:
                    shelf = series.shelf(time, newest[table][1]) if series else 0
                    self._insert(db, newest, table, shelf, time, body)
        self._newest = newest
        for ranked in self._events:
            ranked.clear()
        for rows in self._waiting.values():
            rows.clear()

    def _insert(
        self, db: sqlite3.Connection, newest: Newest, table: str, shelf: int, time: float, body: Any
    ) -> None:
        number, encoded = newest[table][0] + 1, layout.encode(table, body)
        db.execute(f"INSERT INTO {table} VALUES (?, ?, ?)", (shelf * SHELF + number, time, encoded))
        newest[table] = number, time
        least = TRIM_AFTER // (4 * ROOM[table][0][0])  # so that small rows do not pile up either
        self._added[table] += max(len(encoded) + ROW_BYTES, least)
        if self._added[table] > TRIM_AFTER:
            self._added[table] = 0
            _trim(db, table)

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        db = self._db = layout.connect(self.path, "rwc")
        new = layout.is_new(db, self.path)
        db.execute("PRAGMA cache_size = -128")  # KiB
        if db.execute("PRAGMA quick_check(1)").fetchone() != (b"ok",):
            raise layout.Damaged(f"{self.path}: is damaged")
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 200; PRAGMA journal_size_limit = 1000000;"
            f"PRAGMA max_page_count = {layout.MOST_BYTES // db.execute('PRAGMA page_size').fetchone()[0]}"
        )
        if new:
            columns = "id INTEGER PRIMARY KEY, time REAL, body"
            db.executescript(
                f"BEGIN; PRAGMA application_id = {layout.APPLICATION};"
                f"PRAGMA user_version = {layout.VERSION};"
                f"{''.join(f'CREATE TABLE {table} ({columns});' for table in ROOM)} COMMIT"
            )
        self._find_newest(db)
        self._inode, self._added = self.path.stat().st_ino, dict.fromkeys(ROOM, TRIM_AFTER)
        return db

    def _find_newest(self, db: sqlite3.Connection) -> None:
        for table in ROOM:
            number, time, _ = db.execute(f"SELECT max(id % {SHELF}), time, body FROM {table}").fetchone()
            self._newest[table] = (
                number or 0,
                time if isinstance(time, float) and 0 <= time < layout.LATEST else None,
            )

    def _disconnect(self) -> None:
        db, self._db, self._inode = self._db, None, 0
        if db:
            db.close()

    def _is_ours(self) -> bool:
        """A file that was named by mistake is not to be moved."""
        self._disconnect()  # first, as closing any handle on a file gives up SQLite's locks on it
        with self.path.open("rb") as file:
            return self.path.suffix == ".history" or file.read(72)[68:] == layout.APPLICATION.to_bytes(4)

    def _replace_damaged(self) -> None:
        """Set the file aside, and start a new one with the rows that can still be read."""
        aside = Path(f"{self.path}.damaged-{clock.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}")
        for ending in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{ending}").rename(f"{aside}{ending}")
        self.set_aside = (
            f"the history was damaged; it is set aside as {aside.name}, and what could be read is kept"
        )
        db = self._open()
        with db, closing(layout.connect(aside, "ro")) as old:
            with suppress(sqlite3.Error):
                old.execute("PRAGMA writable_schema = ON")  # lets a file be read that has lost its end
            for table in ROOM:
                db.executemany(f"INSERT OR IGNORE INTO {table} VALUES (?, ?, ?)", _readable(old, table))
        self._find_newest(db)


def _trim(db: sqlite3.Connection, table: str) -> None:
    for shelf, (rows, size) in enumerate(ROOM[table]):
        db.execute(
            f"""DELETE FROM {table} WHERE id BETWEEN :first AND (
                SELECT id FROM (
                    SELECT id, count(*) OVER newer AS n, sum(length(body) + {ROW_BYTES}) OVER newer AS size
                    FROM {table} WHERE id BETWEEN :first AND :last WINDOW newer AS (ORDER BY id DESC)
                ) WHERE n > :rows OR size > :size ORDER BY id DESC LIMIT 1)""",
            {"first": shelf * SHELF, "last": (shelf + 1) * SHELF - 1, "rows": rows, "size": size},
        )


def _readable(db: sqlite3.Connection, table: str) -> Iterable[tuple[int, float, Any]]:
    """Each shelf from both of its ends, as far as the damage."""
    for shelf in range(len(ROOM[table])):
        for order in ("ASC", "DESC"):
            query = f"SELECT id, time, body FROM {table} WHERE id BETWEEN ? AND ? ORDER BY id {order}"
            with suppress(sqlite3.Error, UnicodeError):
                for key, time, body in db.execute(query, (shelf * SHELF, (shelf + 1) * SHELF - 1)):
                    if (found := layout.decode(table, body)) is not None:
                        yield key, time, layout.encode(table, found)
