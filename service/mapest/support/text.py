"""Tables and the daemon's status as text for a terminal."""

import time
from collections.abc import Iterable, Sequence
from typing import Any


def format_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        text = f"{value:.5g}" if isinstance(value, float) else "-" if value is None else str(value)
        return "".join(character if character.isprintable() else "?" for character in text)

    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def describe_status(status: dict[str, Any]) -> str:
    def when(seconds: float) -> str:
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))

    keys = ("state", "innovation", "fused", "rejected", "missing", "stuck", "out_of_range")
    sensors = ((name, *(record[key] for key in keys)) for name, record in status["sensors"].items())
    counters = ", ".join(f"{key} {count:,}" for key, count in status["counters"].items() if count)
    reasons = ("".join(c if c.isprintable() else " " for c in reason) for reason in status["reasons"])
    lines = [f"status: {status['status']}", *(f"  - {reason}" for reason in reasons)]
    lines += [format_table(("sensor", *keys), sensors), f"counters: {counters or 'all 0'}"]
    lines.append(
        f"step: {1e6 * status['timing']['median']:.0f} µs, at most {1e6 * status['timing']['max']:.0f} µs"
    )
    lines.append(f"tuning: {status['config']['path']}, loaded {when(status['config']['loaded'])}")
    lines += [
        f"checkpoint {name}: {when(saved)}" for name, saved in status["checkpoint"]["generations"].items()
    ]
    return "\n".join(lines)
