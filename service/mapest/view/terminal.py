"""The daemon's state as text."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from mapest.findings import ALARMS
from mapest.maps.message import grid_in
from mapest.maps.scale import internal
from mapest.support.text import describe_status, format_table

BARS = "▁▂▃▄▅▆▇█"
WIDTH = 40


def sparkline(values: Sequence[float], low: float | None = None, high: float | None = None) -> str:
    low, high = min(values) if low is None else low, max(values) if high is None else high
    spread = np.interp(np.linspace(0, len(values) - 1, WIDTH), range(len(values)), values)
    return "".join(BARS[int(np.clip(8 * (value - low) / (high - low or 1.0), 0, 7))] for value in spread)


def _map_row(chart: dict[str, Any]) -> tuple[str, ...]:
    values, visited = np.array(chart["values"]), np.array(chart["visits"]) >= 1
    line = (
        chart["views"][0]["curve"]["y"]
        if values.ndim == 1
        else values.reshape(len(values), -1).mean(axis=1).tolist()
    )
    line = internal(chart.get("scale", "linear"), np.array(line)).tolist()
    over = ", ".join(
        f"{axis} {ends[0]:.4g} to {ends[-1]:.4g}" for axis, ends in grid_in(chart).closed.items()
    )
    wear = f"{chart['wear']['percent']:.1f}%" if "wear" in chart else "-"
    return f"{chart['name']} ({over})", sparkline(line), f"{visited.sum()} of {visited.size}", wear


def _dated(text: str, since: float | None) -> str:
    return (
        text if since is None else f"{text} (since {time.strftime('%Y-%m-%d %H:%M', time.localtime(since))})"
    )


def describe_snapshot(snapshot: dict[str, Any]) -> str:
    if snapshot["gone"]:
        since = "" if snapshot["silence"] is None else f" for {snapshot['silence']:.0f} s"
        return f"{snapshot['name']}: NO DAEMON{since}; waiting for it"
    blocks, units = [f"{snapshot['name']}, method {snapshot['status']['method']}"], snapshot["units"]
    for found in snapshot["status"].get("findings", ()):
        if found["code"] in ALARMS:
            blocks[0] += f"\nALARM: {_dated(found['text'], found.get('since'))}"
    if state := snapshot["state"]:
        offsets = (snapshot["offset"] or {}).get("values", {})
        notes = {name: f" (feedforward {word})" for name, word in state.get("feedforward", {}).items()}
        rows = [
            (name + notes.get(name, ""), value, state["sd"][name], offsets.get(name, ""), units.get(name, ""))
            for name, value in state["values"].items()
        ]
        rows += [
            (f"{name} (signal)", value, "", "", units.get(name, ""))
            for name, value in state["signals"].items()
        ]
        blocks.append(format_table(("", "value", "sd", "offset", "unit"), rows))
    if snapshot["maps"]:
        blocks.append(format_table(("map", "", "visited", "wear"), map(_map_row, snapshot["maps"])))
    if posterior := snapshot["posterior"]:
        shapes = (
            (name, nodes[0], sparkline(posterior["marginals"][name], 0), nodes[-1])
            for name, nodes in posterior["over"].items()
        )
        blocks.append(format_table(("posterior", "from", "", "to"), shapes))
    status = snapshot["status"] | {"checkpoint": {"generations": {}}}
    return "\n\n".join([*blocks, describe_status(status)])


def describe_overview(overview: dict[str, Any], screen: tuple[int, int] | None = None) -> str:
    """A line for each plant. To fit a `screen` of (columns, lines), the least urgent are left out."""
    plants = overview["plants"]
    if not plants:
        return "no plant file yet; waiting for one"
    counts = ", ".join(f"{count} {condition}" for condition, count in overview["counts"].items())
    shown = plants[: max(screen[1] - 6, 1)] if screen else plants
    whys = ("; ".join(_dated(text, row["since"].get(text)) for text in row["reasons"]) for row in shown)
    rows = ((row["name"], row["condition"], row["file"], why) for row, why in zip(shown, whys, strict=True))
    lines = [
        f"{len(plants)} plant{'s' * (len(plants) > 1)}: {counts}",
        *format_table(("plant", "condition", "file", "why"), rows).split("\n"),
    ]
    if len(shown) < len(plants):
        lines.append(f"  and {len(plants) - len(shown)} more")
    lines.append("mapest watch FILE shows one plant")
    width = screen[0] if screen else max(map(len, lines))
    return "\n".join(line if len(line) <= width else f"{line[: width - 1]}…" for line in lines)
