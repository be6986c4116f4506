"""Keeping a plant's history. The loop only leaves notes; one thread, which all plants share, writes them."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from mapest import __version__
from mapest.daemon.locks import Lock
from mapest.daemon.store import MENTION_FOR
from mapest.errors import MapestError
from mapest.estimate import Estimate
from mapest.estimator import Estimator
from mapest.findings import Finding
from mapest.history import Writer
from mapest.history.layout import MAPS, TREND
from mapest.maps.map import describe
from mapest.plant import Plant
from mapest.plant.changes import written_keys

log = logging.getLogger(__name__)
PATIENCE = 5.0  # seconds for which a start or a stop waits for the disk
MOST_NOTES = 10_000  # that wait for a disk that hangs

_thread = ThreadPoolExecutor(1, "history")


class Chronicle:
    """Make and close it off the loop, as both wait for the disk. Without a file it does nothing."""

    def __init__(self, plant: Plant) -> None:
        path, self._name = plant.history_path, plant.name
        self._file = (Writer(path), Lock(path)) if path else None
        self._notes: deque[Callable[[Writer], None]] = deque(maxlen=MOST_NOTES)
        self._flush: Future[str | None] | None = None
        self._error: str | None = None
        self._damage: tuple[float, str] | None = None
        self._closed = False
        self._started = self._retry_at = self._point_due = self._maps_due = time.monotonic()
        self._steps = 0
        self._tuning: dict[str, Any] | None = None
        self.standing: list[dict[str, Any]] = []
        """The findings that stood when the plant last stopped."""
        if self._file:
            wait([_thread.submit(self._write, self._recall)], PATIENCE)

    @property
    def is_kept(self) -> bool:
        return self._file is not None

    def _recall(self, writer: Writer) -> None:
        self.standing = writer.noted("standing").get("findings", [])
        self._tuning = writer.noted("tuning").get("keys")

    def event(self, kind: str, text: str, when: float | None = None, **details: Any) -> None:
        moment = time.time() if when is None else when
        self._note(lambda writer: writer.event(moment, kind, text, **details))

    def stand(self, findings: list[dict[str, Any]]) -> None:
        self._note(lambda writer: writer.note("standing", time.time(), {"findings": findings}))

    def start(self, plant: Plant, restored: str | None) -> None:
        text = f"started from {restored or 'the plant file'}"
        self.event("start", text, version=__version__, restored=restored)
        self.retune(plant)

    def retune(self, plant: Plant) -> None:
        """Record each key that differs from the last plant file in force, also over a restart."""
        now = time.time()

        def compare(writer: Writer) -> None:
            keys = written_keys(plant)
            before, self._tuning = self._tuning or keys, keys
            for key in before | keys:
                if (old := before.get(key)) != (new := keys.get(key)):
                    text = f"{key}: {_brief(old)} -> {_brief(new)}"
                    writer.event(now, "retune", text, key=key, old=old, new=new)
            writer.note("tuning", now, {"keys": keys})

        self._note(compare)

    def is_due(self, now: float) -> bool:
        return now >= self._point_due

    def sample(self, now: float, estimator: Estimator, estimate: Estimate, status: dict[str, Any]) -> None:
        """Add to the trend, and now and then to the maps, unless the plant has been idle."""
        if estimator.method.samples == self._steps or not self._file:
            return
        self._steps, self._point_due, moment = estimator.method.samples, now + TREND.every, time.time()
        wear = {name: record["percent"] for name, record in status.get("wear", {}).items()}
        self._note(lambda writer: writer.point(moment, estimate.values, estimate.sd, wear))
        if now >= self._maps_due:  # often at first, while the maps move most
            self._maps_due = now + min(now - self._started, MAPS.every)
            self.maps(estimator, estimate.t)

    def maps(self, estimator: Estimator, t: float) -> None:
        if self._file and estimator.map_names:
            charts, now = [estimator.map(name) for name in estimator.map_names], time.time()
            self._note(lambda writer: writer.maps(now, ({"t": t, **describe(chart)} for chart in charts)))

    def _note(self, note: Callable[[Writer], None]) -> None:
        if self._file:
            self._notes.append(note)

    def tend(self, now: float) -> None:
        """Call this often. It has the notes written, or tries again after a failure."""
        due = now >= self._retry_at if self._error else self._notes
        if due and (self._flush is None or self._flush.done()):
            self._retry_at = now + TREND.every
            self.flush()

    def flush(self) -> Future[str | None]:
        """The result is None once all notes up to now are on disk, or else says why they are not."""
        self._flush = _thread.submit(self._write, Writer.commit)
        return self._flush

    def _write(self, finish: Callable[[Writer], None], last: bool = False) -> str | None:
        if self._closed or not self._file:
            return "the plant has stopped"
        (writer, lock), self._closed, error = self._file, last, None
        try:
            for _ in range(len(self._notes)):
                self._notes.popleft()(writer)
            writer.path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            finish(writer)
        except MapestError as failure:
            error = str(failure)
        except Exception as failure:  # no fault here may stop the estimator
            error = f"{writer.path}: {getattr(failure, 'strerror', None) or repr(failure)}"
        if writer.set_aside:
            self._damage, writer.set_aside = (time.monotonic(), writer.set_aside), None
        if last:
            lock.close()
            if error:
                log.warning("%s: the end of the history is lost: %s", self._name, error)
        self._error = error
        return error

    def findings(self, now: float) -> Iterator[Finding]:
        if error := self._error:
            yield Finding("history_failing", None, None, f"the history cannot be written: {error}")
        if (damage := self._damage) and now - damage[0] < MENTION_FOR:
            yield Finding("history_damaged", None, None, damage[1])

    def close(self) -> None:
        if self._file:
            with suppress(TimeoutError):
                _thread.submit(self._write, Writer.close, last=True).result(PATIENCE)


def _brief(value: Any) -> str:
    text = "not set" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
