"""All plants of the daemon, and the loop that they share."""

import gc
import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from functools import partial
from pathlib import Path
from time import monotonic

from mapest.daemon.exporters import Exporters
from mapest.daemon.inlet import Traffic
from mapest.daemon.loader import Loader
from mapest.daemon.owners import checkpoint_of, owner_of
from mapest.daemon.shared import Shared
from mapest.daemon.slot import Slot
from mapest.daemon.sockets import Sockets
from mapest.daemon.status import Published
from mapest.daemon.system import Scheduling
from mapest.daemon.watcher import Content, Requests, Watcher
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.support.supervisor import Supervisor

log = logging.getLogger(__name__)
CHORES_EVERY = 0.02  # seconds
SLICE = 0.002  # seconds for one kind of work, before the others have their turn
CHORES_SLICE = 0.0005


class Site:
    def __init__(self, sources: Sequence[Path], alone: bool, method: str | None, seed: Path | None) -> None:
        self.running = True
        self._slots: dict[Path, Slot] = {}
        self._round: deque[Slot] = deque()  # those whose chores are still to do
        self._supervisor, self._summary, self._ready = Supervisor(), "", False
        self._chores_due = self._round_due = self._review_due = -math.inf
        self._most_running = 0
        self._reserved: dict[str, Path] = {}
        """At the start, the names of the plants that have run before, with their files."""
        inbox: deque[Callable[[], None]] = deque()
        watcher = Watcher(sources, lambda *news: inbox.append(partial(self._offer, *news)))
        parts = Loader(gentle=not alone), Sockets(), Traffic(), Exporters(self._published), watcher
        self.shared = Shared(alone, method, seed, *parts, inbox)

    def start(self) -> None:
        """Read the files that are there. Their scheduling has to be in force before the first socket starts
        ZeroMQ's thread, and all their names known before the first command is taken."""
        inbox = self.shared.inbox
        for _ in range(len(inbox)):
            inbox.popleft()()
        wait(reads := [slot.awaited for slot in self._slots.values() if slot.awaited])
        self.shared.loader.submit(int).result()  # by now each read has left its work in the inbox
        plants = [read.result() for read in reads if not read.exception()]
        self.shared.scheduling = Scheduling([plant.service for plant in plants])
        self._reserved = {
            plant.name: plant.path for plant in plants[::-1] if owner_of(plant) == plant.path.name
        }
        for _ in range(len(inbox)):
            inbox.popleft()()
        self._reserved = {}
        if not self._slots:
            log.warning("there is no plant file yet; waiting for one")

    def run(self) -> None:
        """Reading, the ticks, the backlogs and the chores take turns. A step cannot be interrupted, so after
        a long one the sockets are read for as long, if they hold that much."""
        traffic, ticks, owed = self.shared.traffic, self.shared.ticks, 0.0
        while self.running:
            if traffic.only and ticks.due == math.inf and not owed and self._chores_due == self._round_due:
                traffic.only.receive(0)  # the shortest way; the socket's timeout ends it for the chores
                if monotonic() < self._chores_due:
                    continue
            else:
                traffic.read(min(self._chores_due, ticks.due) - monotonic(), max(owed, SLICE))
            ticks.run(began := monotonic())
            traffic.serve_backlogs(max(monotonic() - began, SLICE))
            if (now := monotonic()) >= self._chores_due:
                self._do_chores(now)
            owed = spent if (spent := monotonic() - began) > SLICE else 0.0
        self._supervisor.notify("STOPPING=1")

    def _do_chores(self, now: float) -> None:
        """Tend every plant in turn. If that takes long, break off for the samples."""
        shared, began, deadline = self.shared, now, now + CHORES_SLICE
        if now >= self._round_due:
            self._round_due = now + CHORES_EVERY
            shared.sockets.look(now)
            self._review(now)
            if not self._round:
                self._round.extend(self._slots.values())
        while shared.inbox:
            shared.inbox.popleft()()
            if monotonic() > deadline:
                break
        measured = bool(shared.exporters.servers)
        while self._round:
            self._round.popleft().tend(now, measured)
            if (now := monotonic()) > deadline:
                break
        # The more plants are behind with their samples, the longer the rest of the round is put off.
        pause = (now - began) * min(shared.traffic.behind, 9)
        self._chores_due = now + pause if self._round or shared.inbox else self._round_due

    def _review(self, now: float) -> None:
        """Tell the supervisor how the plants are."""
        if not self._ready:
            if not all(slot.is_settled for slot in self._slots.values()):
                return
            self._ready = True
            self._supervisor.notify("READY=1")
        self._supervisor.keep_alive(now)
        if now < self._review_due:
            return
        self._review_due, plants = now + 1.0, self._published()
        counts = Counter(plant.status["status"] for plant in plants)
        parts = [*counts] if self.shared.alone else [f"{n} {status}" for status, n in sorted(counts.items())]
        if (summary := ", ".join(parts)) != self._summary:
            self._summary = summary
            self._supervisor.notify(f"STATUS={summary}")
        self._note_twins()
        running = sum(slot.service is not None for slot in self._slots.values())
        if running > self._most_running:  # not on every start, as a frozen object may never be freed
            self._most_running = running
            gc.freeze()  # a full collection would otherwise walk all of Numba's objects, and every plant's

    def _offer(self, path: Path, content: Content | None, requests: Requests) -> None:
        if content is not None:
            if path not in self._slots:
                self._slots[path] = Slot(path, self.shared, self._admit)
            self._slots[path].offer(content, requests)
        elif slot := self._slots.pop(path, None):
            log.info("%s has been removed", path)
            slot.offer(None, requests)
            if slot in self._round:
                self._round.remove(slot)
            for other in self._slots.values():  # it may have held what another lacks
                other.retry()

    def _admit(self, slot: Slot, plant: Plant) -> None:
        """A name and a checkpoint belong to the file that had them before, or else to the first that starts
        with them."""
        others = [other for other in self._slots.values() if other is not slot]
        if (holder := self._reserved.get(plant.name, slot.path)) != slot.path:
            raise InputError(f'{slot.path}: name: "{plant.name}" is taken by {holder}; choose another')
        owner = owner_of(plant)
        for other in others:
            if other.plant and other.plant.name == plant.name:
                raise InputError(
                    f'{slot.path}: name: "{plant.name}" is taken by {other.path}; choose another'
                )
            holds = other.plant and slot.checkpoint and other.checkpoint == slot.checkpoint
            if holds or (owner == other.path.name != slot.path.name and _may_want(other, slot.checkpoint)):
                raise InputError(
                    f"{slot.path}: service.state: is the checkpoint of {other.path}; choose another"
                )
        for other in others:
            if other.links.name == plant.name:  # a broken file, which has used the name to say so
                other.links.close()

    def _note_twins(self) -> None:
        idle: dict[str, set[str]] = {}
        for slot in self._slots.values():
            if slot.wiring and slot.plant is None:
                idle.setdefault(slot.wiring.name, set()).add(str(slot.path))
        for slot in self._slots.values():
            if slot.service:
                slot.service.twins = idle.get(slot.service.name, set())

    def _published(self) -> list[Published]:
        return [plant for slot in list(self._slots.values()) if (plant := slot.published())]

    def close(self, save: bool) -> None:
        shared = self.shared
        shared.watcher.close()
        for slot in self._slots.values():
            slot.close(save)
        shared.loader.close()
        shared.traffic.close()
        shared.sockets.close()


def _may_want(slot: Slot, checkpoint: str | None) -> bool:
    """A file that is broken just now keeps its checkpoint, unless it is known to name another."""
    return not slot.ignored and (slot.wiring is None or checkpoint_of(slot.wiring) == checkpoint)
