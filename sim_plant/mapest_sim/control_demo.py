"""A PI loop holds a wearing pump's level: alone, with a data sheet's feedforward and with a daemon's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
from matplotlib.figure import Figure

from mapest.errors import InputError
from mapest.support.files import replacing
from mapest.support.text import format_table
from mapest_sim.feed import conversation
from mapest_sim.level_loop import (
    ALONE,
    DATA_SHEET,
    HOLD,
    MAPEST,
    RIVALS,
    SAMPLES,
    TRUTH,
    WEAR,
    Course,
    advice,
    hold_level,
    integrated_error,
    with_feedforward,
)
from mapest_sim.sandbox import own_daemon

COLOURS = {ALONE: "#8c8c8c", DATA_SHEET: "#d9730d", MAPEST: "#1f6fb5"}
FORMATS = (".png", ".svg", ".pdf")


def run_control_demo(seed: int, picture: Path) -> dict[str, Any]:
    if picture.suffix.lower() not in FORMATS:
        raise InputError(f"{picture}: a picture's name must end in one of {', '.join(FORMATS)}")
    with replacing(picture) as file:  # first, so that a wrong folder is named before the wait
        courses = {name: hold_level(seed, adviser) for name, adviser in RIVALS.items()}
        with own_daemon(with_feedforward) as plant, conversation(plant) as ask:
            courses[MAPEST] = hold_level(seed, lambda _: lambda sample: advice(ask(sample)))
        draw(courses).savefig(file, format=picture.suffix[1:].lower(), dpi=100)
    errors = {name: float(integrated_error(courses[name])[-1]) for name in (*COLOURS, TRUTH)}
    return {"integrated_error": errors, "picture": str(picture)}


def draw(courses: Mapping[str, Course]) -> Figure:
    figure = Figure((9, 3), layout="constrained")
    level, error = figure.subplots(1, 2, width_ratios=(3, 2))
    minutes, last = courses[ALONE]["t"] / 60, slice(-2 * HOLD - HOLD // 8, None)
    level.plot(minutes[last], courses[ALONE]["setpoint"][last], "k--", linewidth=1, label="set point")
    for name, colour in COLOURS.items():
        level.plot(minutes[last], courses[name]["level"][last], color=colour)
        error.plot(minutes, integrated_error(courses[name]), color=colour, label=name)
    error.plot(minutes, integrated_error(courses[TRUTH]), "k:", linewidth=1, label=TRUTH)
    level.set(title="The last two changes of set point", ylabel="level (m)")
    error.set(title=f"While the pump loses {WEAR:.0%}", ylabel="integrated error (m·s)")
    for axes in (level, error):
        axes.set_xlabel("minutes")
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def show_errors(result: dict[str, Any]) -> None:
    errors = result["integrated_error"]
    click.echo(
        f"\nThe set point changed {SAMPLES // HOLD - 1} times while the pump lost {WEAR:.0%} of its gain. "
        "The PI tuning was the same in each run."
    )
    rows = [(name, f"{error:.1f}", f"{error / errors[ALONE]:.0%}") for name, error in errors.items()]
    click.echo(format_table(("controller", "integrated error in m·s", "of PI alone"), rows))
    click.echo(f"\nOnly a simulation knows the true curve. The picture is in {result['picture']}.")
