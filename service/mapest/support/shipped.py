"""The plant and deployment files that come with mapest."""

from pathlib import Path

from mapest.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package; a checkout has them at its top.
FOLDER = _PACKAGE / "config" if (_PACKAGE / "config").is_dir() else _PACKAGE.parents[1] / "config"


def shipped_files() -> dict[str, Path]:
    """Each file by its name; TOML files go without their ending."""
    return {path.name.removesuffix(".toml"): path for path in sorted(FOLDER.iterdir()) if path.is_file()}


def shipped_file(name: str) -> Path:
    files = shipped_files()
    try:
        return files[name.removesuffix(".toml")]
    except KeyError:
        raise InputError(f'no file named "{name}" comes with mapest; {suggest(name, files)}') from None
