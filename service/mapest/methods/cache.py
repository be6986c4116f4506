"""Machine code on disk: one checksummed file per compiled function.

An entry is code that will run, so it is read only from where no other user can have put it.
"""

import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

log = logging.getLogger(__name__)
CHECKSUM_SIZE = hashlib.sha256().digest_size
SHIPPED = Path(__file__).with_name("compiled")  # a wheel has it, and it is trusted as the source is
HAS_OWNERS = hasattr(os, "getuid")  # on Windows, every file seems to be writable by all


def _user() -> int:
    return os.getuid() if HAS_OWNERS else 0


def _exposure(status: os.stat_result, forbidden: int) -> str | None:
    """How another user could change a file or folder, given the permission bits that it must not have."""
    if HAS_OWNERS and status.st_uid not in (_user(), 0):
        return "belongs to another user"
    return "is writable by other users" if HAS_OWNERS and status.st_mode & forbidden else None


def _is_private(folder: Path) -> bool:
    """Looks at the folder and all above it, as far as they exist, and logs why it will not do."""
    for each in (folder, *folder.parents):
        with suppress(FileNotFoundError):
            status = each.stat()
            # In a sticky folder, such as /tmp, nobody can replace another's subfolder.
            sticky = each != folder and status.st_mode & stat.S_ISVTX
            if reason := _exposure(status, 0 if sticky else stat.S_IWOTH):
                log.warning("not using the cache %s, because %s %s", folder, each, reason)
                return False
    return True


def _candidate_roots() -> Iterator[Path]:
    for variable in ("MAPEST_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if folder := os.environ.get(variable):
            yield Path(folder) if variable == "MAPEST_CACHE" else Path(folder, "mapest")
    if (home := Path(os.path.expanduser("~"))).is_absolute() and home.is_dir():  # noqa: PTH111 (never raises)
        yield home / ".cache" / "mapest"
    with suppress(FileNotFoundError):  # there may not even be a temporary folder
        yield Path(tempfile.gettempdir(), f"mapest-cache-{_user()}")


@cache
def cache_root() -> Path | None:
    """The first private folder that we can write to."""
    for candidate in _candidate_roots():
        with suppress(OSError):
            if not _is_private(root := Path(os.path.realpath(candidate))):
                continue
            for folder in (*reversed(root.parents), root):
                if not folder.is_dir():
                    folder.mkdir(mode=0o700, exist_ok=True)
            if _is_private(root):  # another user may have made it first
                tempfile.TemporaryFile(dir=root).close()
                return root
    log.warning("no writable cache folder, so what is compiled now is not kept; set MAPEST_CACHE to one")
    return None


@cache
def _prebuilt_root() -> Path | None:
    """A second folder that is only read, such as one that was filled when an image was built."""
    if folder := os.environ.get("MAPEST_PREBUILT"):
        with suppress(OSError):
            return root if _is_private(root := Path(os.path.realpath(folder))) else None
    return None


def _checksum(name: str, content: bytes) -> bytes:
    """It covers the name, so that one entry cannot pass for another."""
    return hashlib.sha256(name.encode() + content).digest()


def _open_at_once(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))  # a named pipe would wait for a writer


def _read(path: Path) -> bytes | None:
    try:
        with open(path, "rb", opener=_open_at_once) as file:
            reason = _exposure(os.fstat(file.fileno()), stat.S_IWGRP | stat.S_IWOTH)
            if not reason or path.parent == SHIPPED:
                checksum, content = file.read(CHECKSUM_SIZE), file.read()
                if content and checksum == _checksum(path.name, content):
                    return content
                reason = "is damaged"
    except FileNotFoundError:
        return None
    except OSError as error:
        reason = f"cannot be read: {error.strerror}"
    log.warning("not using the cache entry %s, which %s", path, reason)
    return None


def load(name: str) -> bytes | None:
    """The entry's content, or None if there is no sound one."""
    roots = filter(None, (SHIPPED, cache_root(), _prebuilt_root()))
    return next((content for root in roots if (content := _read(root / name))), None)


def write(root: Path, name: str, content: bytes) -> None:
    """Replace an entry in one step, so that processes can share the folder."""
    root.mkdir(mode=0o700, parents=True, exist_ok=True)  # it may be deleted at any time
    with tempfile.TemporaryDirectory(dir=root, prefix=".partial-") as folder:
        partial = Path(folder, name)
        partial.write_bytes(_checksum(name, content) + content)
        partial.chmod(0o644)
        partial.replace(root / name)


def save(name: str, content: bytes) -> None:
    """A failure is only logged."""
    try:
        if root := cache_root():
            write(root, name, content)
    except OSError as error:
        log.warning("cannot keep the compiled code in %s: %s", root, error.strerror)


@contextmanager
def claimed(name: str) -> Iterator[None]:
    """Wait until no other process makes this entry. The system frees the claim of one that dies."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # without a lock, work is only done twice
            import fcntl

            if root := cache_root():
                path = root / f".lock-{name}"
                fcntl.flock(stack.enter_context(path.open("a")), fcntl.LOCK_EX)
                stack.callback(path.unlink, missing_ok=True)
        yield
