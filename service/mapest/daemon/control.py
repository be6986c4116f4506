"""Commands from `mapest ctl`. They run on the loop, between two steps."""

import logging
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.daemon.reload import Reloader
from mapest.daemon.store import Store
from mapest.errors import InputError, MapestError, suggest
from mapest.estimator import Estimator
from mapest.protocol import wire
from mapest.protocol.transport import Socket

log = logging.getLogger(__name__)
Reply = dict[str, Any]
Job = Generator[Future[Any], Any, Reply]
"""A running command. It yields each future that it waits for, so that the loop can keep stepping."""
MAX_WAITING = 16


class Control:
    def __init__(
        self,
        socket: Socket,
        estimator: Estimator,
        store: Store,
        reloader: Reloader,
        status: Callable[[float], Reply],
    ) -> None:
        """`status` builds the daemon's status message, given the time on the monotonic clock."""
        self._socket, self._estimator, self._store = socket, estimator, store
        self._reloader, self._status = reloader, status
        self._waiting: list[tuple[list[bytes], Job, Future[Any]]] = []
        self.malformed = 0

    def serve(self) -> bool:
        """Resume the commands whose wait is over, and start up to four new ones. True if any ran."""
        done = [entry for entry in self._waiting if entry[2].done()]
        for entry in done:
            self._waiting.remove(entry)
            self._advance(*entry)
        for taken in range(4):
            if len(self._waiting) >= MAX_WAITING or not self._socket.poll(0):
                return bool(done or taken)
            *envelope, frame = self._socket.recv_multipart()
            self._advance(envelope, self._run(frame), None)
        return True

    def _advance(self, envelope: list[bytes], job: Job, finished: Future[Any] | None) -> None:
        try:
            self._waiting.append((envelope, job, job.send(finished and finished.result())))
            return
        except StopIteration as stop:
            reply = {"ok": True, **stop.value}
        except (MapestError, wire.Malformed) as error:
            self.malformed += isinstance(error, wire.Malformed)
            reply = {"ok": False, "error": str(error), "usage": isinstance(error, ValueError)}
        self._socket.send_multipart([*envelope, wire.pack(reply)])

    def _run(self, frame: bytes) -> Job:
        request = wire.unpack(frame)
        command, name = request.get("command"), request.get("name")
        if not isinstance(command, str) or not isinstance(name, str | None):
            raise wire.Malformed('"command" and "name" are strings')
        if command not in wire.COMMANDS:
            raise InputError(f'unknown command "{command:.40}"; {suggest(command, wire.COMMANDS)}')
        estimator, store = self._estimator, self._store
        if request.get("plant") not in (None, estimator.plant.name):
            raise InputError(
                f'this endpoint belongs to the plant "{estimator.plant.name}"; check service.control'
            )
        if command == "status":
            return self._status(time.monotonic())
        log.info("command: %s%s", command, f" {name!r:.60}" if name else "")
        if command == "reload":
            return {"message": (yield self._reloader.request())}
        if command == "save":
            return {"message": (yield store.save(estimator))}
        if command == "accept":
            estimator.accept(name)
            return {"message": f"accepted the jump of {name or 'every sensor that had one'}"}
        if command == "rollback":
            memory = yield store.load(name or "0", estimator.method.prior())
            before = estimator.method.memory()
            estimator.method.recall(replace(memory, frozen=before.frozen))
            store.note_change(None if np.array_equal(before.mean, memory.mean) else before)
            return {"message": f"rolled back to generation {name or 0}"}
        actions: dict[str, tuple[Callable[[str | None], None], str]] = {
            "freeze": (estimator.freeze, "froze"),
            "resume": (estimator.resume, "resumed"),
            "reset": (estimator.reset, "reset"),
            "baseline": (estimator.set_baseline, "set the baseline of"),
        }
        act, verb = actions[command]
        undo = estimator.method.memory() if command in ("reset", "baseline") else None
        act(name)
        store.note_change(undo)
        return {"message": f"{verb} {name or 'everything'}"}
