"""The life of one plant file in the daemon: starting, retuning, failing, trying again and stopping."""

import logging
import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from mapest.daemon import loader
from mapest.daemon.control import Job, operate, resume
from mapest.daemon.links import Links
from mapest.daemon.owners import checkpoint_of
from mapest.daemon.reload import Config, retuning
from mapest.daemon.service import REPORT_EVERY, Service
from mapest.daemon.shared import Shared
from mapest.daemon.status import Published, idle_status
from mapest.daemon.watcher import Content, Requests
from mapest.errors import InputError, MapestError
from mapest.findings import Finding
from mapest.methods.diagnosis import method_advice
from mapest.plant import Plant
from mapest.plant.wiring import Wiring, is_bridge
from mapest.support.service_log import ALWAYS

log = logging.getLogger(__name__)
Task = Generator[Future[Any], Any, None]
"""Runs on the loop, and yields each future that it waits for."""
FIRST_RETRY, LAST_RETRY = 1.0, 30.0  # seconds; the wait doubles with each failure
MAX_WAITING = 64  # commands of one plant
QUESTIONS = ("status", "forecast")  # the commands that change nothing
MOVE_MAPS = ("reset", "baseline", "rollback")


class Slot:
    def __init__(self, path: Path, shared: Shared, admit: Callable[["Slot", Plant], None]) -> None:
        """`admit` raises MapestError if the plant clashes with another."""
        self.path, self._shared, self._admit = path, shared, admit
        self.links = Links(path, shared.sockets, shared.traffic, shared.exporters, self._command)
        self.config, self._started = Config(path), time.time()
        self.plant: Plant | None = None
        """Set while it starts or runs, and so holds its name and its checkpoint."""
        self.wiring: Wiring | None = None
        self.checkpoint: str | None = None
        self.service: Service | None = None
        self.trouble: Finding | None = None
        """Why it does not run. A plant that is just being loaded has none."""
        self._trouble_since = self._started
        self.ignored = False
        self.awaited: Future[Any] | None = None
        self._content: Content | None = None
        self._edited, self._requests, self._answering = False, Requests(), Requests()
        self._settled: Future[None] = Future()
        self._retry_at, self._patience, self._report_due = math.inf, FIRST_RETRY, -math.inf
        self._running_since, self._waiting = math.inf, 0

    @property
    def is_settled(self) -> bool:
        """Whether it runs, or it is known why not."""
        return self._settled.done()

    def offer(self, content: Content | None, requests: Requests) -> None:
        """Take a new version of the file, or None to stop for good."""
        self._content, self._edited, self._patience = content, True, FIRST_RETRY
        self._requests += requests
        if content is None:
            self._stop(save=True, why="stopped, as the plant file has been removed")
            self._idle(
                Finding("stopped", None, None, f"{self.path} has been removed, so the plant has stopped")
            )
            self._answer(InputError(f"{self.path}: has been removed"), self._requests)
            self.links.close()
        self._proceed()

    def _proceed(self) -> None:
        if self._edited and self._content is not None and self.awaited is None:
            self._edited, self._retry_at = False, math.inf
            self._answering, self._requests = self._requests, []
            content = self._content
            self._advance(self._retune(self.service, content) if self.service else self._start(content), None)

    def _advance(self, task: Task, finished: Future[Any] | None) -> None:
        self.awaited = None
        try:
            self.awaited = resume(task, finished)
        except StopIteration:
            self._proceed()
        except Exception as error:  # one plant's fault must not stop the others
            self.fail(error)
            self._proceed()
        else:
            inbox = self._shared.inbox
            self.awaited.add_done_callback(lambda done: inbox.append(lambda: self._advance(task, done)))

    def _start(self, content: Content) -> Task:
        shared, submit = self._shared, self._shared.loader.submit
        try:
            plant = yield submit(loader.read_plant, content, self.path, shared.method)
        except InputError:
            if not shared.alone and isinstance(content, bytes):
                self.ignored = yield submit(is_bridge, content, self.path)
                self.wiring = yield submit(loader.salvage, self.path)
            raise
        if self._content is None:
            return
        self.ignored, self.wiring = False, plant
        self.checkpoint = checkpoint_of(plant)
        self._admit(self, plant)
        self.plant = plant
        if not shared.alone:  # which opens its sockets last, so that they tell that it is ready
            self.links.open(plant)
        estimator = yield submit(loader.cached_estimator, plant)
        if estimator is None and not self._edited:
            if not shared.alone:
                self._idle(Finding("compiling", None, None, "the plant starts once its code is compiled"))
            estimator = yield shared.loader.compile(plant, lambda: self._edited)
        if estimator is None or self._edited:
            self._requests[:0], self._answering, self.plant = self._answering, [], None
            return
        store, chronicle = yield submit(loader.open_files, estimator, shared.seed)
        if self._content is None:
            submit(loader.close_files, store, chronicle)
            return
        try:
            self.links.open(plant)
            self._run(Service(estimator, store, chronicle, self.links, self.config, self.fail), content)
        except Exception:
            submit(loader.close_files, store, chronicle)
            raise

    def _run(self, service: Service, content: Content) -> None:
        shared, plant, inlet = self._shared, service.estimator.plant, self.links.inlet
        assert inlet
        service.warnings += [
            Finding("scheduling", None, None, t) for t in shared.scheduling.refused(plant.service)
        ]
        for finding in method_advice(plant):
            log.warning("%s: %s", plant.name, finding.text)
        shared.loader.take_over_tests(service.estimator)
        self.config.loaded(content, reloads=0)
        self.service, self.trouble, self._running_since = service, None, time.monotonic()
        service.chronicle.start(plant, service.store.status["restored"])
        shared.traffic.add(service.lane, inlet)
        if service.wall:
            shared.ticks.add(service.wall, self._tick)
        addresses = inlet.link.address, service.outlet.audience.link.address
        log.info("serving %s: samples on %s, estimates on %s", plant.name, *addresses)
        self._answer(f"started {self.path}", self._answering)

    def _retune(self, service: Service, content: Content) -> Task:
        try:
            edited = yield self._shared.loader.submit(retuning, service.estimator.plant, content)
        except InputError as error:
            log.warning("keeping the old tuning: %s", error)
            self.config.refused(str(error))
            self._answer(error, self._answering)
        else:
            if service is self.service:
                service.estimator.method.retune(edited)
                service.chronicle.retune(edited)
                self.plant = self.wiring = edited
                self.config.loaded(content, self.config.status["reloads"] + 1)
                log.info("reloaded %s", self.path, extra=ALWAYS)
                self._answer(f"reloaded {self.path}", self._answering)
        service.report_soon()

    def _answer(self, outcome: str | MapestError, requests: Requests) -> None:
        if not self._settled.done():
            self._settled.set_result(None)
        while requests:
            request = requests.pop()
            request.set_result(outcome) if isinstance(outcome, str) else request.set_exception(outcome)

    def fail(self, error: Exception) -> None:
        """Stop the plant, say why, and plan another start. After an exception, what it has learned since the
        last checkpoint is not to be trusted, so nothing is saved."""
        if self._shared.alone:
            raise error
        if self._content is None:
            return
        now, expected = time.monotonic(), isinstance(error, MapestError)
        cause = str(error) if expected else f"{self.path}: {type(error).__name__}: {error}"
        finding = Finding("broken", None, None, f"the plant is not running: {cause}")
        if self.ignored:
            log.info("%s is a bridge file, and is left out", self.path)
        elif finding != self.trouble:
            log.error("%s", finding.text, exc_info=None if expected else error)
        if now - self._running_since > LAST_RETRY:
            self._patience = FIRST_RETRY
        self._retry_at = math.inf if self.ignored else now + self._patience
        self._patience, self._running_since = min(2 * self._patience, LAST_RETRY), math.inf
        self._stop(save=False, why=f"stopped: {cause}")
        self.config.refused(cause)
        if self.wiring:
            self.links.open_if_possible(self.wiring)
        self._idle(finding, error if isinstance(error, MapestError) else None)

    def _idle(self, why: Finding, error: MapestError | None = None) -> None:
        if self.trouble is None or self.trouble.code != why.code:
            self._trouble_since = time.time()
        self.trouble = why
        self._answer(error or MapestError(why.text), self._answering)
        self._report_idle(time.monotonic())

    def _stop(self, save: bool, why: str) -> None:
        service, self.service, self.plant, shared = self.service, None, None, self._shared
        if service:
            shared.traffic.remove(service.lane)
            if service.wall:
                shared.ticks.remove(service.wall)
            if save and service.last_estimate:
                service.record_maps()
            service.chronicle.event("stop", why)
            shared.loader.submit(
                loader.close_files, service.store, service.chronicle, service.estimator if save else None
            )

    def close(self, save: bool) -> None:
        self._content, self._edited = None, True
        self._stop(save, why="stopped" if save else "stopped after an error")

    def _tick(self) -> None:
        assert self.service
        try:
            self.service.tick(time.monotonic())
        except Exception as error:  # one plant's fault must not stop the others
            self.fail(error)

    def tend(self, now: float, measured: bool) -> None:
        if self.service:
            try:
                self.service.tend(now, measured)
            except Exception as error:  # one plant's fault must not stop the others
                self.fail(error)
            return
        if now >= self._report_due or (self.links.outlet and self.links.outlet.has_newcomer):
            self._report_idle(now)
        if now >= self._retry_at:
            self.retry()

    def retry(self) -> None:
        if self.plant is None and self.awaited is None and not self.ignored:
            self._edited = True
            self._proceed()

    def _report_idle(self, now: float) -> None:
        self._report_due = now + REPORT_EVERY
        if self.trouble and (outlet := self.links.outlet):
            outlet.has_newcomer = False
            if outlet.wants("status"):
                outlet.publish("status", self._idle_status(self.trouble))

    def _idle_status(self, why: Finding) -> dict[str, Any]:
        return idle_status(why, self._trouble_since, self._started, self.config.status)

    def published(self) -> Published | None:
        """Safe in another thread."""
        service, trouble, wiring, address = self.service, self.trouble, self.wiring, self.links.metrics
        if service and service.last_status:
            lost = service.intake.losses.settled
            return Published(service.name, address, service.last_status, True, service.last_estimate, lost)
        if trouble and not self.ignored:
            status = self._idle_status(trouble)
            return Published(wiring.name if wiring else "", address, status, False, None, 0)
        return None

    def _command(self, command: str, name: str | None, request: dict[str, Any], client: str | None) -> Job:
        if self._waiting >= MAX_WAITING:
            raise MapestError(f"{MAX_WAITING} commands are waiting for this plant already; try again")
        self._waiting += 1
        try:
            if not self.is_settled:
                yield self._settled
            job = self._obey(self.service, command, name, request)
            return (yield from job if command in QUESTIONS else self._recorded(job, command, name, client))
        finally:
            self._waiting -= 1

    def _recorded(self, job: Job, command: str, name: str | None, client: str | None) -> Job:
        """Answer a command, even with a refusal, once it is in the history or it is known why not."""
        said = command + (f" {name!r:.60}" if name else "")
        log.info(
            "%s: command: %s%s", self.links.name, said, f", from {client}" if client else "", extra=ALWAYS
        )
        began, before, refusal = time.time(), self.service, None
        try:
            reply = yield from job
        except MapestError as error:
            reply, refusal = {"message": f"{said} was refused: {error!s:.500}"}, error
        assert isinstance(reply, dict)
        if (service := self.service or before) and (chronicle := service.chronicle).is_kept:
            details = {"command": command, "name": name and name[:100], "client": client, "ok": not refusal}
            chronicle.event("command", reply["message"], began, **details)
            if command in MOVE_MAPS and not refusal:
                service.record_maps()
            if failure := (yield chronicle.flush()):
                missing = f"; the command is not in the history: {failure}"
                reply["message"] += missing
                if refusal:
                    refusal = (InputError if isinstance(refusal, InputError) else MapestError)(
                        f"{refusal}{missing}"
                    )
            reply["recorded"] = not failure
        if refusal:
            raise refusal
        return reply

    def _obey(self, service: Service | None, command: str, name: str | None, request: dict[str, Any]) -> Job:
        if command == "reload" and not (self.trouble and self.trouble.code == "compiling"):
            return {"message": (yield self._shared.watcher.request(self.path))}
        if service is None:
            assert self.trouble
            if command == "status":
                return self._idle_status(self.trouble)
            raise MapestError(self.trouble.text)
        try:
            if command == "status":
                return service.status(time.monotonic())
            if command == "forecast":
                return (yield from self._shared.loader.forecasts.answer(service.estimator, request))
            return (yield from operate(service.estimator, service.store, command, name))
        except MapestError:
            raise
        except Exception as error:  # one plant's fault must not stop the others
            if service is self.service:
                self.fail(error)
            raise MapestError(f"the plant has stopped: {type(error).__name__}: {error}") from None
        finally:
            if command not in QUESTIONS:
                service.report_soon()
