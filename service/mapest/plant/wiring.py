"""The part of a plant file that says how to reach its daemon."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mapest.errors import InputError
from mapest.plant.service import Service
from mapest.support import tomlfile

NAMES_SERVICE = re.compile(r"""[\s\["']*service\b""")
WAY_IN = ("samples", "estimates", "control", "curve", "bind", "connect", "key", "clients")
NAMES_WAY_IN = re.compile(rf"\b({'|'.join(WAY_IN)})\b|://")


class _Keys(tomlfile.Table):
    name: str
    service: Service = Service()


class Wiring:
    def __init__(self, name: str, service: Service, path: Path) -> None:
        self.name, self.service, self.path = name, service, path

    def beside(self, name: str) -> Path:
        """Resolve a path from the plant file. A relative one starts at that file's folder."""
        return self.path.absolute().parent / Path(name).expanduser()

    @property
    def history_path(self) -> Path | None:
        """None if the plant keeps no history."""
        history, state = self.service.history, self.service.state
        if isinstance(history, str):
            return self.beside(history)
        return self.beside(f"{state}.history") if history and state else None


def load_wiring(path: Path | str) -> Wiring:
    """Read only `name` and `service`. Mistakes elsewhere in the file, even in its syntax, are ignored, so
    that a running daemon can still be asked why it refused the file."""
    content = tomlfile.read_bytes(Path(path))
    try:
        data = tomlfile.parse(content, Path(path))
    except InputError:
        data = _salvage(tomlfile.decode(content, Path(path)))
        if "name" not in data:
            raise
    keys = tomlfile.validate(_Keys, {key: data[key] for key in _Keys.model_fields if key in data}, path)
    return Wiring(keys.name, keys.service, Path(path))


def is_bridge(content: bytes, path: Path) -> bool:
    """A bridge file often lies beside the plant file that it names."""
    with suppress(InputError):
        keys = tomlfile.parse(content, path)
        return "plant" in keys and "name" not in keys
    return False


def _salvage(text: str) -> dict[str, Any]:
    """`name` and `service` from a file that is not valid TOML.

    The result is empty if the mistake may be in an endpoint or a key: the defaults could be another daemon's.
    """
    kept: list[str] = []
    table: str | None = ""  # "" before the first header, and None after a broken one
    for statement, key in _statements(text):
        is_header = statement.lstrip().startswith("[")
        if is_header:
            table = key
        if None in (table, key) and NAMES_SERVICE.match(statement):
            return {}
        if table is None and key in WAY_IN:
            return {}
        if table == "service" and not (key and _is_valid("".join([*kept, statement]))):
            if is_header or NAMES_WAY_IN.search(statement):
                return {}
        elif table == "service" or (table == "" and key in _Keys.model_fields):
            kept.append(statement)
    with suppress(ValueError):
        return tomllib.loads("".join(kept))
    return {}


def _is_valid(text: str) -> bool:
    try:
        tomllib.loads(text)
    except ValueError:
        return False
    return True


def _statements(text: str) -> Iterator[tuple[str, str | None]]:
    """Each table header or assignment, with the first part of its key. A broken line has the key None."""
    lines, first = [f"{line}\n" for line in text.split("\n")], 0
    while first < len(lines):
        end, data = _statement_at(lines, first)
        if data != {}:  # not a comment or a blank line
            yield "".join(lines[first:end]), next(iter(data)) if data else None
        first = end


def _statement_at(lines: list[str], first: int) -> tuple[int, dict[str, Any] | None]:
    """Where the statement that starts on line `first` ends, and its content. Arrays and strings may span
    several lines. A broken statement is taken to be one line long, and has the content None."""
    for last in range(first, len(lines)):
        if last == first or re.search(r"""]|"{3}|'{3}""", lines[last]):
            try:
                return last + 1, tomllib.loads("".join(lines[first : last + 1]))
            except (ValueError, RecursionError) as error:
                if "at end of document" not in str(error):  # more lines cannot complete it
                    break
    return first + 1, None
