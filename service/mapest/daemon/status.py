"""What the daemon tells of a plant, whether it runs or not."""

import math
from typing import Any, NamedTuple

from mapest.estimate import Estimate
from mapest.findings import Finding
from mapest.protocol import wire

COUNTERS = (
    *("samples", "steps", "merged", "missed", "late", "restarts", "failures", "invalid_inputs"),
    *("takeovers", "undone", "reopened"),
    *("received", "malformed", "unknown_names", "lost", "overruns", "disconnects", "dropped"),
)


class Published(NamedTuple):
    """A plant as the metrics see it."""

    name: str
    metrics: tuple[str, int] | None
    status: dict[str, Any]
    running: bool
    estimate: Estimate | None
    lost: int


def attention(status: dict[str, Any]) -> int:
    """3 for a fault, 2 if stale or degraded, 1 if ok but with a reason or a poor fit, and else 0."""
    if status["status"] != "ok":
        return 3 if status["status"] == "fault" else 2
    return int(bool(status["reasons"]) or status["fit"] == "poor")


def plain(finding: Finding) -> dict[str, Any]:
    """The finding with a value that MessagePack and JSON can both hold."""
    value = finding.value
    return finding._replace(
        value=float(value) if value is not None and math.isfinite(value) else None
    )._asdict()


def idle_status(why: Finding, since: float, started: float, config: dict[str, Any]) -> dict[str, Any]:
    """The status of a plant that does not run. It has all the usual keys, so clients need no case for it."""
    return {
        "status": "fault" if why.code == "broken" else "stale",
        "reasons": [why.text],
        "fit": "unknown",
        "findings": [plain(why) | {"since": since}],
        "learning": {},
        "frozen": [],
        "wear": {},
        "disturbances": {},
        "jitter": {},
        "form": None,
        "counters": dict.fromkeys(COUNTERS, 0),
        "sensors": {},
        "protocol": wire.PROTOCOL,
        "t": 0.0,
        "age": None,
        "started": started,
        "method": "",
        "timing": {"median": 0.0, "max": 0.0},
        "config": config,
        "checkpoint": dict.fromkeys(("path", "restored", "saved", "error")) | {"saves": 0, "generations": {}},
    }
