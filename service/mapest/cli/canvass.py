"""Sending one command to the plants of many files."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mapest.client import Controller
from mapest.errors import InputError, MapestError
from mapest.plant.wiring import is_bridge
from mapest.support import tomlfile

AT_ONCE = 32  # plants, so that those that do not answer are waited for together
Reply = dict[str, Any]


def canvass(paths: Sequence[Path], command: str, timeout: float) -> dict[Path, Reply]:
    """The reply for each of these plant files, and for each in these folders. A failure is a reply too."""
    files = [file for path in paths for file in (_plant_files(path) if path.is_dir() else [path])]
    if not files:
        raise MapestError(f"no plant file in {', '.join(map(str, paths))}")
    names = {file.name for file in files}
    with ThreadPoolExecutor(AT_ONCE) as pool:
        return dict(zip(files, pool.map(partial(_ask, command, timeout, names), files), strict=True))


def _plant_files(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.glob("[!.]*.toml")) if not (file.is_dir() or _is_bridge(file))]


def _is_bridge(file: Path) -> bool:
    with suppress(InputError):
        return is_bridge(tomlfile.read_bytes(file), file)
    return False


def _ask(command: str, timeout: float, names: set[str], file: Path) -> Reply:
    """A copy of a file reaches the same plant, so the status has to tell which of the two is served."""
    try:
        with Controller.from_file(file) as controller:
            status = controller.send("status", timeout=timeout)
            if (served := Path(status["config"]["path"]).name) in names - {file.name}:
                raise MapestError(f'is not served, as {served} has the name "{controller.name}"')
            return status if command == "status" else controller.send(command, timeout=timeout)
    except MapestError as error:
        text = str(error) if str(file) in str(error) else f"{file}: {error}"
        return {"ok": False, "error": text, "usage": isinstance(error, InputError)}
