"""Setting keys in a plant file, with the user's comments and layout kept."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from mapest.plant import Plant
from mapest.plant.curves import curve_files
from mapest.plant.parameter import Parameter
from mapest.support import tomlfile
from mapest.support.files import write_atomically

Changes = dict[tuple[str, ...], Any]


def changed(plant: Plant, changes: Changes) -> Plant:
    data = dict(plant.data)
    for (table, name, key), value in changes.items():
        data[table] = data[table] | {name: data[table][name] | {key: value}}
    return Plant(data, plant.path, plant.method_override)


def _short(value: float) -> float:
    return float(f"{value:.8g}")


def _rounded(value: Any, bounds: tuple[float, float], exact: dict[float, float]) -> Any:
    if isinstance(value, list):
        return [_rounded(item, bounds, exact) for item in value]
    if isinstance(value, bool):
        return value
    return min(max(exact.get(_short(value), _short(value)), bounds[0]), bounds[1])


def _item(entry: Any, key: str, value: Any) -> Any:
    bounds, exact = (-1e300, 1e300), {}
    if key == "initial":
        bounds = entry.min, entry.max
        if isinstance(entry, Parameter):  # a fixed node keeps all of its digits
            nodes = zip(entry.initial_values, entry.sd_values, strict=True)
            exact = {_short(number): number for number, sd in nodes if not sd}
    item = tomlkit.item(_rounded(value, bounds, exact))
    if isinstance(item, tomlkit.items.Array) and isinstance(value[0], list):
        item.multiline(True)
    return item


def _settle_curve_files(document: Any, plant: Plant, changes: Changes, out: Path) -> None:
    """Keep what a curve file gave: its axes if its numbers are replaced, or else the way to it from `out`."""
    here, there = plant.path.parent.resolve(), out.parent.resolve()
    for name, file in curve_files(plant.data).items():
        table = document["parameters"][name]
        if ("parameters", name, "initial") not in changes:
            if here != there and not Path(file).is_absolute():
                table["initial"]["file"] = Path(os.path.relpath((here / file).resolve(), there)).as_posix()
        elif "over" not in table:
            over = tomlkit.inline_table()
            over.update(plant.file.parameters[name].axes)
            table["over"] = over


def rewrite(plant: Plant, changes: Changes, out: Path) -> None:
    document: Any = tomlkit.parse(tomlfile.decode(tomlfile.read_bytes(plant.path), plant.path))
    _settle_curve_files(document, plant, changes, out)
    for (table, name, key), value in changes.items():
        document[table][name][key] = _item(getattr(plant.file, table)[name], key, value)
    content = tomlkit.dumps(document).encode()
    out.parent.mkdir(parents=True, exist_ok=True)
    Plant.from_bytes(content, out)  # never write a file that would not load
    write_atomically(out, content)
