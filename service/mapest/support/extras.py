"""Optional dependencies."""

from importlib.util import find_spec

from mapest.errors import MapestError


def require_extra(extra: str, module: str) -> None:
    if find_spec(module) is None:
        raise MapestError(
            f'this needs the "{extra}" extra, as {module} is not installed. '
            f'In a clone of mapest run: pip install ".[{extra}]" (the requirement is mapest[{extra}])'
        )
