"""Logging for processes that run for a year: limited in rate, and never blocking the caller."""

import logging
import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

BURST = 10  # lines of one kind per window
WINDOW = 60.0  # seconds
ALWAYS = {"always": True}
"""As the `extra` of a line that is never left out."""
QUEUED, MOST_QUEUED = 1000, 100_000  # lines that wait for a full pipe: any, and those that are never left out


class RateLimit(logging.Filter):
    """Lets through BURST lines of each kind per WINDOW. Lines from one place in the code and one
    thread are one kind, which a `kind` in their `extra` divides further."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[object, ...], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if hasattr(record, "always"):
            return True
        kind = record.pathname, record.lineno, record.threadName, getattr(record, "kind", None)
        opened, count = self._windows.get(kind, (record.created, 0))
        if not 0 <= record.created - opened < WINDOW:
            if count > BURST:
                record.msg, record.args = (
                    f"{record.getMessage()} ({count - BURST} like this were left out)",
                    (),
                )
            opened, count = record.created, 0
        self._windows[kind] = opened, count + 1
        return count < BURST


class _Background(logging.Handler):
    """Writes to standard error from a thread, and drops lines rather than wait for a full pipe."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(MOST_QUEUED)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < QUEUED or hasattr(record, "always"):
            with suppress(queue.Full):
                self._lines.put_nowait(self.format(record))

    def flush(self) -> None:
        deadline = time.monotonic() + 1
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            with suppress(OSError):
                os.write(2, f"{self._lines.get()}\n".encode(errors="replace"))
            self._lines.task_done()


@contextmanager
def service_logging(by_thread: bool = False) -> Iterator[None]:
    """`by_thread` begins each line with the name of its thread."""
    root, handler = logging.getLogger(), _Background()
    handler.addFilter(RateLimit())
    handler.setFormatter(
        logging.Formatter(
            f"%(asctime)s mapest: {'%(threadName)s: ' * by_thread}%(message)s", "%Y-%m-%d %H:%M:%S"
        )
    )
    before, root.handlers = root.handlers, [handler]
    try:
        yield
    finally:
        handler.flush()
        root.handlers = before
