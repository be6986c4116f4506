"""The estimator: the one step that the daemon, replay and the library share."""

import math
import struct
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mapest.errors import InputError, closest, suggest
from mapest.estimate import Estimate
from mapest.maps.map import Floats, Map
from mapest.maps.priors import table_map
from mapest.memory import checkpoint, rules
from mapest.methods import checked_retuning, method_for
from mapest.methods.departure import Departure
from mapest.methods.forecast import Forecaster
from mapest.methods.health import dated, health
from mapest.methods.kalman import Kalman
from mapest.methods.smoothing import Smoother
from mapest.methods.stepper import Stepper
from mapest.plant import Plant


class Estimator:
    """Estimates one plant's states, parameters and maps. Use it from one thread at a time."""

    def __init__(self, plant: Plant) -> None:
        self.method = method = method_for(plant).build(plant)
        if isinstance(method, Kalman):
            method.watch.departure = Departure(method)
        self._columns = method.columns
        self._signals = tuple(plant.signals)
        self._since: dict[tuple[str, str | None], float | None] = {}
        # `step` is a batch of one, through buffers that Python reads and writes without NumPy.
        self._sample = np.empty((1, 1 + len(self._signals)))
        self._estimate = np.empty((self._columns.width, 1))
        self._sample_bytes = self._sample.data.cast("B")
        self._read_estimate: Any = self._estimate.reshape(-1).tolist
        self._pack = struct.Struct(f"{1 + len(self._signals)}d").pack_into
        _, self._work = method.attach(self._sample, self._estimate)
        self._stepper = Stepper(method, self._signals, self._sample, self._estimate)
        self._quick_step = self._stepper.step

    @classmethod
    def from_file(cls, path: Path | str, method: str | None = None) -> Self:
        """The estimator for a plant file. `method` overrides the file's."""
        return cls(Plant.load(path, method))

    @property
    def plant(self) -> Plant:
        return self.method.plant

    @property
    def map_names(self) -> tuple[str, ...]:
        return self._columns.maps

    def step(
        self, values: Mapping[str, float | None], t: float | None = None, bad: Collection[str] = ()
    ) -> Estimate:
        """Take one sample of inputs and readings; absent, None or NaN is missing. No `t`: one step on.

        `bad` names the signals that are known to be wrong. Learning pauses until such an input has a value
        again.
        """
        if bad:
            values = {**values, **{name: self._bad_value(name) for name in _names(bad)}}
        return self._quick_step(values, t) or self._checked_step(values, t)

    def _checked_step(self, values: Mapping[str, Any], t: float | None) -> Estimate:
        if t is not None and not _is_finite(t):
            raise InputError(f"t should be a finite number of seconds, not {t!r:.60}")
        return Estimate(
            self._columns, self.step_row((math.nan if t is None else t, *self._fill_gaps(values)))
        )

    def step_row(self, sample: tuple[float, ...]) -> list[float]:
        """`step` without checks, for the daemon: from a finite t and every signal to an estimate's row."""
        self._pack(self._sample_bytes, 0, *sample)
        self.method.take(self._work)
        row: list[float] = self._read_estimate()
        return row

    def _bad_value(self, name: str) -> float:
        """What stands for a bad value: an impossible one for an input, and none for a sensor."""
        if name not in self._signals:
            raise InputError(
                f'"{name}" in `bad` is neither an input nor a sensor; {suggest(name, self._signals)}'
            )
        return math.inf if name in self._columns.inputs else math.nan

    def run(
        self,
        values: Mapping[str, ArrayLike],
        t: ArrayLike | None = None,
        *,
        details: bool = False,
        bad: Mapping[str, ArrayLike] | None = None,
        smooth: bool = False,
    ) -> dict[str, Floats]:
        """Take a sample for each row of the arrays, as `step` would, and return a table of the estimates.

        Its columns are "t"; NAME and NAME_sd for each state and parameter; NAME_offset for each map; and
        "status", which is 0 for ok, 1 for degraded and 3 for fault. `details` adds, for each sensor,
        NAME.reading, NAME.predicted, NAME.innovation_sd and NAME.verdict. `bad` has, for some signals, an
        array that is true in the rows where they are known to be wrong. `smooth` adds NAME_smooth and
        NAME_smooth_sd, which are estimated from all of these rows, the later ones too. An output or
        feedforward has the columns of a state; for a feedforward, `details` adds NAME.solved.
        """
        columns, smoother = self._columns, Smoother(self.method) if smooth else None
        for name, flags in (bad or {}).items():
            stand_in, wrong = self._bad_value(name), _as_column(f"bad {name}", flags) != 0
            column = _as_column(name, values.get(name, np.full(len(wrong), np.nan)))
            if len(column) != len(wrong):
                raise InputError(f'"{name}" has {len(column)} rows, but {len(wrong)} in `bad`')
            values = {**values, name: np.where(wrong, stand_in, column)}
        samples = self._as_samples(values, t)
        rows = self._run(samples, columns.width if details else columns.status + 1)
        table = {"t": rows[columns.t] if t is None else np.array(t, dtype=float)}
        for i, name in enumerate(columns.names):
            table[name], table[f"{name}_sd"] = rows[i], rows[columns.sd + i]
        table |= {f"{name}_offset": rows[columns.offset + m] for m, name in enumerate(columns.maps)}
        table["status"] = rows[columns.status]
        if smoother:
            table |= smoother.columns(samples, table)
        for j, name in enumerate(columns.sensors if details else ()):
            for field in ("reading", "predicted", "innovation_sd", "verdict"):
                table[f"{name}.{field}"] = rows[getattr(columns, field) + j]
        for k, name in enumerate(columns.feedforward if details else ()):
            table[f"{name}.solved"] = rows[columns.solved + k]
        return table

    def forecast(self, values: Mapping[str, ArrayLike], steps: int | None = None) -> dict[str, Floats]:
        """The rows that follow if these inputs come, with no readings. The estimator does not change.

        An input is an array with a row per step, or one number. It holds if it is absent, where it is NaN,
        and after its last row. `steps` defaults to the arrays' length. The columns are "t"; NAME and NAME_sd
        for each state and output; and NAME.predicted and NAME.innovation_sd for each sensor.
        """
        return self._forecaster.begin(self._planned(values, steps))()

    @cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(self.method)

    def _planned(self, values: Mapping[str, ArrayLike], steps: int | None, most: int = 10**8) -> Floats:
        """A forecast's inputs, with a row for each of at most `most` steps."""
        names, numbers = self._columns.inputs, {n: v for n, v in values.items() if isinstance(v, Real)}
        _check_names(frozenset(values), self._signals)
        arrays = {name: values[name] for name in names if name in values and name not in numbers}
        given = self._as_samples(arrays, None)[:, 1 : 1 + len(names)]
        if steps is None and not arrays:
            raise InputError("a forecast needs `steps`, unless some input is an array")
        steps = len(given) if steps is None else steps
        if isinstance(steps, bool) or not isinstance(steps, Integral) or not 0 <= steps <= most:
            raise InputError(f"steps should be a whole number from 0 to {most:,}, not {steps!r:.60}")
        inputs = np.full((steps, len(names)), np.nan)
        inputs[: len(given)] = given[:steps]
        for i, name in enumerate(names):
            if name in numbers:
                inputs[:, i] = _as_column(name, [numbers[name]])
        return inputs

    def map(self, name: str) -> Map:
        """A copy of a map as it is now, or of a fixed table."""
        if name in self.plant.tables:
            return table_map(name, self.plant.tables[name])
        return self.method.map(self._map_name(name))

    def set_baseline(self, name: str | None = None) -> None:
        """Measure the wear of a map or parameter from how it is now; without a name, that of all."""
        if not self.method.parameters:
            raise InputError("this plant has no map or parameter to set a baseline for")
        learned = [
            each for each in self.method.parameters if each in (*self.method.learnable, *self.map_names)
        ]
        for chosen in (learned or self.method.parameters) if name is None else self._parameters(name):
            self.method.set_baseline(chosen)

    def _map_name(self, name: str) -> str:
        if name not in self.map_names:
            raise InputError(f'there is no map "{name}"; {suggest(name, self.map_names)}')
        return name

    def retune(self, plant: Plant | Path | str) -> None:
        """Take the tuning and constants of an edited plant file. A change of structure raises InputError."""
        if not isinstance(plant, Plant):
            plant = Plant.load(plant, self.plant.method_override)
        self.method.retune(checked_retuning(self.plant, plant))

    def posterior(self) -> dict[str, Any]:
        """A bank's joint and marginal posteriors, as on its topic."""
        return self.method.posterior()

    def health(self) -> dict[str, Any]:
        """The status with its reasons, the fit with its findings, the counters, and a record for each
        sensor. A finding's `since` is the samples' time at the call that first saw it."""
        return dated(health(self.method), self.method, self._since)

    def save(self, path: Path | str) -> None:
        """Write what has been learned to a checkpoint file."""
        checkpoint.write(Path(path), self.method.memory())

    def restore(self, path: Path | str) -> None:
        """Go on from a checkpoint's parameters, maps and trust in the sensors. The states start afresh."""
        self.method.restore(rules.restored(checkpoint.read(Path(path)), self.method.prior(), Path(path)))

    def freeze(self, name: str | None = None) -> None:
        """Stop learning about a parameter or map; without a name, about all."""
        self.method.freeze(self._parameters(name))

    def resume(self, name: str | None = None) -> None:
        """Undo `freeze`."""
        self.method.resume(self._parameters(name))

    def reset(self, name: str | None = None) -> None:
        """Forget a parameter or map; without a name, all. The states start afresh."""
        self.method.reset(self._parameters(name))

    def accept(self, name: str | None = None) -> None:
        """Take a sensor that has jumped as right, and learn from it again; without a name, every such
        sensor."""
        jumped = self.method.jumped()
        if name is not None and name not in self._columns.sensors:
            raise InputError(f'there is no sensor "{name}"; {suggest(name, self._columns.sensors)}')
        if not jumped if name is None else name not in jumped:
            raise InputError(f"{f'sensor {name} has no' if name else 'no sensor has a'} jump to accept")
        for chosen in jumped if name is None else [name]:
            self.method.accept(chosen)

    def _parameters(self, name: str | None) -> list[str]:
        known = self.method.parameters
        if name is not None and name not in known:
            raise InputError(f'there is no parameter "{name}"; {suggest(name, known)}')
        return known if name is None else [name]

    def _run(self, samples: Floats, width: int) -> Floats:
        """The first `width` numbers of each estimate, with a column per sample."""
        batches, start = list[Floats](), 0
        try:
            while start < len(samples) or not batches:
                batch = samples[start : start + self.method.room()]
                batches.append(np.empty((width, len(batch))))
                self.method.attach(batch, batches[-1])
                self.method.take(self._work)
                start += len(batch)
        finally:
            self.method.attach(self._sample, self._estimate)
        return batches[0] if len(batches) == 1 else np.hstack(batches)

    def _fill_gaps(self, values: Mapping[str, Any]) -> list[float]:
        _check_names(frozenset(values), self._signals)
        numbers = []
        for name in self._signals:
            value = values.get(name)
            if value is not None and not isinstance(value, Real | np.bool_):
                raise InputError(f'"{name}" should be a number, not {value!r:.60}')
            try:
                numbers.append(math.nan if value is None else float(value))
            except OverflowError:
                numbers.append(math.inf)
        return numbers

    def _as_samples(self, values: Mapping[str, ArrayLike], t: ArrayLike | None) -> Floats:
        _check_names(frozenset(values), self._signals)
        given = {
            i: _as_column(name, values[name]) for i, name in enumerate(self._signals, 1) if name in values
        }
        if t is not None:
            given[0] = _as_column("t", t)
            if not np.isfinite(given[0]).all():
                raise InputError(f"t is not a finite number in row {np.argmin(np.isfinite(given[0]))}")
        lengths = {("t", *self._signals)[i]: len(column) for i, column in given.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the arrays differ in length: {lengths}")
        samples = np.full((max(lengths.values(), default=0), 1 + len(self._signals)), np.nan)
        for i, column in given.items():
            samples[:, i] = column
        return samples


@lru_cache(maxsize=256)
def _check_names(given: frozenset[str], signals: tuple[str, ...]) -> None:
    """Other names may ride along, such as a log's other columns, unless they look like a mistake."""
    absent = [name for name in signals if name not in given]
    for name in sorted(map(str, given.difference(signals))):
        if name != "t" and (closest(name, absent, cutoff=0.75) or len(absent) == len(signals)):
            raise InputError(f'"{name}" is neither an input nor a sensor; {suggest(name, absent)}')


def _names(given: Collection[str]) -> Collection[str]:
    return [given] if isinstance(given, str) else given


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False


def _as_column(name: str, values: ArrayLike) -> Floats:
    try:
        column = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'"{name}" should be an array of numbers: {error}') from None
    if column.ndim != 1:
        raise InputError(f'"{name}" should be a one-dimensional array, not one of shape {column.shape}')
    return column
