"""The options of `mapest sim` that make the pump differ from its plant file."""

import math
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from mapest_sim.curves import CURVES, on_nodes
from mapest_sim.parts import LOAD_SHAPES
from mapest_sim.pump import Pump


class Number(click.FloatRange):
    """A range that refuses NaN too."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


AMOUNT = Number(0, 1e6)
# By the name of the pump's field, which also gives the default.
NUMBERS = {
    "gauge_noise": (AMOUNT, "Standard deviation of a reading, in m."),
    "gauge_correlation": (Number(-1, 1), "Correlation of that noise from one reading to the next."),
    "relative_noise": (AMOUNT, "Further gauge noise, as a share of the level, such as 0.02."),
    "process_noise": (AMOUNT, "Random walk of the level, in m per square root of a second."),
    "voltage_noise": (AMOUNT, "Noise on the logged voltage, in V."),
    "inflow": (AMOUNT, "Standard deviation of a flow into or out of the vessel that nobody meters, in mL/s."),
    "inflow_memory": (Number(1e-6, 1e9), "Its correlation time, or the period of a cycle, in s."),
    "input_delay": (AMOUNT, "Dead time before the voltage acts, in s."),
    "input_lag": (AMOUNT, "Time constant of the actuator, in s."),
    "backlash": (AMOUNT, "Whole width of the actuator's play, in V."),
    "gauge_delay": (AMOUNT, "Dead time of the gauge, in s."),
    "gauge_lag": (AMOUNT, "Time constant of the gauge, in s."),
    "resolution": (AMOUNT, "Readings are rounded to this step, in m."),
    "deadband": (AMOUNT, "A reading is repeated until it has moved this far, in m."),
    "area": (Number(1e-5, 1e6), "Cross-section of the vessel, in m²."),
}
OTHER_FLAGS = {"inflow": ["--load"], "inflow_memory": ["--load-memory"]}
OPTIONS = [
    *(
        click.option(
            *OTHER_FLAGS.get(name, ()),
            f"--{name.replace('_', '-')}",
            name,
            type=kind,
            default=getattr(Pump, name),
            show_default=bool(getattr(Pump, name)),
            help=text,
        )
        for name, (kind, text) in NUMBERS.items()
    ),
    click.option(
        "--load-shape",
        "inflow_shape",
        type=click.Choice(list(LOAD_SHAPES)),
        default=Pump.inflow_shape,
        show_default=True,
        help="How the load moves.",
    ),
    click.option("--saturates", type=(float, float), metavar="LOW HIGH", help="The gauge's limits, in m."),
    click.option(
        "--curve",
        type=click.Choice(list(CURVES)),
        default="reference",
        show_default=True,
        help="The true gain curve.",
    ),
    click.option(
        "--curve-nodes",
        type=click.IntRange(2, 1000),
        help="Make the curve straight between this many even nodes from 2 to 10 V.",
    ),
]


def imperfection_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(OPTIONS):
        command = option(command)
    return command


def pump_fields(options: dict[str, Any], other_plant: str | None) -> dict[str, Any]:
    """The command's options as fields of `Pump`. Refuses any that is given for another plant."""
    context = click.get_current_context()
    flags = {option.name: " or ".join(option.opts) for option in context.command.params}
    for name in (*NUMBERS, "inflow_shape", "saturates", "curve", "curve_nodes", "setpoints"):
        if other_plant and context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f'{flags[name]} applies to the pump, not to "{other_plant}"')
    if (limits := options["saturates"]) and not limits[0] < limits[1]:
        raise click.UsageError("--saturates needs the low limit first, and then a higher one")
    fields: dict[str, Any] = options | {"curve": CURVES[options["curve"]]}
    if count := fields.pop("curve_nodes"):
        fields["curve"] = on_nodes(fields["curve"], (2 + 8 * i / (count - 1) for i in range(count)))
    return fields
