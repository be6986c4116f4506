"""Records: the memory that Python and the kernels share.

A record is written as a class with annotated fields, from which its NumPy dtype follows. Kernels and Python
both reach the fields as attributes, so mypy checks both. An array gives its largest shape, as in
`Annotated[Floats, 64, 64]`, and only its leading part is used. One compiled kernel thus serves every plant.
"""

import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.runtime.plain import PLAIN

Floats = NDArray[np.float64]
Wholes = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Mask = int
"""A set, with one bit for each variable, input or sensor."""

LINE = 64  # bytes
_NUMBERS = {float: "f8", int: "i8", bool: "?", Floats: "f8", Wholes: "i8", Complexes: "c16"}


class Size(int):
    """The largest length of an array's dimension, with a way to tell how much of it a model uses."""

    used: Callable[[Any], int]

    def __new__(cls, most: int, used: Callable[[Any], int]) -> Self:
        size = super().__new__(cls, most)
        size.used = used
        return size


class Span(NamedTuple):
    address: int
    length: int  # bytes
    spare: bool = False


class _Field:
    """One field, as Python sees it: a number, a view of an array, a record or a list of records."""

    def __init__(self, name: str, hint: Any) -> None:
        kind, *shape = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        self.name, self.shape = name, tuple(shape)
        self.record = None if kind in _NUMBERS else get_args(kind)[0] if shape else kind
        self._numpy = bool(shape) or (PLAIN and kind is float)  # a kernel may divide by zero
        self.dtype = np.dtype((self.record.dtype if self.record else _NUMBERS[kind], tuple(map(int, shape))))

    def __get__(self, owner: "Record", _class: type) -> Any:
        value = owner._one[self.name]
        if not self.record:
            return value[0] if self._numpy else value.item()
        if self.name not in vars(owner):
            vars(owner)[self.name] = _Rows(self.record, value[0]) if self.shape else self.record(value)
        return vars(owner)[self.name]

    def __set__(self, owner: "Record", value: Any) -> None:
        owner._one[self.name] = value


def _layout(fields: dict[str, _Field]) -> tuple[int, np.dtype[Any]]:
    """A long row begins a line of the processor's cache, so that four numbers at a time never span two."""
    offsets, end, widest = [], 0, 1
    for field in fields.values():
        long = field.shape and field.shape[-1] >= 32
        unit = field.record.alignment if field.record else LINE if long else field.dtype.base.alignment
        offsets.append(end + -end % unit)
        end, widest = offsets[-1] + field.dtype.itemsize, max(widest, unit)
    formats = [field.dtype for field in fields.values()]
    return widest, np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": end + -end % widest}
    )


def _zeros(dtype: np.dtype[Any]) -> NDArray[Any]:
    """A small plant writes a few scattered pages of its workspace. NumPy's huge pages would take all 8
    MiB."""
    room = mmap.mmap(-1, max(dtype.itemsize, 1), access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # a system without huge pages
        room.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(room, dtype, 1)


class _Rows(Sequence[Any]):
    def __init__(self, record: "type[Record]", raw: NDArray[Any]) -> None:
        self._record, self._raw = record, raw

    def __len__(self) -> int:
        return len(self._raw)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Rows(self._record, self._raw[index])
        return self._record(self._raw[index, None])


class Record:
    """A new record is all zeros. The system gives it memory only where it is written."""

    dtype: ClassVar[np.dtype[Any]]
    fields: ClassVar[dict[str, _Field]]
    alignment: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.fields = {
            name: _Field(name, hint) for name, hint in hints.items() if get_origin(hint) is not ClassVar
        }
        cls.alignment, cls.dtype = _layout(cls.fields)
        for name, field in cls.fields.items():
            setattr(cls, name, field)

    @classmethod
    def offset_of(cls, name: str) -> int:
        assert cls.dtype.fields
        return int(cls.dtype.fields[name][1])

    def __init__(self, raw: NDArray[Any] | None = None) -> None:
        self._one = _zeros(self.dtype) if raw is None else raw  # an array of this one record

    @property
    def pointer(self) -> int:
        """What a compiled entry point takes. It is valid while this record lives."""
        return self._one.ctypes.data

    def clear(self) -> None:
        self._one[0] = 0

    def copy(self) -> Self:
        return type(self)(self._one.copy())

    def spans(self, model: Any) -> Iterator[Span]:
        """Each piece that a copy of the estimate's state needs."""
        for name, field in self.fields.items():
            value = getattr(self, name)
            used = [size.used(model) if isinstance(size, Size) else size for size in field.shape]
            if field.record:
                for record in value[: used[0]] if used else [value]:
                    yield from record.spans(model)
            elif not used:
                yield Span(self.pointer + self.offset_of(name), field.dtype.itemsize)
            else:
                for row in value[: used[0]] if len(used) > 1 else [value]:
                    yield Span(row.ctypes.data, used[-1] * row.itemsize)


class Spare(Record):
    """A part of the state that is seldom in use, so that most copies can leave it out."""

    def spans(self, model: Any) -> Iterator[Span]:
        return (span._replace(spare=True) for span in super().spans(model))


class Uncopied(Record):
    """No part of the estimate's state, so going back to an earlier step leaves it alone."""

    def spans(self, model: Any) -> Iterator[Span]:
        return iter(())


class Scratch(Uncopied):
    """Room for intermediate results. Nothing in it has to last from one sample to the next."""


class Table(Record):
    """A matrix that is too large to reserve for every plant. Python owns it, and kernels `view` it."""

    address: int
    rows: int
    columns: int

    def point_at(self, matrix: Floats) -> None:
        """The caller has to keep `matrix` alive."""
        assert matrix.flags.c_contiguous
        self._one[0] = matrix.ctypes.data, *matrix.shape

    def spans(self, model: Any) -> Iterator[Span]:
        yield Span(self.address, 8 * self.rows * self.columns)


class SharedTable(Uncopied, Table):
    pass
