"""The result of one step."""

import struct
from array import array
from collections.abc import Callable, Collection

_number: Callable[[bytes, int], tuple[float]] = struct.Struct("d").unpack_from
STATUSES = ("ok", "degraded", "stale", "fault")
SOLVED = ("ok", "unreachable", "unsolved")


class Columns:
    """Where each quantity lies in the row of numbers that a kernel reports.

    The order is values, their sds, offsets, their sds, whether each output and feedforward is solved, t,
    status; then the held inputs, and for the sensors their readings, predictions, innovation sds and
    verdicts.
    """

    def __init__(
        self,
        names: Collection[str],
        maps: Collection[str],
        inputs: Collection[str],
        sensors: Collection[str],
        outputs: Collection[str] = (),
        feedforward: Collection[str] = (),
    ) -> None:
        self.names, self.maps = tuple(names), tuple(maps)
        self.inputs, self.sensors = tuple(inputs), tuple(sensors)
        self.outputs, self.feedforward = tuple(outputs), tuple(feedforward)
        self.sd = len(names)
        self.offset = 2 * len(names)
        self.offset_sd = self.offset + len(maps)
        self.solved = self.offset_sd + len(maps) + len(outputs)
        self.t = self.solved + len(feedforward)
        self.status = self.t + 1
        self.input = self.status + 1
        self.reading = self.input + len(inputs)
        self.predicted = self.reading + len(sensors)
        self.innovation_sd = self.predicted + len(sensors)
        self.verdict = self.innovation_sd + len(sensors)
        self.width = self.verdict + len(sensors)

    def __reduce__(self) -> tuple[type["Columns"], tuple[tuple[str, ...], ...]]:
        return Columns, (self.names, self.maps, self.inputs, self.sensors, self.outputs, self.feedforward)


class Estimate:
    """States and parameters after one sample. It never changes; each access builds a new dict."""

    __slots__ = ("_columns", "_numbers", "_values")  # `kernels.runtime.door` fills these in too

    def __init__(self, columns: Columns, row: list[float]) -> None:
        self._columns, self._numbers = columns, array("d", row).tobytes()
        self._values = dict(zip(columns.names, row, strict=False))

    @property
    def row(self) -> list[float]:
        """All its numbers, as `Columns` orders them."""
        return array("d", self._numbers).tolist()

    @property
    def t(self) -> float:
        """Time of the newest sample used, in seconds."""
        return _number(self._numbers, 8 * self._columns.t)[0]

    @property
    def status(self) -> str:
        """One of "ok", "degraded" and "fault"."""
        return STATUSES[int(_number(self._numbers, 8 * self._columns.status)[0])]

    @property
    def values(self) -> dict[str, float]:
        """Each state, each parameter at the present operating point, and each output and feedforward."""
        return self._values.copy()

    @property
    def sd(self) -> dict[str, float]:
        """Standard deviation of each of `values`."""
        return self._pick(self._columns.names, self._columns.sd)

    @property
    def offsets(self) -> dict[str, float]:
        """How far each mapped parameter lies from its map."""
        return self._pick(self._columns.maps, self._columns.offset)

    @property
    def offset_sd(self) -> dict[str, float]:
        """Standard deviation of each of `offsets`."""
        return self._pick(self._columns.maps, self._columns.offset_sd)

    @property
    def feedforward(self) -> dict[str, str]:
        """For each feedforward, "ok", "unreachable" or "unsolved"."""
        states = self._pick(self._columns.feedforward, self._columns.solved)
        return {name: SOLVED[int(state)] for name, state in states.items()}

    @property
    def signals(self) -> dict[str, float]:
        """The inputs in force and this step's readings, without those that are missing."""
        columns = self._columns
        signals = self._pick(columns.inputs + columns.sensors, columns.input)
        return {name: value for name, value in signals.items() if value - value == 0}

    def _pick(self, names: tuple[str, ...], start: int) -> dict[str, float]:
        return dict(zip(names, array("d", self._numbers[8 * start :])))  # noqa: B905 (the keyword costs 0.2 µs)

    def __repr__(self) -> str:
        return f"Estimate(t={self.t}, status={self.status!r}, values={self.values}, sd={self.sd})"
