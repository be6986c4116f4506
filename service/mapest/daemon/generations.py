"""A checkpoint and its older generations on disk.

NAME is the newest, and NAME.1 to NAME.7 are ever older. A plain rotation would reach back a few minutes,
but a bad map may be noticed a week later, so the older generations are spaced ever further apart.

A command amends NAME and starts no generation, or a few commands would push out the state that the operator
is about to roll back to. Until the next save, generation 0 then lives on as NAME.saved.
"""

import glob
import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from mapest.memory import checkpoint
from mapest.memory.memory import Memory
from mapest.support.files import replacing

log = logging.getLogger(__name__)
# The least time in seconds between generations 1 and 2, between 2 and 3, and so on.
SPACING = (0, 600, 3600, 86400, 7 * 86400, 7 * 86400)
UNDO = "undo"


class Generations:
    def __init__(self, path: Path) -> None:
        self.path, self._saved = path, Path(f"{path}.saved")
        self.names = [*map(str, range(len(SPACING) + 2)), UNDO]

    def file(self, generation: int | str) -> Path:
        if str(generation) == "0":
            return self._saved if os.path.exists(self._saved) else self.path  # noqa: PTH110 (never raises)
        return Path(f"{self.path}.{generation}")

    def times(self) -> dict[str, float]:
        """When each generation that exists was saved."""
        found = {}
        for name in self.names:
            with suppress(OSError):
                found[name] = self.file(name).stat().st_mtime
        return found

    def load_newest(self, problems: list[str]) -> tuple[Memory, Path] | None:
        """The newest generation that is whole. Damaged ones are set aside, and noted in `problems`."""
        for file in (self.path, self._saved, *map(self.file, self.names[1:-1])):
            try:
                if file.exists():
                    return checkpoint.read(file), file
            except checkpoint.Damaged as error:
                aside = Path(f"{file}.damaged-{_stamp()}")
                try:
                    file.rename(aside)
                    problems.append(f"{error}; it is set aside as {aside.name}")
                except OSError:
                    problems.append(str(error))
                log.warning(problems[-1])
        return None

    def save(self, *content: checkpoint.Piece) -> None:
        """Write a new generation 0. That file is complete at every moment, and the older ones move up only
        after the write has succeeded."""
        with replacing(self.path) as file:
            file.writelines(content)
            file.flush()
            if self.file(0).exists():
                self._make_room(1)
                _duplicate(self.file(0), self.file(1))
        self._saved.unlink(missing_ok=True)
        self._sync()

    def amend(self, *content: checkpoint.Piece) -> None:
        """Write what a restart goes on from, and leave every generation as it is."""
        with replacing(self.path) as file:
            file.writelines(content)
            file.flush()
            if self.path.exists() and not self._saved.exists():
                _duplicate(self.path, self._saved)
        self._sync()

    def _sync(self) -> None:
        directory = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    def _make_room(self, n: int) -> None:
        """Free the place of generation n. Its file becomes generation n + 1 if it is enough newer than the
        one there, and is deleted otherwise."""
        this, older = self.file(n), self.file(n + 1)
        movable = n <= len(SPACING) and this.exists()
        if movable and (
            not older.exists() or abs(this.stat().st_mtime - older.stat().st_mtime) >= SPACING[n - 1]
        ):
            self._make_room(n + 1)
            this.replace(older)
        this.unlink(missing_ok=True)

    def keep_for_good(self, file: Path) -> None:
        """Keep a copy of `file` that later saves never replace."""
        kept = Path(f"{self.path}.before-{_stamp()}")
        shutil.copy2(file, kept)
        log.info("the plant file has changed since %s was saved; a copy stays as %s", file.name, kept.name)

    def sweep(self) -> None:
        """Remove what a killed daemon left half-written."""
        for partial in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.partial"):
            partial.unlink()


def _stamp() -> str:
    return f"{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}"


def _duplicate(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # FAT has no links
        with replacing(target) as file:
            file.write(source.read_bytes())
        shutil.copystat(source, target)
