"""Changes to a plant file: made to its data while they are tried, and to its text once they are kept."""

import copy
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import tomlkit

from mapest.offline.fit.rewrite import Changes, rewrite
from mapest.plant import Plant
from mapest.plant.curves import curve_files, self_contained
from mapest.support.files import write_atomically

TIMES = {"delay": "a dead time", "lag": "a lag"}
Cue = tuple[str, str]
"""What a change is a remedy for: "between", "delay" or "lag" and a signal, or "follows" and an axis."""


@dataclass(frozen=True)
class Edit:
    what: str
    keys: Changes
    """The new value at each path of keys. None removes the key."""
    simpler: bool = False
    cue: Cue | None = None


def signal_path(plant: Plant, name: str) -> tuple[str, str]:
    return "inputs" if name in plant.file.inputs else "sensors", name


def time_name(signal: str, key: str) -> str:
    """The parameter that stands for a dead time or lag during the search."""
    return f"commissioned_{key}_{signal}"


def added_times(plant: Plant) -> dict[tuple[str, ...], str]:
    """The keys of the dead times and lags that the search has added, with their parameters."""
    return {
        (*signal_path(plant, name), key): time_name(name, key)
        for name, signal in plant.signals.items()
        for key in TIMES
        if getattr(signal, key) == time_name(name, key)
    }


def rounded(value: Any, digits: int = 3) -> Any:
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _put(table: Any, path: tuple[str, ...], value: Any) -> None:
    for key in path[:-1]:
        if key not in table:
            table[key] = {}
        table = table[key]
    if value is None:
        table.pop(path[-1], None)
    else:
        table[path[-1]] = value


def edited(plant: Plant, keys: Changes) -> Plant:
    data = copy.deepcopy(plant.data)
    for path, value in keys.items():
        _put(data, path, copy.deepcopy(value))
    return Plant(data, plant.path)


def standalone(plant: Plant) -> Plant:
    """The plant with the numbers of its curve files written in."""
    return Plant(self_contained(plant.data, plant.file), plant.path) if curve_files(plant.data) else plant


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(item) for key, item in value.items()})
    return table


def _at(data: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _commented(before: str, after: str, comment: str) -> str:
    """`after`, with a comment on the first line in which it differs."""
    lines = after.split("\n")
    for i, (old, new) in enumerate(zip_longest(before.split("\n"), lines, fillvalue="")):
        if old != new and new.strip() and "=" in new:
            if comment not in new:
                start = "; " if "# commission: " in new else "  # commission: "
                lines[i] = new.rstrip() + start + comment + "\r" * new.endswith("\r")
            break
    return "\n".join(lines)


def write(plant: Plant, ready: Plant, reasons: dict[tuple[str, ...], str], out: Path) -> None:
    """Write the user's file with the values that `ready` has at the keys in `reasons`."""
    out.parent.mkdir(parents=True, exist_ok=True)
    whole = standalone(plant).data["parameters"]
    curves: Changes = {
        ("parameters", name, "initial"): whole[name]["initial"]
        for name in curve_files(plant.data)
        if name in plant.maps
    }
    with NamedTemporaryFile(dir=out.parent, suffix=".toml") as staged:  # the paths of curves start at `out`
        rewrite(plant, curves, Path(staged.name))
        text = Path(staged.name).read_bytes().decode()
    for path, reason in reasons.items():
        document, value = tomlkit.parse(text), _at(ready.data, path)
        if _at(document.unwrap(), path) != value:
            _put(document, path, _inline(value))
            after = tomlkit.dumps(document)
            text = after if value is None else _commented(text, after, reason)
    Plant.from_bytes(text.encode(), out)  # never write a file that would not load
    write_atomically(out, text.encode())
