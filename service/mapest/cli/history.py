"""The subcommand that prints and exports a plant's history."""

import math
import re
import time
from datetime import datetime
from pathlib import Path
from statistics import fmean
from typing import Any

import click

from mapest.cli.common import FOLDER, echo_json, json_option, plant_argument
from mapest.errors import InputError
from mapest.history import read
from mapest.history.tables import flat, write_tables
from mapest.plant.wiring import load_wiring
from mapest.support.text import format_table, local_time

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
SHOWN = 50  # events


@click.command()
@plant_argument
@click.option(
    "--since", metavar="WHEN", help='A date and time such as "2026-03-01 14:00", or an age such as 7d.'
)
@click.option(
    "--events",
    type=click.IntRange(0, 10**9),
    metavar="N",
    help=f"Only the newest N events. Default: {SHOWN} as text, and otherwise all.",
)
@click.option("--out", type=FOLDER, help="Write events.csv, trend.csv and a CSV for each map to this folder.")
@json_option
def history(plant_file: Path, since: str | None, events: int | None, out: Path | None, as_json: bool) -> None:
    """Show what has happened to a plant: its events, and how its maps have moved.

    It works whether the daemon runs or not.
    """
    path = load_wiring(plant_file).history_path
    if path is None:
        raise InputError(f"{plant_file}: keeps no history; set service.state or service.history")
    if not path.exists():
        click.echo(f"{path}: is not there yet; the daemon makes it when it starts", err=True)
    found = read(path, since=None if since is None else _moment(since), events=events)
    for file in write_tables(found, out) if out else ():
        click.echo(f"wrote {file}", err=as_json)
    if as_json:
        echo_json(found)
    elif not out:
        click.echo(_describe(found, SHOWN if events is None else events))


def _moment(text: str) -> float:
    if age := re.fullmatch(rf"(\d+\.?\d*) ?({'|'.join(SECONDS)})", text.strip()):
        return time.time() - float(age[1]) * SECONDS[age[2]]
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f'--since: "{text:.40}" is neither a date such as 2026-03-01 or "2026-03-01 14:00", '
            f"nor a number with one of the units {', '.join(SECONDS)}"
        ) from None


def _describe(found: dict[str, Any], most: int) -> str:
    events = found["events"][max(len(found["events"]) - most, 0) :]
    rest = f", the newest {most} of {len(found['events']):,}" if len(events) < len(found["events"]) else ""
    rows = ((local_time(event["time"]), _label(event), _text(event)) for event in events)
    lines = [f"events{rest}:", format_table(("time", "kind", "what"), rows)]
    for name, snapshots in found["maps"].items():
        by_month = {local_time(snapshot["time"])[:7]: snapshot for snapshot in snapshots}
        shown = {snapshot["time"]: snapshot for snapshot in (snapshots[0], *by_month.values())}
        lines.append(f"map {name}, at first and at the end of each month ({len(snapshots):,} are kept):")
        header = "time", "lowest", "mean", "highest", "mean sd", "wear %"
        lines.append(format_table(header, map(_summary, shown.values())))
    if times := found["trend"]["time"]:
        lines.append(f"trend: {len(times):,} points from {local_time(times[0])} to {local_time(times[-1])}")
    return "\n".join(lines)


def _label(event: dict[str, Any]) -> str:
    return "alarm" if event["kind"] == "finding" and event.get("alarm") else str(event["kind"])


def _text(event: dict[str, Any]) -> str:
    code, client = event.get("code"), event.get("client")
    return str(event["text"]) + (f" [{code}]" if code else "") + (f" (client {client})" if client else "")


def _summary(snapshot: dict[str, Any]) -> tuple[Any, ...]:
    values, sd = ([math.nan if x is None else x for x in flat(snapshot[key])] for key in ("values", "sd"))
    wear = (snapshot.get("wear") or {}).get("percent")
    return local_time(snapshot["time"]), min(values), fmean(values), max(values), fmean(sd), wear
