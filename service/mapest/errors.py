"""Errors that reach the user as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class MapestError(Exception):
    """Something outside the user's files went wrong: exit status 1."""


class InputError(MapestError, ValueError):
    """A file, argument or value is wrong: exit status 2."""


class KeyProblem(InputError):
    """A mistake at one key of a TOML file. `tomlfile.blame` adds the file's name to the message."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.key, self.problem = key, problem


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` is probably a misspelling of."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold()[:100], by_case, n=1, cutoff=cutoff)
    return by_case[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str]) -> str:
    """The tail of an "unknown name" message: the likely spelling, or else the choices."""
    choices = list(known)
    if match := closest(name, choices):
        return f'did you mean "{match}"?'
    if not choices:
        return "there are none"
    return "choose from " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
