"""Trying edits side by side, on this machine's cores or on a Dask cluster."""

import os
import pickle
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from mapest.offline.commission.edits import Edit
from mapest.offline.commission.judging import Clock, Judge, Judged, Values, attempt
from mapest.offline.fit.cluster import connect
from mapest.plant import Plant

Results = Generator[Judged | str, None, None]
"""In the order of the edits. Closing it drops those that are not done."""
Workers = Callable[[Judge, Plant, list[Edit], list[Values]], Results]


def _remotely(shared: bytes, keys: bytes) -> Judged | str:
    judge, data, path, starts = pickle.loads(shared)
    return attempt(judge, Plant(data, path), pickle.loads(keys), starts)


def _on_cluster(client: Any, judge: Judge, plant: Plant, edits: list[Edit], starts: list[Values]) -> Results:
    # Pickled here, as Dask would take tuples for its own keys and may reorder a plant's tables.
    (shared,) = client.scatter([pickle.dumps((judge, plant.data, plant.path, starts))], hash=False)
    futures = [client.submit(_remotely, shared, pickle.dumps(edit.keys), pure=False) for edit in edits]
    for future in futures:  # the cluster drops a task once its future is gone
        yield future.result()


def _on_cores(
    pool: ThreadPoolExecutor, judge: Judge, plant: Plant, edits: list[Edit], starts: list[Values]
) -> Results:
    own = replace(judge, clock=Clock(judge.clock.deadline))
    try:
        yield from pool.map(lambda edit: attempt(own, plant, edit.keys, starts), edits)
    finally:
        own.clock.deadline = 0.0  # ends the fits that are still running


@contextmanager
def workers(scheduler: str | None) -> Iterator[Workers]:
    if scheduler:
        with connect(scheduler) as client:
            yield partial(_on_cluster, client)
        return
    # A pool of its own: each fit waits for tasks on `all_cores`, so running it there could deadlock.
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield partial(_on_cores, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
