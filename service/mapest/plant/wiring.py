"""The part of a plant file that says how to reach its daemon."""

import re
from pathlib import Path

from mapest.errors import InputError
from mapest.plant.service import Service
from mapest.support import tomlfile


class _Keys(tomlfile.Table):
    name: str
    service: Service = Service()


class Wiring:
    def __init__(self, name: str, service: Service, path: Path) -> None:
        self.name, self.service, self.path = name, service, path

    def beside(self, name: str) -> Path:
        """A path that the file gives, which starts at the file if it is relative."""
        return self.path.absolute().parent / Path(name).expanduser()


def load_wiring(path: Path | str) -> Wiring:
    """Reads nothing else, so that a daemon can still be asked why it refused the rest of the file."""
    content = tomlfile.read_bytes(Path(path))
    try:
        data = tomlfile.parse(content, Path(path))
    except InputError:
        text = tomlfile.decode(content, Path(path))
        name, service = (
            re.search(r"^name\s*=.*", text, re.M),
            re.search(r"^\[service](?s:.)*?(?=^\[(?!service)|\Z)", text, re.M),
        )
        if not (name and service):
            raise
        data = tomlfile.parse(f"{name[0]}\n{service[0]}".encode(), Path(path))
    keys = tomlfile.validate(_Keys, {key: data[key] for key in _Keys.model_fields if key in data}, path)
    return Wiring(keys.name, keys.service, Path(path))
