"""The `mapest sim` and `mapest demo` subcommands."""

import asyncio
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click

from mapest.cli.common import FILE, echo_json, json_option
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.support.shipped import shipped_file
from mapest_sim import examples, feed
from mapest_sim.compressor import compressor
from mapest_sim.devices import DEVICES
from mapest_sim.imperfections import AMOUNT, imperfection_options, pump_fields
from mapest_sim.pump import Pump

CSV_SAMPLES = 2500
SETPOINT_SAMPLES = 1000
OTHER_PLANTS = {"compressor": compressor, "reactions": examples.reactions, "actuator": examples.actuator}
PICTURE = Path("control.png")
PORT = click.IntRange(1, 65535)
SHARE = click.FloatRange(0, 1)


def _renamed(rows: Iterable[feed.Row], plant: Plant, for_log: bool) -> Iterator[feed.Row]:
    """The pump's two signals under the plant file's names."""
    if (len(plant.file.inputs), len(plant.file.sensors)) != (1, 1):
        raise InputError(f"{plant.path}: the simulated pump needs a plant with one input and one sensor")
    theirs = [(signal.column if for_log else None) or name for name, signal in plant.signals.items()]
    names = dict(zip(("voltage", "gauge"), theirs, strict=True))
    return ({names.get(name, name): value for name, value in row.items()} for row in rows)


@click.command()
@click.argument("plant_file", metavar="[PLANT]", type=FILE, required=False)
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same samples.")
@click.option(
    "--samples",
    type=click.IntRange(1),
    help=f"Stop after this many. Default: never, or {CSV_SAMPLES} for a CSV.",
)
@click.option("--out", "--csv", type=FILE, help="Write a CSV log instead of sending samples.")
@click.option("--fast", is_flag=True, help="Go as fast as the daemon answers, instead of in real time.")
@click.option(
    "--speed", type=click.FloatRange(1e-6, 1e9), default=1.0, help="Go this many times faster than real time."
)
@click.option("--wear", type=SHARE, default=0.0, help="Share of the gain that wear takes, such as 0.1.")
@click.option("--wear-from", type=click.IntRange(0), default=0, help="Sample at which wear begins.")
@click.option(
    "--wear-over", type=click.IntRange(1), default=20_000, show_default=True, help="Samples it takes."
)
@click.option("--damage", type=SHARE, default=0.0, help="Share of the gain that a sudden local dent takes.")
@click.option(
    "--damage-from", type=click.IntRange(0), default=2500, show_default=True, help="Sample of the dent."
)
@click.option(
    "--damage-at", default=6.0, show_default=True, help="Voltage at its centre; it is about 2 V wide."
)
@imperfection_options
@click.option(
    "--setpoint",
    "setpoints",
    type=AMOUNT,
    multiple=True,
    help="Hold the level here with a PI loop, in m. Several are taken in turn.",
)
@click.option(
    "--setpoint-every",
    type=click.IntRange(1),
    help=f"Samples for which each set point stands. Default: {SETPOINT_SAMPLES}.",
)
@click.option(
    "--prbs",
    type=click.FloatRange(0),
    help="For the loop: the test signal's amplitude. Default: the daemon's suggestion, or 0.05 for a CSV.",
)
@click.option("--modbus", type=PORT, help="Be a Modbus TCP device on this port, for a bridge to read.")
@click.option("--opcua", type=PORT, help="Be an OPC UA server on this port.")
@click.option("--mqtt", type=PORT, help="Publish to the MQTT broker on this port of this machine.")
@click.option("--s7", type=PORT, help="Be a Siemens S7 PLC on this port.")
@click.option("--enip", type=PORT, help="Be a Logix controller on this port.")
def sim(
    plant_file: Path | None,
    seed: int,
    samples: int | None,
    out: Path | None,
    fast: bool,
    speed: float,
    prbs: float | None,
    setpoints: tuple[float, ...],
    setpoint_every: int | None,
    **faults: Any,
) -> None:
    """Simulate the shipped plant that PLANT is named after, or else the pump."""
    plant = Plant.load(plant_file or shipped_file("pump"))
    ports = {name: port for name in DEVICES if (port := faults.pop(name))}
    if len(ports) + bool(out) + fast > 1:
        raise click.UsageError("choose one of --out, --fast, --modbus, --opcua, --mqtt, --s7 and --enip")
    if setpoint_every and not setpoints:
        raise click.UsageError("--setpoint-every needs --setpoint")
    is_pump = bool(ports) or plant.name not in ("loop", *OTHER_PLANTS)
    faults = pump_fields(faults, None if is_pump else plant.name)

    def pump_rows(step: float) -> Iterator[feed.Row]:
        pump = Pump(seed, step, **faults)
        if not setpoints:
            return pump.rows()
        from mapest_sim.level_loop import held_rows

        return held_rows(pump, setpoints, setpoint_every or SETPOINT_SAMPLES)

    for name, port in ports.items():  # a device runs on the wall clock, so the plant's dynamics are sped up
        asyncio.run(DEVICES[name](islice(pump_rows(plant.step * speed), samples), plant.step, port))
        return
    if plant.name == "loop":
        rows = examples.loop(
            seed,
            feed.suggested_prbs(plant)
            if prbs is None and not out
            else lambda: 0.05 if prbs is None else prbs,
        )
    elif plant.name in OTHER_PLANTS:
        rows = OTHER_PLANTS[plant.name](seed, plant.step)
    else:
        rows = _renamed(pump_rows(plant.step), plant, for_log=out is not None)
    if out:
        feed.to_csv(islice(rows, samples or CSV_SAMPLES), plant.step, out)
    elif fast and plant.file.service.clock == "wall":
        raise InputError(
            f'{plant.path}: service.clock: --fast needs "samples"; a wall clock keeps its own pace'
        )
    elif fast:
        deque(feed.in_lockstep(islice(rows, samples), plant), maxlen=0)
    else:
        feed.in_real_time(islice(rows, samples), plant, speed)


@click.command()
@click.option("--seed", default=0, show_default=True, help="Of the simulated pump.")
@click.option("--dashboard", is_flag=True, help="Show a pump that wears in the browser, until Ctrl-C.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="Of the dashboard. Default: a free one."
)
@click.option("--control", is_flag=True, help="Hold a wearing pump's level, with and without feedforward.")
@click.option("--out", type=FILE, help=f"Where --control draws its picture. Default: {PICTURE}.")
@json_option
def demo(seed: int, dashboard: bool, port: int, control: bool, out: Path | None, as_json: bool) -> None:
    """Watch a daemon learn a simulated pump's gain curve."""
    if dashboard and control:
        raise click.UsageError("choose one of --dashboard and --control")
    if out and not control:
        raise click.UsageError("--out needs --control")
    if control:
        from mapest_sim.control_demo import run_control_demo, show_errors

        (echo_json if as_json else show_errors)(run_control_demo(seed, out or PICTURE))
        return
    if dashboard:
        from mapest_sim.live_demo import run_live_demo

        run_live_demo(seed, port)
        return
    from mapest_sim.demo import run_demo, show

    result = run_demo(seed, quiet=as_json)
    (echo_json if as_json else show)(result)
