"""Commands from `mapest ctl`. They run on the loop, between two steps."""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import zmq

from mapest.daemon.sockets import Port
from mapest.daemon.store import Store
from mapest.errors import InputError, MapestError, suggest
from mapest.estimator import Estimator
from mapest.memory.memory import Memory
from mapest.protocol import wire
from mapest.protocol.transport import Link, Options, Socket

Reply = dict[str, Any] | bytes
"""What a command adds to its answer, or the whole answer, packed."""
Job = Generator[Future[Any], Any, Reply]
"""A running command. It yields each future that it waits for, so that the loop can keep stepping."""
Handler = Callable[[str, str | None, dict[str, Any], str | None], Job]
"""Starts a command, given it, its `name`, the whole request, and the client's public key if it has one."""
AT_ONCE = 8  # commands that are started before the loop goes back to the samples
MOST_FRAMES = 16  # of a command with its return address, to which each proxy on the way adds one


class Switchboard(Port):
    """The commands' socket. It hands each command to the plant that it names."""

    ROLE, KIND = "control", zmq.ROUTER
    OPTIONS: ClassVar[Options] = {zmq.SNDHWM: 100, zmq.RCVHWM: 100}

    def __init__(self, context: zmq.Context[Socket], link: Link) -> None:
        super().__init__(context, link)
        self.plants: dict[str, Handler] = {}
        self.malformed = 0
        self._waiting: list[tuple[list[bytes], Job, Future[Any]]] = []

    def on_readable(self) -> None:
        for _ in range(AT_ONCE):
            if not self.is_readable():
                return
            frames = [(last := self.socket.recv(copy=False)).bytes]
            while self._more() and len(frames) < MOST_FRAMES:
                frames.append((last := self.socket.recv(copy=False)).bytes)
            if self.discard_rest():  # no answer, as it would carry all those frames back
                self.malformed += 1
            else:
                self._advance(frames[:-1], self._run(frames[-1], _client(last)), None)

    def tend(self, now: float) -> None:
        """Resume the commands whose wait is over."""
        super().tend(now)
        for entry in [entry for entry in self._waiting if entry[2].done()]:
            self._waiting.remove(entry)
            self._advance(*entry)

    def _advance(self, envelope: list[bytes], job: Job, finished: Future[Any] | None) -> None:
        try:
            self._waiting.append((envelope, job, resume(job, finished)))
            return
        except StopIteration as stop:
            reply = stop.value if isinstance(stop.value, bytes) else {"ok": True, **stop.value}
        except (MapestError, wire.Malformed) as error:
            self.malformed += isinstance(error, wire.Malformed)
            reply = {"ok": False, "error": str(error), "usage": isinstance(error, ValueError)}
        self.socket.send_multipart([*envelope, reply if isinstance(reply, bytes) else wire.pack(reply)])

    def _run(self, frame: bytes, client: str | None) -> Job:
        request = wire.unpack(frame)
        command, name = request.get("command"), request.get("name")
        if not isinstance(command, str) or not isinstance(name, str | None):
            raise wire.Malformed('"command" and "name" are strings')
        if command not in wire.COMMANDS:
            raise InputError(f'unknown command "{command:.40}"; {suggest(command, wire.COMMANDS)}')
        return (yield from self._handler(request.get("plant"))(command, name, request, client))

    def _handler(self, plant: Any) -> Handler:
        if isinstance(plant, str) and plant in self.plants:
            return self.plants[plant]
        names = sorted(self.plants)
        if len(names) == 1 and plant is None:
            return self.plants[names[0]]
        if len(names) == 1:
            raise InputError(f'this endpoint belongs to the plant "{names[0]}"; check service.control')
        if not isinstance(plant, str):
            raise InputError(
                f'several plants share this endpoint, so "plant" is needed; {suggest("", names)}'
            )
        raise InputError(f'this endpoint has no plant "{plant:.100}"; {suggest(plant, names)}')


def _client(frame: zmq.Frame) -> str | None:
    """The authenticator gives a CURVE client's public key as its user id."""
    try:
        return str(frame.get("User-Id")) or None
    except zmq.ZMQError:
        return None


def resume(job: Generator[Future[Any], Any, Any], finished: Future[Any] | None) -> Future[Any]:
    """Give a job the outcome that it waited for. Returns what it waits for next, or raises StopIteration."""
    if finished and (error := finished.exception()):
        return job.throw(error)
    return job.send(finished and finished.result())


def operate(estimator: Estimator, store: Store, command: str, name: str | None) -> Job:
    """The commands that act on what has been learned."""
    if command == "save":
        return {"message": (yield store.save(estimator))}
    if command == "rollback":
        memory = yield store.load(name or "0", estimator.method.prior())
        before = estimator.method.memory()
        estimator.method.recall(replace(memory, frozen=before.frozen))
        undo = None if np.array_equal(before.mean, memory.mean) else before
        return (yield from _on_disk(estimator, store, f"rolled back to generation {name or 0}", undo))
    actions: dict[str, tuple[Callable[[str | None], None], str]] = {
        "freeze": (estimator.freeze, f"froze {name or 'everything'}"),
        "resume": (estimator.resume, f"resumed {name or 'everything'}"),
        "reset": (estimator.reset, f"reset {name or 'everything'}"),
        "baseline": (estimator.set_baseline, f"set the baseline of {name or 'everything'}"),
        "accept": (estimator.accept, f"accepted the jump of {name or 'every sensor that had one'}"),
    }
    act, done = actions[command]
    store.save_if_first(estimator)
    undo = estimator.method.memory() if command in ("reset", "baseline") else None
    act(name)
    return (yield from _on_disk(estimator, store, done, undo))


def _on_disk(estimator: Estimator, store: Store, done: str, undo: Memory | None) -> Job:
    """Answer a command that has taken effect, once a restart would find it or it is known why not."""
    try:
        kept = store.keep_undo(undo) if undo else None
        yield store.save(estimator, amend=True)
    except MapestError as error:
        return {"message": f"{done}, but that is not on disk: {error}", "saved": False}
    if kept and not (yield kept):
        done += ", but the undo file cannot be written, so `rollback undo` works only until the daemon stops"
    return {"message": done, "saved": True}
