"""Saving and restoring what the daemon has learned.

A save has two parts. Between two steps, the loop copies the learned values into room that was set aside at
the start. One thread, which all plants share, then completes the covariance, and encodes and writes it. All
its long operations release the GIL.

A forked writer would need no copy, but the next step would then pay for a page fault on each page of the
covariance, which takes longer than copying it.
"""

import itertools
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mapest.daemon.generations import UNDO, Generations
from mapest.daemon.locks import Lock
from mapest.errors import InputError, MapestError
from mapest.estimator import Estimator
from mapest.findings import Finding
from mapest.memory import checkpoint, rules
from mapest.memory.carryover import same_layout
from mapest.memory.memory import Memory
from mapest.plant import Plant

log = logging.getLogger(__name__)
MENTION_FOR = 3600.0  # seconds for which the status mentions a damaged checkpoint found at the start
GOLDEN = 0.6180339887  # the fractional parts of its multiples are evenly spread, however many there are
Result = TypeVar("Result")

_writer = ThreadPoolExecutor(1, "checkpoint")  # does its jobs in the order given
_stores = itertools.count()


class Store:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._files = (
            Generations(plant.beside(plant.service.state).resolve()) if plant.service.state else None
        )
        _writer.submit(int)  # starts the thread now, before the loop's priority is raised
        self._saving: Future[str] | None = None
        self._next: tuple[Estimator, Future[str]] | None = None
        """A save that waits for the one before it, which still needs the snapshot's room."""
        self._next_amends = False
        """Only commands wait for it, so it starts no generation."""
        self._undo: Memory | None = None
        """What the undo file should hold, if that could not be written. Only the writer touches it."""
        self._last_job: Future[Any] | None = None
        self._started = time.monotonic()
        # Plants that start together take their first save at different times, and then stay apart.
        self._due = self._started + plant.service.save_every * (1 - next(_stores) * GOLDEN % 1 / 2)
        self._saved_at_step = 0
        self._problems: list[str] = []
        self.status: dict[str, Any] = {
            "path": None,
            "restored": None,
            "saved": None,
            "saves": 0,
            "error": None,
            "generations": {},
        }
        if self._files is None:
            log.warning("service.state is not set, so what is learned is lost when the daemon stops")
            return
        if self._files.path == plant.path.resolve():
            raise InputError(f"{plant.path}: service.state: is the plant file itself; choose another name")
        self.status["path"] = str(self._files.path)
        self._lock = Lock(self._files.path)
        try:
            self._files.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._files.sweep()
        except OSError as error:
            self._fail(error)

    def restore(self, estimator: Estimator, seed: Path | None) -> None:
        """Resume from the newest whole checkpoint, or else from `seed`."""
        found = self._files.load_newest(self._problems) if self._files else None
        if found and seed:
            log.warning("%s is not used, as there is a checkpoint already", seed)
        saved, file = found or ((checkpoint.read(seed), seed) if seed else (None, None))
        if saved and file:
            prior = estimator.method.prior()
            estimator.method.restore(rules.restored(saved, prior, file))
            alike = (saved.method, saved.extra.get("structure")) == (
                prior.method,
                prior.extra.get("structure"),
            )
            if found and self._files and not (alike and same_layout(saved, prior)):
                with suppress(OSError):
                    self._files.keep_for_good(file)
            self.status["restored"] = str(file)
            log.info("resumed from %s", file)
        if self._files:
            self.status["generations"] = self._files.times()
            estimator.method.make_room()

    def save_if_due(self, estimator: Estimator, now: float) -> None:
        """Call this often. It also starts a save that had to wait."""
        if self._next and not self._is_saving():
            self._start_next()
        elif now >= self._due and self._files and not self._is_saving():
            self._due = now + self._plant.service.save_every
            self.save_if_changed(estimator)

    def save_if_changed(self, estimator: Estimator) -> None:
        """Save only if something changed, or an idle daemon would replace its older generations with
        copies."""
        if self._files and (estimator.method.samples != self._saved_at_step or self.status["error"]):
            self.save(estimator)

    def save(self, estimator: Estimator, amend: bool = False) -> Future[str]:
        """The future is done once the disk safely holds all that has been learned up to this call.

        With `amend`, a restart finds it, but a rollback still finds the save before.
        """
        self._required()
        self._next_amends = amend and (self._next is None or self._next_amends)
        self._next = self._next or (estimator, Future())
        outcome = self._next[1]
        if not self._is_saving():
            self._start_next()
        return outcome

    def save_if_first(self, estimator: Estimator) -> None:
        """Call this before a command, so that there is a generation to roll back to."""
        if self._files and not self._is_saving() and "0" not in self.status["generations"]:
            self.save(estimator)

    def keep_undo(self, before: Memory) -> Future[bool]:
        """Make `before` what `rollback undo` returns to. The result says whether it is on disk."""
        files = self._required()

        def job() -> bool:
            self._undo = before
            try:
                self._write(lambda: checkpoint.write(files.file(UNDO), before), counts=False)
            except MapestError:
                with suppress(OSError, MapestError):  # after a restart, the older one would pass for it
                    self._lock.acquire()
                    files.file(UNDO).unlink()
                self.status = self.status | {"generations": files.times()}
                return False
            self._undo = None
            return True

        return self._submit(job)

    def load(self, generation: str, prior: Memory) -> Future[Memory]:
        files = self._required()
        if generation not in files.names:
            raise InputError(
                f'there is no generation "{generation:.20}"; choose from {", ".join(files.names)}'
            )

        def job() -> Memory:
            file, held = files.file(generation), self._undo if generation == UNDO else None
            return rules.restored(held or checkpoint.read(file), prior, file)

        return self._submit(job)

    def findings(self, now: float) -> list[Finding]:
        error, recent = self.status["error"], self._problems if now - self._started < MENTION_FOR else []
        failing = Finding("checkpoint_failing", None, None, f"the checkpoint cannot be saved: {error}")
        return [failing] * bool(error) + [Finding("checkpoint_restore", None, None, text) for text in recent]

    def close(self) -> None:
        """Wait for this plant's writes, and leave its checkpoint to whoever comes next."""
        self._wait()
        if self._next:
            self._start_next()
            self._wait()
        if self._files:
            self._lock.close()

    def _wait(self) -> None:
        if self._last_job:
            wait([self._last_job])

    def _submit(self, job: Callable[[], Result]) -> Future[Result]:
        self._last_job = future = _writer.submit(job)
        return future

    def _is_saving(self) -> bool:
        return self._saving is not None and not self._saving.done()

    def _start_next(self) -> None:
        assert self._next
        (estimator, outcome), self._next = self._next, None
        finish = estimator.method.snapshot()
        self._saved_at_step, self._saving = estimator.method.samples, outcome
        files = self._required()
        write = files.amend if self._next_amends else files.save

        def job() -> None:
            try:
                self._write(lambda: write(*checkpoint.pieces(finish())))
                outcome.set_result(f"saved {files.path}")
            except Exception as error:  # it goes to whoever waits, as from any future
                outcome.set_exception(error)

        self._submit(job)

    def _required(self) -> Generations:
        if self._files is None:
            raise InputError(f"{self._plant.path}: service.state is not set, so there is no checkpoint")
        return self._files

    def _write(self, write: Callable[[], None], counts: bool = True) -> None:
        """A restart never reads the undo file, so writing that does not count as a save."""
        files = self._required()
        try:
            self._lock.acquire()
            write()
        except (OSError, MapestError) as error:
            self._fail(error)
            raise MapestError(f"the checkpoint cannot be saved: {self.status['error']}") from None
        update: dict[str, Any] = {"generations": files.times()}
        if counts:
            update |= {"saved": time.time(), "saves": self.status["saves"] + 1, "error": None}
        self.status = self.status | update

    def _fail(self, error: Exception) -> None:
        cause = f"{self.status['path']}: {error.strerror}" if isinstance(error, OSError) else str(error)
        self.status = self.status | {"error": cause}
        log.warning("the checkpoint cannot be saved, but estimation goes on: %s", cause)
