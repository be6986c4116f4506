"""The command `forecast`. The loop only copies the estimator's state, and a thread does the rest."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mapest.daemon.control import Job
from mapest.errors import InputError, MapestError
from mapest.estimator import Estimator
from mapest.protocol import wire

MOST_STEPS = 10_000
MOST_WAITING = 16  # of all plants, as each holds a copy of the maps' covariance
BURST = 8  # steps for which the thread keeps the loop from Python's lock


class Forecasts:
    def __init__(self) -> None:
        self._worker, self._waiting = ThreadPoolExecutor(1, "forecast"), 0
        self._worker.submit(int)  # starts the thread now, before the loop is pinned or its priority raised

    def answer(self, estimator: Estimator, request: dict[str, Any]) -> Job:
        values, submit = request.get("values"), self._worker.submit
        if not isinstance(values, dict | None):
            raise InputError('"values" should be a map from inputs to numbers or to lists of numbers')
        if self._waiting >= MOST_WAITING:
            raise MapestError(f"{MOST_WAITING} forecasts are waiting already; try again")
        self._waiting += 1
        try:
            forecaster, inputs = yield submit(
                lambda: (
                    estimator._forecaster,
                    estimator._planned(values or {}, request.get("steps"), MOST_STEPS),
                )
            )
            finish = forecaster.begin(inputs, BURST)
            packed: bytes = yield submit(lambda: wire.pack_by_parts({"ok": True, "columns": finish()}))
            return packed
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
