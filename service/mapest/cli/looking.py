"""Subcommands that show a running daemon."""

import sys
import threading
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

import click

from mapest.cli.common import echo_json, plant_argument
from mapest.client import Subscriber
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.plant.service import is_loopback
from mapest.view.monitor import TOPICS, Monitor
from mapest.view.terminal import describe_snapshot


@click.command()
@plant_argument
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8550, show_default=True, help="0 takes a free one."
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--insecure", is_flag=True, help="Allow a --host that other machines can reach. There is no login."
)
def dashboard(plant_file: Path, port: int, host: str, insecure: bool) -> None:
    """Serve a live, read-only page of the running daemon."""
    from mapest.view import server

    if not (is_loopback(host) or insecure):
        raise InputError(
            f"--host {host} would show the plant to other machines; add --insecure, or use an SSH tunnel"
        )
    with server.dashboard(Plant.load(plant_file), host, port) as address, suppress(KeyboardInterrupt):
        click.echo(f"open {address}")
        threading.Event().wait()


@click.command()
@plant_argument
@click.option(
    "--json", "as_json", is_flag=True, help='Print each message as a line of JSON, with its "topic".'
)
@click.option(
    "--topic",
    "topics",
    type=click.Choice(TOPICS),
    multiple=True,
    help="With --json: only these. Default: all.",
)
@click.option("--count", "most", type=click.IntRange(1), help="Stop after this many screens or lines.")
def watch(plant_file: Path, as_json: bool, topics: tuple[str, ...], most: int | None) -> None:
    """Show the running daemon in the terminal."""
    plant = Plant.load(plant_file)
    monitor = Monitor(plant)
    with (
        Subscriber.from_file(plant, topics=(as_json and topics) or TOPICS) as daemon,
        suppress(KeyboardInterrupt),
    ):
        for message in islice(daemon, most) if as_json else ():
            echo_json({"topic": message.topic, **message.body}, indent=None)
        for _ in () if as_json else islice(count(), most):
            monitor.listen(daemon, 1.0)
            screen = describe_snapshot(monitor.snapshot())
            click.echo(f"\x1b[H\x1b[J{screen}" if sys.stdout.isatty() else f"{screen}\n")
