"""Tables and the daemon's status as text for a terminal."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

from mapest.findings import MISFITS, NOTES

DISTURBANCE_COLUMNS = ("disturbance", "acts on", "value", "size", "unit", "memory (s)")
PLACES = {"rate": "rate of {}", "next": "next value of {}", "reading": "reading of {}"}


def format_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        text = f"{value:.5g}" if isinstance(value, float) else "-" if value is None else str(value)
        return "".join(character if character.isprintable() else "?" for character in text)

    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def local_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))


def _bullet(text: str) -> str:
    return "  - " + "".join(character if character.isprintable() else " " for character in text)


def describe_fit(health: dict[str, Any]) -> list[str]:
    """The fit, and under it the findings that are no reasons for the status."""
    about = (found for found in health["findings"] if found["code"] in (*MISFITS, *NOTES))
    return [f"fit: {health['fit']}", *(_bullet(f"{found['text']} [{found['code']}]") for found in about)]


def disturbance_rows(health: dict[str, Any]) -> list[tuple[Any, ...]]:
    """A row under `DISTURBANCE_COLUMNS` for each disturbance. An older daemon's status lacks the key."""
    return [
        (
            name,
            PLACES.get(each["kind"], "its equations").format(each["place"]),
            *(each[key] for key in ("value", "size", "unit", "memory")),
        )
        for name, each in health.get("disturbances", {}).items()
    ]


def describe_disturbances(health: dict[str, Any]) -> list[str]:
    """A table of the disturbances and one of the inputs' jitter, each only if there is any."""
    tables = (
        (DISTURBANCE_COLUMNS, disturbance_rows(health)),
        (("input", "jitter"), list(health.get("jitter", {}).items())),
    )
    return [format_table(header, rows) for header, rows in tables if rows]


def describe_status(status: dict[str, Any]) -> str:
    keys = ("state", "trust", "noise", "innovation", "fused", "rejected", "missing", "stuck", "out_of_range")
    sensors = ((name, *(record.get(key) for key in keys)) for name, record in status["sensors"].items())
    counters = ", ".join(f"{key} {count:,}" for key, count in status["counters"].items() if count)
    codes = {found["text"]: found["code"] for found in status.get("findings", ())}
    reasons = (f"{reason} [{codes[reason]}]" if reason in codes else reason for reason in status["reasons"])
    lines = [f"status: {status['status']}", *map(_bullet, reasons)]
    lines += describe_fit(status) if "fit" in status else []  # an older daemon has none
    lines += [f"form: {status['form']}"] if status.get("form") else []
    lines.append(format_table(("sensor", *keys), sensors))
    for name, record in status["sensors"].items():
        lines += (
            [f"last change of trust in {name}: {record['trust_reason']}"] if "trust_reason" in record else []
        )
    lines += describe_disturbances(status)
    lines.append(f"counters: {counters or 'all 0'}")
    lines.append(
        f"step: {1e6 * status['timing']['median']:.0f} µs, at most {1e6 * status['timing']['max']:.0f} µs"
    )
    lines.append(f"tuning: {status['config']['path']}, loaded {local_time(status['config']['loaded'])}")
    lines += [
        f"checkpoint {name}: {local_time(saved)}"
        for name, saved in status["checkpoint"]["generations"].items()
    ]
    return "\n".join(lines)


def for_json(value: Any) -> Any:
    """Replace NaN and infinity, which JSON cannot hold, by None throughout `value`."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
