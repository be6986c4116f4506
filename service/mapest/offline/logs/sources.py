"""Telling what kind of file a log is, and the ways to read it as cells."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mapest.offline.logs import binary
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.parquet import Parquet
from mapest.offline.logs.text import Text, open_bytes
from mapest.offline.logs.trace import Trace, is_trace
from mapest.offline.logs.workbook import sheets

SEPARATORS = (",", ";", "\t", "|", " ")
# Tried in turn until the plant's columns are found. Only names and words depend on the choice.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp850", "mac_roman")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Source = Text | Parquet


def _encodings(start: bytes) -> tuple[str, ...]:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return (encoding,)
    for encoding, zeros in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if zeros.count(0) > len(zeros) / 2:
            return (encoding,)
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    valid = len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    return ("utf-8",) if valid >= text.count("\ufffd") else (*CODE_PAGES, "utf-8")


def _start(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(1 << 16)


def refuse_binary(path: Path) -> None:
    """For a file in which no table was found. One that has a table may well hold some stray bytes."""
    start = _start(path)
    text = start.decode(_encodings(start)[0], "replace")
    if not start.startswith((b"PK\x03\x04", b"PAR1")) and binary.is_binary(text):
        raise Unreadable(binary.refusal(None))


def tables_of(path: Path, options: LogOptions) -> dict[str, Iterable[Source]]:
    """For each sheet of a workbook, or else under no name: the ways to read it, most likely first."""
    start = _start(path)
    if start.startswith(b"PK\x03\x04"):
        return dict(sheets(path, options.sheet))
    if kind := binary.format_of(start, path.suffix):
        raise Unreadable(binary.refusal(kind))
    if options.sheet is not None:
        raise Unreadable("is no workbook, so it has no sheet to choose")
    return {"": [Parquet(path)] if start.startswith(b"PAR1") else _texts(path, start, options)}


def _texts(path: Path, start: bytes, options: LogOptions) -> Iterator[Text]:
    for encoding in [options.encoding] if options.encoding else _encodings(start):
        for separator in [options.separator] if options.separator else SEPARATORS:
            text = Text(path, encoding, separator)
            if is_trace(text):
                yield Trace(path, encoding, separator)
                return
            if options.separator or separator != " " or not _is_tabled(text):
                yield text


def _is_tabled(text: Text) -> bool:
    cells = (re.sub(r"(:\d\d);\d+( |$)", r"\1 ", " ".join(row)) for row in text.head)  # but for fractions
    return sum(bool(re.search("[;|]", row)) for row in cells) > len(text.head) / 2
