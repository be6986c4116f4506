"""Which plant file a checkpoint belongs to, so that a copy of that file does not take it over.

Only the file's name is noted, in NAME.owner, so that its folder may be moved or mounted elsewhere.
"""

import os
from contextlib import suppress
from pathlib import Path

from mapest.plant.wiring import Wiring
from mapest.support.files import write_atomically


def checkpoint_of(wiring: Wiring) -> str | None:
    return os.path.realpath(wiring.beside(wiring.service.state)) if wiring.service.state else None


def owner_of(wiring: Wiring) -> str | None:
    """The name of the file that last ran with this plant's checkpoint."""
    if checkpoint := checkpoint_of(wiring):
        with suppress(OSError):
            return os.fsdecode(Path(f"{checkpoint}.owner").read_bytes().removesuffix(b"\n"))
    return None


def note_owner(wiring: Wiring) -> None:
    if (checkpoint := checkpoint_of(wiring)) and owner_of(wiring) != wiring.path.name:
        with suppress(OSError):  # the status already tells of a folder that cannot be written
            write_atomically(Path(f"{checkpoint}.owner"), os.fsencode(wiring.path.name) + b"\n")
