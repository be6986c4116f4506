"""The dashboard on a pump that is learned, and then wears."""

import os
import signal
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import suppress

import click

from mapest.client import Controller
from mapest.plant import Plant
from mapest.support.extras import require_extra
from mapest.view.server import dashboard
from mapest_sim.feed import Row, in_real_time
from mapest_sim.pump import Pump
from mapest_sim.sandbox import own_daemon

SPEED = 50  # samples a second
HEALTHY = 1500  # samples


def _wearing(plant: Plant, seed: int) -> Iterator[Row]:
    for count, row in enumerate(Pump(seed, wear=0.12, wear_from=HEALTHY, wear_over=6000).rows()):
        if count == HEALTHY:
            with Controller.from_file(plant) as daemon:
                daemon.send("baseline")
            click.echo("the baseline is set, and the pump begins to wear")
        yield row


def run_live_demo(seed: int, port: int) -> None:
    require_extra("dashboard", "plotly")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # or the daemon would be left behind
    with (
        suppress(KeyboardInterrupt),
        own_daemon(lambda text: text.replace("# aging = 0.003", "wear_alarm = 5\naging = 0.01")) as plant,
        dashboard(plant, "127.0.0.1", port) as address,
    ):
        click.echo(f"open {address} (Ctrl-C ends the demo)")
        # Without a screen, a text browser would take over the terminal.
        if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
            webbrowser.open(address)
        in_real_time(_wearing(plant, seed), plant, SPEED, epoch=0.0)
