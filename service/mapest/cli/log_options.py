"""The flags that tell the log reader what it cannot detect."""

import codecs
import re
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mapest.cli.common import FILE, spare
from mapest.errors import InputError
from mapest.plant import Plant

if TYPE_CHECKING:
    from mapest.offline.logs import Log

log_argument = click.argument("log_file", metavar="LOG", type=FILE)
logs_argument = click.argument("log_files", metavar="LOG [LOG ...]", type=FILE, nargs=-1, required=True)
ReadLog = Callable[[Path, Plant], "Log"]


def read_logs(read_log: ReadLog, paths: Sequence[Path], plant: Plant, *outputs: Path) -> "Log":
    """One log or several as one. None may be among the `outputs`."""
    from mapest.offline.logs.several import Logs

    for i, path in enumerate(paths):
        spare(path, *outputs)
        if path.exists() and any(other.exists() and other.samefile(path) for other in paths[:i]):
            raise InputError(f"{path}: is given twice; name each log once")
    logs = [read_log(path, plant) for path in paths]
    return Logs(plant, logs) if len(logs) > 1 else logs[0]


def _rows(_context: click.Context, _option: click.Parameter, text: str | None) -> slice:
    if not (match := re.fullmatch(r"(\d*):(\d*)", text or ":")):
        raise click.BadParameter("write FIRST:END, such as 0:3750 or 3750:")
    return slice(*(int(part) if part else None for part in match.groups()))


def _pairs(_context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter(f"write {option.metavar}")
    return dict(pair.split("=", 1) for pair in pairs)


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter("give one that Python knows, such as utf-8, cp1252 or cp1251") from None
    return name and codecs.lookup(name).name.replace("utf-8", "utf-8-sig").replace("-sig-sig", "-sig")


def _separator(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    text = {"tab": "\t", r"\t": "\t", "space": " "}.get(text or "", text)
    if text is not None and (len(text.encode()) != 1 or text in '"\n\r'):
        raise click.BadParameter('give one character, "tab" or "space"')
    return text


FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "rows": (
        "--rows",
        {"metavar": "FIRST:END", "callback": _rows, "help": "Use these rows only: from 0, without END."},
    ),
    "columns": (
        "--column",
        {
            "metavar": "SIGNAL=COLUMN",
            "multiple": True,
            "callback": _pairs,
            "help": "Read a signal from this column or tag.",
        },
    ),
    "where": (
        "--where",
        {
            "metavar": "COLUMN=VALUE",
            "multiple": True,
            "callback": _pairs,
            "help": "Use the rows of one series only.",
        },
    ),
    "sheet": ("--sheet", {"metavar": "NAME", "help": "Of a workbook."}),
    "zone": ("--zone", {"help": "Of local times, such as Europe/Berlin or UTC+01:00."}),
    "accept_loss": (
        "--accept-loss",
        {"is_flag": True, "help": "Go on although many values are merged or left out."},
    ),
    "time": ("--time", {"metavar": "COLUMN", "help": 'The time column, or "none" for one row per step.'}),
    "time_unit": (
        "--time-unit",
        {"type": click.Choice(["s", "ms", "us", "ns", "min", "h", "d"]), "help": "Of a numeric time column."},
    ),
    "day_first": ("--day-first/--month-first", {"default": None, "help": "How to read 01/02/2025."}),
    "decimal": ("--decimal", {"type": click.Choice([".", ","]), "help": "The decimal mark."}),
    "separator": ("--separator", {"callback": _separator, "help": "The character between cells."}),
    "encoding": ("--encoding", {"callback": _encoding, "help": "Of the text, such as cp1251."}),
    "tag_column": ("--tag-column", {"metavar": "COLUMN", "help": "With a row per tag: the tags' names."}),
    "value_column": ("--value-column", {"metavar": "COLUMN", "help": "With a row per tag: their values."}),
    "good": (
        "--good",
        {"metavar": "VALUE", "multiple": True, "help": "A quality that marks a usable value."},
    ),
}


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags, and hands the command a function `read_log` that obeys them."""

    @wraps(command)
    def with_reader(**arguments: Any) -> None:
        chosen = {name: arguments.pop(name) for name in FLAGS}

        def read_log(path: Path, plant: Plant) -> "Log":
            from mapest.offline.logs import Log, LogOptions

            return Log(path, plant, LogOptions(**chosen))

        command(**arguments, read_log=read_log)

    for name, (flag, settings) in reversed(FLAGS.items()):
        with_reader = click.option(flag, name, **settings)(with_reader)
    return with_reader
