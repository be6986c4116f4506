"""The daemon's messages as typed objects. Each keeps its whole body too, for keys without a field."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Message:
    topic: str
    """Without the plant's name: "state", "offset", "map", "status" and so on."""
    body: dict[str, Any]


@dataclass(frozen=True)
class Offset(Message):
    t: float
    values: dict[str, float]
    sd: dict[str, float]


@dataclass(frozen=True)
class State(Message):
    t: float
    seq: int
    status: str
    values: dict[str, float]
    sd: dict[str, float]

    @property
    def feedforward(self) -> dict[str, str]:
        """For each feedforward, "ok", "unreachable" or "unsolved"."""
        return dict(self.body.get("feedforward", ()))


@dataclass(frozen=True)
class MapUpdate(Message):
    t: float
    name: str
    unit: str
    interpolant: str
    over: dict[str, list[float]]
    values: list[Any]
    sd: list[Any]
    visits: list[Any]


@dataclass(frozen=True)
class Posterior(Message):
    t: float
    over: dict[str, list[float]]
    joint: list[Any]
    marginals: dict[str, list[float]]


@dataclass(frozen=True)
class Status(Message):
    status: str
    reasons: list[str]
    counters: dict[str, int]
    sensors: dict[str, dict[str, Any]]

    @property
    def fit(self) -> str:
        return str(self.body.get("fit", "unknown"))  # an older daemon sends neither key

    @property
    def findings(self) -> list[dict[str, Any]]:
        return list(self.body.get("findings", ()))


TYPES: dict[str, type[Message]] = {
    "state": State,
    "offset": Offset,
    "map": MapUpdate,
    "posterior": Posterior,
    "status": Status,
}
_KEYS = {topic: [field.name for field in fields(kind)[2:]] for topic, kind in TYPES.items()}


def typed(topic: str, body: dict[str, Any]) -> Message:
    return TYPES.get(topic, Message)(topic, body, *(body[key] for key in _KEYS.get(topic, ())))
