"""What the user may say about a log. Whatever is left at None is detected."""

from dataclasses import dataclass, field

from mapest.errors import InputError


@dataclass(frozen=True)
class LogOptions:
    rows: slice = field(default_factory=lambda: slice(None))
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    time: str | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    tag_column: str | None = None
    value_column: str | None = None
    good: tuple[str, ...] = ()
    zone: str | None = None
    sheet: str | None = None
    accept_loss: bool = False
    where: dict[str, str] = field(default_factory=dict)
    """Use only the rows in which each of these columns has its value."""
    columns: dict[str, str] = field(default_factory=dict)
    """For a signal's name, the column to use instead of the plant file's."""


class Unreadable(InputError):
    """A problem with the log. `Log` puts the file's name in front."""

    def __init__(self, problem: str, absent: str | None = None) -> None:
        """`absent` is the first signal that the log lacks, if that is the problem."""
        super().__init__(problem)
        self.absent = absent


class TooLarge(Unreadable):
    """No other way of reading the file would help."""
