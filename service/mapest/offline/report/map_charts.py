"""The reports' figures of maps: a curve, a heat map, or several slices."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogFormatter

from mapest.maps import priors
from mapest.maps.map import Grid, Map
from mapest.maps.scale import BAND, internal, shown
from mapest.memory.memory import Memory
from mapest.offline.advice import unit_of
from mapest.offline.report.charts import BLUE, GREY, ORANGE, label, legend
from mapest.offline.report.evidence import Evidence
from mapest.offline.report.page import Page
from mapest.plant import Plant


def draw_map(
    page: Page, plant: Plant, chart: Map, visited: Any, evidence: dict[str, Evidence] | None = None
) -> None:
    """Draw a map. `visited` says for each node whether the log held information about it.

    `evidence` is what the readings say along each axis.
    """
    grid, known = priors.grid_of(plant.maps[chart.name]), visited | (chart.node_sd == 0)
    if len(grid.over) == 1:
        with page.figure(f"Map: {chart.name}") as figure:
            _draw_curve(axes := figure.subplots(), plant, chart, grid, known)
            for found in (evidence or {}).values():
                _draw_evidence(axes, chart, found, internal(chart.scale, chart(found.place)))
            legend(axes)
        return
    _draw_slices(page, plant, chart, grid, known)
    if evidence and any(len(found.place) for found in evidence.values()):
        with page.figure(f"Evidence for {chart.name}, averaged over its other axes as they were") as figure:
            panels = figure.subplots(1, len(evidence), sharey=True)
            for axes, (axis, found) in zip(panels, evidence.items(), strict=True):
                edges = (shown(chart.scale, found.map_value + side * found.map_sd) for side in (-BAND, BAND))
                axes.fill_between(found.place, *edges, color=BLUE, alpha=0.18, lw=0, label="95% band")
                axes.plot(found.place, shown(chart.scale, found.map_value), color=BLUE, label="learned")
                axes.set(xlabel=label(plant, axis), yscale=chart.scale)
            for axes, found in zip(panels, evidence.values(), strict=True):
                _draw_evidence(axes, chart, found, found.map_value)
            panels[0].set(ylabel=label(plant, chart.name))
            if chart.scale == "log":
                _label_plainly(panels[0].yaxis)
            figure.legend(*panels[0].get_legend_handles_labels(), ncols=3, loc="outside upper left")


def _draw_evidence(axes: Any, chart: Map, found: Evidence, of_map: Any) -> None:
    """Points with 95% bars. Those too vague to say anything on the figure's scale are left out."""
    if not len(found.place):
        return
    low, high = internal(chart.scale, np.array(axes.get_ylim()))
    telling = BAND * found.miss_sd <= max((high - low) / 2, 2 * BAND * float(np.median(found.miss_sd)))
    place, centre, reach = found.place[telling], (of_map + found.miss)[telling], BAND * found.miss_sd[telling]
    edges = (shown(chart.scale, centre + side * reach) for side in (-1, 1))
    axes.vlines(place, *edges, color=ORANGE, alpha=0.45, lw=1)
    axes.plot(place, shown(chart.scale, centre), ".", color=ORANGE, ms=5, label="what the readings say")


class _PlainLog(LogFormatter):
    """Labels the ticks of a log axis that matplotlib would, as plain numbers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.4g}" if super().__call__(x, pos) else ""


def _label_plainly(axis: Any) -> None:
    axis.set_major_formatter(_PlainLog())
    axis.set_minor_formatter(_PlainLog(minor_thresholds=(2, 0.5)))


def _draw_curve(axes: Any, plant: Plant, chart: Map, grid: Grid, known: Any) -> None:
    ((axis, nodes),), (x,) = grid.over.items(), grid.fine_axes()
    axes.fill_between(x, *chart.band(x), color=BLUE, alpha=0.18, lw=0, label="95% band")
    axes.plot(x, Memory.prior(plant).map(chart.name, plant)(x), ":", color=GREY, label="initial")
    axes.plot(x, chart(x), color=BLUE, label="learned")
    axes.plot(nodes[known], chart.values[known], "o", color=BLUE, ms=4)
    if not known.all():
        axes.plot(
            nodes[~known], chart.values[~known], "o", color=BLUE, mfc="white", ms=4, label="not visited"
        )
    axes.set(xlabel=label(plant, axis), ylabel=label(plant, chart.name), yscale=chart.scale)
    if chart.scale == "log":
        _label_plainly(axes.yaxis)


def _draw_slices(page: Page, plant: Plant, chart: Map, grid: Grid, known: Any) -> None:
    """The values and their sd over the first two axes, in a figure per slice, all in the same colours."""
    (first, second, *others), logarithmic = grid.over, chart.scale == "log"
    mesh = np.meshgrid(*grid.fine_axes()[:2], indexing="ij")
    nodes = np.meshgrid(grid.over[first], grid.over[second], indexing="ij")
    cuts = {cut: [grid.over[axis][i] for axis, i in zip(others, cut, strict=True)] for cut in grid.slices()}
    values = np.array([chart(*mesh, *at) for at in cuts.values()])
    sd = np.array([chart.sd(*mesh, *at) for at in cuts.values()])
    panels = (
        (values, LogNorm if logarithmic else Normalize, label(plant, chart.name), "Blues"),
        (
            100 * sd / values if logarithmic else sd,
            Normalize,
            "standard deviation" + " (% of the value)" * logarithmic,
            "Oranges",
        ),
    )
    for place, (cut, at) in enumerate(cuts.items()):
        where = (
            f"{axis} = {x:.4g} {unit_of(plant, axis)}".strip() for axis, x in zip(others, at, strict=True)
        )
        with page.figure(f"Map: {chart.name}{' at ' * bool(others)}{', '.join(where)}") as figure:
            for axes, (layers, norm, title, colours) in zip(figure.subplots(1, 2), panels, strict=True):
                shades = norm(layers.min(), layers.max())
                heat = axes.pcolormesh(*mesh, layers[place], cmap=colours, norm=shades, rasterized=True)
                bar = figure.colorbar(heat, label=title)
                if norm is LogNorm:
                    _label_plainly(bar.ax.yaxis)
                unknown = (along[~known[(..., *cut)]] for along in nodes)
                axes.plot(*unknown, "x", color="black", ms=4, label="not visited", clip_on=False)
                axes.set(xlabel=label(plant, first), ylabel=label(plant, second))
                legend(axes)
