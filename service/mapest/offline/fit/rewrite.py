"""Setting keys in a plant file, with the user's comments and layout kept."""

from pathlib import Path
from typing import Any

import tomlkit

from mapest.plant import Plant
from mapest.support import tomlfile
from mapest.support.files import write_atomically

Changes = dict[tuple[str, ...], Any]


def changed(plant: Plant, changes: Changes) -> Plant:
    data = dict(plant.data)
    for (table, name, key), value in changes.items():
        data[table] = data[table] | {name: data[table][name] | {key: value}}
    return Plant(data, plant.path, plant.method_override)


def _rounded(value: Any, bounds: tuple[float, float]) -> Any:
    if isinstance(value, list):
        return [_rounded(item, bounds) for item in value]
    return value if isinstance(value, bool) else min(max(float(f"{value:.8g}"), bounds[0]), bounds[1])


def rewrite(plant: Plant, changes: Changes, out: Path) -> None:
    document: Any = tomlkit.parse(tomlfile.decode(tomlfile.read_bytes(plant.path), plant.path))
    for (table, name, key), value in changes.items():
        entry = getattr(plant.file, table)[name]
        item = tomlkit.item(_rounded(value, (entry.min, entry.max) if key == "initial" else (-1e300, 1e300)))
        if isinstance(item, tomlkit.items.Array) and isinstance(value[0], list):
            item.multiline(True)
        document[table][name][key] = item
    content = tomlkit.dumps(document).encode()
    Plant.from_bytes(content, out)  # never write a file that would not load
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, content)
