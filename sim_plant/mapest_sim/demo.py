"""A daemon learns the simulated pump's gain curve over real sockets."""

import time
from itertools import islice
from typing import Any

import click
import numpy as np

from mapest.client import MapUpdate, Subscriber
from mapest.estimator import Estimator
from mapest.plant import Plant
from mapest.support.text import format_table
from mapest.view.terminal import sparkline
from mapest_sim.feed import Row, in_lockstep, next_message
from mapest_sim.pump import Pump, true_gain
from mapest_sim.sandbox import own_daemon
from mapest_sim.scores import VOLTAGES, map_error, tracking_error

SAMPLES = 2500
SHOWN_AT = (1, 25, 50, 100, 200, 400, 800, 1500, SAMPLES)
PAUSE = 0.4  # seconds between progress lines, to let the eye follow


def run_demo(seed: int, quiet: bool) -> dict[str, Any]:
    with own_daemon() as plant:
        rows, gains, chart = _learn(plant, seed, quiet)
        truth = np.array([row["true_gain"] for row in rows])
        return {
            "voltage": chart.over["voltage"],
            "learned": chart.values,
            "sd": chart.sd,
            "truth": [true_gain(voltage) for voltage in chart.over["voltage"]],
            "map_error": map_error(_curve(chart)),
            "tracking_error": tracking_error(np.array(gains), truth),
            "standard_tracking_error": min(
                tracking_error(_standard_gains(plant, rows, drift), truth) for drift in (0.1, 0.3, 0.5, 1.0)
            ),
        }


def _learn(plant: Plant, seed: int, quiet: bool) -> tuple[list[Row], list[float], MapUpdate]:
    rows, gains = [], []
    if not quiet:
        click.echo(f"\n{'sample':>8}  {'gain from 2 to 10 V':40}  map error")
        click.echo(f"{'truth':>8}  {_sparkline(true_gain(VOLTAGES))}")
    for row, state in in_lockstep(islice(Pump(seed).rows(), SAMPLES), plant):
        rows.append(row)
        gains.append(state.values["gain"])
        if len(rows) in SHOWN_AT:
            chart = _present_map(plant, state.t)
            if not quiet:
                click.echo(f"{len(rows):8}  {_sparkline(_curve(chart))}  {map_error(_curve(chart)):8.2%}")
                time.sleep(PAUSE)
    return rows, gains, chart


def _present_map(plant: Plant, t: float) -> MapUpdate:
    """The daemon's present map, which it sends to each new subscriber at once."""
    with Subscriber.from_file(plant, topics="map") as subscriber:
        while not (isinstance(chart := next_message(subscriber), MapUpdate) and chart.t >= t):
            pass
        return chart


def _curve(chart: MapUpdate) -> Any:
    return np.interp(VOLTAGES, chart.over["voltage"], chart.values)


def _sparkline(curve: Any) -> str:
    return sparkline(curve, 12.5, 20)


def _standard_gains(plant: Plant, rows: list[Row], drift: float) -> Any:
    gain = plant.data["parameters"]["gain"] | {"drift": drift}
    estimator = Estimator(Plant(plant.data | {"parameters": {"gain": gain}}, plant.path, "standard"))
    return estimator.run({name: [row[name] for row in rows] for name in plant.signals})["gain"]


def show(result: dict[str, Any]) -> None:
    columns = [[f"{value:.2f}" for value in result[key]] for key in ("voltage", "learned", "sd", "truth")]
    click.echo("\nThe pump's gain in mL/s/V, learned from the level gauge alone:")
    click.echo(format_table(("voltage", "learned", "sd", "truth"), zip(*columns, strict=True)))
    click.echo(f"\nmap error                                  {result['map_error']:.2%}")
    click.echo(f"tracking error with the map                {result['tracking_error']:.2%}")
    click.echo(f"tracking error of the best standard filter {result['standard_tracking_error']:.2%}")
    click.echo("\nNext, for a plant of your own: mapest init pump")
