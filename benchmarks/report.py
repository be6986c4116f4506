"""Printing results as Markdown, beside their targets."""

import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def at_least(value: float, target: float) -> tuple[float, str]:
    return value, f"≥ {target:g}" + ("" if value >= target else " **missed**")


def at_most(value: float, target: float) -> tuple[float, str]:
    return value, f"≤ {target:g}" + ("" if value <= target else " **missed**")


def machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    print(f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}")
