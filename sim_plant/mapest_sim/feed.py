"""Sending simulated samples to a daemon or a file."""

import csv
import io
import itertools
import logging
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mapest.client import Message, Publisher, State, Subscriber
from mapest.errors import MapestError
from mapest.plant import Plant
from mapest.support.files import replacing

log = logging.getLogger(__name__)
Row = dict[str, float]
ANSWER_WITHIN = 10.0  # seconds


def to_csv(rows: Iterable[Row], step: float, path: Path) -> None:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        for index, row in enumerate(rows):
            if index == 0:
                writer.writerow(["t", *row])
            writer.writerow([index * step, *row.values()])
        text.detach()


def _signals(row: Row) -> Row:
    return {name: value for name, value in row.items() if not name.startswith("true_")}


def _connect(plant: Plant) -> Publisher:
    publisher = Publisher.from_file(plant)
    if not publisher.wait(0):
        log.info("waiting for the daemon; start it with: mapest serve %s", plant.path)
        publisher.wait()
    return publisher


def in_real_time(rows: Iterable[Row], plant: Plant, speed: float = 1.0, epoch: float | None = None) -> None:
    """`epoch` is the first sample's time. Default: now."""
    with _connect(plant) as publisher:
        epoch, start = time.time() if epoch is None else epoch, time.monotonic()
        for seq, row in enumerate(rows):
            time.sleep(max(0.0, start + seq * plant.step / speed - time.monotonic()))
            publisher.send(_signals(row), t=epoch + seq * plant.step, seq=seq)


@contextmanager
def conversation(plant: Plant) -> Iterator[Callable[[Row], State]]:
    """A function that sends the next sample and waits for its answer."""
    with Subscriber.from_file(plant, topics=("state", "status")) as subscriber, _connect(plant) as publisher:
        next_message(subscriber)  # a status: the subscription has reached the daemon
        numbers = itertools.count()

        def ask(row: Row) -> State:
            seq = next(numbers)
            publisher.send(_signals(row), t=seq * plant.step, seq=seq)
            deadline = time.monotonic() + ANSWER_WITHIN
            while not (isinstance(answer := next_message(subscriber, deadline), State) and answer.seq == seq):
                pass
            return answer

        yield ask


def in_lockstep(rows: Iterable[Row], plant: Plant) -> Iterator[tuple[Row, State]]:
    """Send each sample once the one before is answered, and yield it with its answer."""
    with conversation(plant) as ask:
        for row in rows:
            yield row, ask(row)


def next_message(subscriber: Subscriber, deadline: float | None = None) -> Message:
    timeout = ANSWER_WITHIN if deadline is None else deadline - time.monotonic()
    if timeout <= 0 or (message := subscriber.receive(timeout)) is None:
        raise MapestError(f"the daemon gave no answer for {ANSWER_WITHIN:g} s")
    return message


def suggested_prbs(plant: Plant) -> Callable[[], float]:
    """A function that gives the amplitude in the daemon's newest estimate."""
    subscriber, amplitude = Subscriber.from_file(plant), 0.0

    def newest() -> float:
        nonlocal amplitude
        while isinstance(state := subscriber.receive(0), State):
            amplitude = state.values.get("prbs", 0.0)
        return amplitude

    weakref.finalize(newest, subscriber.close)
    return newest
