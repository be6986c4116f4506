"""Watching the plant file, off the loop.

The file's content is polled rather than its inode watched, so that saving in place, renaming over it and
swapping a symlink anywhere in its path all look the same.
"""

import hashlib
import logging
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.methods import checked_retuning
from mapest.plant import Plant
from mapest.plant.changes import refuse_changes
from mapest.support import tomlfile

log = logging.getLogger(__name__)
POLL = 0.15  # seconds; a change counts once two polls agree, so a file being written is left alone


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _service_keys(plant: Plant) -> dict[str, Any]:
    return {f"service.{key}": value for key, value in plant.file.service}


class Reloader:
    def __init__(self, plant: Plant, content: bytes) -> None:
        self._plant, self._content = plant, content
        self._results: SimpleQueue[tuple[tuple[Plant, bytes] | InputError, list[Future[str]]]] = SimpleQueue()
        self._requests: SimpleQueue[Future[str]] = SimpleQueue()
        self._closed = threading.Event()
        self.config: dict[str, Any] = {
            "path": str(plant.path),
            "sha256": fingerprint(content),
            "loaded": time.time(),
            "reloads": 0,
            "error": None,
        }
        threading.Thread(target=self._watch, name="reload", daemon=True).start()

    def request(self) -> Future[str]:
        """Read the file again even if it looks unchanged. Safe in a signal handler."""
        self._requests.put(outcome := Future[str]())
        return outcome

    def close(self) -> None:
        self._closed.set()

    def apply(self, estimator: Estimator) -> bool:
        """On the loop, between two steps: take what the watcher has prepared. True if there was anything."""
        if self._results.empty():
            return False
        result, requests = self._results.get()
        if isinstance(result, InputError):
            self.config = self.config | {"error": str(result)}
            for request in requests:
                request.set_exception(result)
        else:
            estimator.method.retune(result[0])
            update = {"sha256": fingerprint(result[1]), "loaded": time.time(), "error": None}
            self.config = self.config | update | {"reloads": self.config["reloads"] + 1}
            for request in requests:
                request.set_result(f"reloaded {self._plant.path}")
        return True

    def _watch(self) -> None:
        previous: bytes | str = self._content
        tried = previous
        requests: list[Future[str]] = []
        while not self._closed.wait(POLL):
            # Take the requests before reading the file, so that no answer describes an older version of it.
            requests += [self._requests.get() for _ in range(self._requests.qsize())]
            content = _content_or_error(self._plant.path)
            if content == previous and (content != tried or requests):
                self._results.put((self._prepare(content), requests))
                tried, requests = content, []
            previous = content

    def _prepare(self, content: bytes | str) -> tuple[Plant, bytes] | InputError:
        running = self._plant
        try:
            if isinstance(content, str):
                raise InputError(content)
            edited = checked_retuning(
                running, Plant.from_bytes(content, running.path, running.method_override)
            )
            refuse_changes(_service_keys(running), _service_keys(edited), edited)
        except InputError as error:
            log.warning("keeping the old tuning: %s", error)
            return error
        log.info("reloaded %s", running.path)
        return edited, content


def _content_or_error(path: Path) -> bytes | str:
    try:
        return tomlfile.read_bytes(path)
    except InputError as error:
        return str(error)
