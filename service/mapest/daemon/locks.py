"""Keeping a second daemon away from a checkpoint or an ipc:// endpoint, which it would silently take over."""

import fcntl
import os
import socket
from pathlib import Path

from mapest.errors import MapestError


class Lock:
    """A lock beside `guarded`. The system releases it when the process ends, however it ends."""

    def __init__(self, guarded: Path) -> None:
        self._guarded = guarded
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Raises OSError if the lock file cannot be made. Does nothing if the lock is held already."""
        if self._descriptor is None:
            descriptor = os.open(f"{self._guarded}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                raise MapestError(f"{self._guarded}: is in use by another daemon") from None
            self._descriptor = descriptor

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def claim_ipc(path: Path) -> Lock:
    if path.exists() and not path.is_socket():
        raise MapestError(
            f"{path}: is a file, which listening there would delete; choose another ipc:// path"
        )
    lock = Lock(path)
    lock.acquire()
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if path.is_socket() and probe.connect_ex(str(path)) == 0:
            raise MapestError(f"{path}: is in use by another program")
    return lock
