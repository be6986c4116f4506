"""The reports' figures."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from mapest.estimate import SOLVED
from mapest.maps.map import Floats
from mapest.maps.scale import band
from mapest.offline.advice import unit_of
from mapest.offline.fit.search import Surface
from mapest.offline.logs.seams import Seams
from mapest.offline.report.page import Page
from mapest.offline.tables import spells
from mapest.plant import Plant

BLUE, ORANGE, GREY, RED = "#1f6fb5", "#d9730d", "#8793a1", "#c0322b"
MOST_POINTS = 4000


def label(plant: Plant, name: str, what: str = "") -> str:
    unit = unit_of(plant, name)
    return f"{what or name} ({unit})" if unit else what or name


def scale_of(plant: Plant, name: str) -> str:
    return plant.file.parameters[name].scale if name in plant.file.parameters else "linear"


def legend(axes: Any) -> None:
    axes.legend(ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, markerscale=1.5)


def _time(t: Floats) -> tuple[Floats, str]:
    span = float(np.ptp(t))
    unit, seconds = ("d", 86400) if span > 5e5 else ("h", 3600) if span > 2e4 else ("s", 1)
    return (t - t[0]) / seconds, f"time from the start ({unit})"


def draw_fit(
    page: Page,
    plant: Plant,
    name: str,
    t: Floats,
    measured: Floats,
    predicted: Floats,
    what: str,
    rejected: Any = None,
    sd: Floats | None = None,
    seams: Seams | None = None,
) -> None:
    """Draw a sensor's fit. `rejected` marks the readings that were not fused; far outliers go at the edge."""
    rejected = np.zeros(len(t), dtype=bool) if rejected is None else rejected
    shown = (np.arange(len(t)) % (len(t) // (2 * MOST_POINTS) + 1) == 0) & ~rejected
    x, time_label = _time(t)
    dots: Any = {"marker": ".", "ls": "", "ms": 2, "color": GREY, "rasterized": True}
    with page.figure(f"Sensor: {name}", 3.8) as figure:
        fit, residual = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
        fit.plot(x[shown], measured[shown], label="measured", **dots)
        line = shown & np.isfinite(predicted)
        for i, rows in (seams := seams or Seams()).spans(t).items():
            curve = x[rows][line[rows]], np.clip(predicted[rows][line[rows]], -1e150, 1e150)
            fit.plot(*curve, color=BLUE, lw=1, label=None if rows.start else what)
            if seams.several:
                fit.axvline(x[rows.start], color=GREY, lw=0.5)
                place: Any = {"transform": fit.get_xaxis_transform(), "va": "top", "rotation": 90}
                fit.text(x[rows.start], 0.98, seams.names[i], size="small", parse_math=False, **place)
        if rejected.any():
            fit.set_ylim(fit.get_ylim())
            fit.plot(
                x[rejected],
                np.clip(measured[rejected], *fit.get_ylim()),
                "x",
                color=RED,
                ms=4,
                label="rejected",
                clip_on=False,
                rasterized=True,
            )
        residual.plot(x[shown], np.clip(measured - predicted, -1e150, 1e150)[shown], **dots)
        residual.axhline(0, color=BLUE, lw=1)
        if sd is not None:
            shade: Any = {"color": BLUE, "alpha": 0.18, "lw": 0, "rasterized": True}
            centre, half = np.clip([predicted[line], 1.96 * sd[line]], -1e150, 1e150)
            for axes, middle in ((fit, centre), (residual, 0.0)):
                axes.set_ylim(axes.get_ylim())  # a wide band would make the readings look flat
                axes.fill_between(x[line], middle - half, middle + half, label="95% band", **shade)
        fit.set(ylabel=label(plant, name))
        residual.set(xlabel=time_label, ylabel=label(plant, name, "residual"))
        legend(fit)


def draw_trends(page: Page, plant: Plant, table: dict[str, Floats], names: list[str]) -> None:
    x, time_label = _time(table["t"])
    with page.figure("Estimates, with 95% bands", 0.5 + 1.3 * len(names)) as figure:
        for axes, name in zip(
            figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0], names, strict=True
        ):
            axes.plot(x, table[name], color=BLUE, lw=1, label="filtered")
            # Scale the axis without the start, whose wide band would make the rest look flat.
            settled = table[name][len(x) // 50 :]
            margin = 0.1 * np.ptp(settled) + 2.5 * np.median(table[f"{name}_sd"])
            edges = band(scale_of(plant, name), table[name], table[f"{name}_sd"])
            axes.fill_between(x, *edges, color=BLUE, alpha=0.18, lw=0, rasterized=True)
            if (smooth := table.get(f"{name}_smooth")) is not None:
                edges = band(scale_of(plant, name), smooth, table[f"{name}_smooth_sd"])
                axes.fill_between(x, *edges, color=ORANGE, alpha=0.18, lw=0, rasterized=True)
                axes.plot(x, smooth, color=ORANGE, lw=1, label="smoothed")
            for code, color in ((1, GREY), (2, RED)) if f"{name}.solved" in table else ():
                if (rows := table[f"{name}.solved"] == code).any():
                    marks: Any = {"color": color, "ms": 3, "label": SOLVED[code], "rasterized": True}
                    axes.plot(x[rows], table[name][rows], "x", **marks)
            if len(axes.lines) > 1 + (smooth is not None and name != names[0]):
                legend(axes)
            axes.set(ylabel=label(plant, name), ylim=(settled.min() - margin, settled.max() + margin))
        axes.set(xlabel=time_label)


def draw_watch(page: Page, plant: Plant, name: str, table: dict[str, Floats]) -> None:
    """A parameter's wear and departure, with their limits, and shaded while an alarm stands."""
    x, time_label = _time(table["t"])
    kinds = [kind for kind in ("wear", "departure") if f"{name}.{kind}" in table]
    with page.figure(f"Change from the baseline: {name}", 0.5 + 1.7 * len(kinds)) as figure:
        for axes, kind in zip(
            figure.subplots(len(kinds), 1, sharex=True, squeeze=False)[:, 0], kinds, strict=True
        ):
            axes.plot(x, np.clip(table[f"{name}.{kind}"], -1e150, 1e150), color=BLUE, lw=1)
            axes.axvline(x[np.argmax(np.isfinite(table[f"{name}.wear"]))], color=GREY, label="baseline set")
            if limit := getattr(plant.file.parameters[name], f"{kind}_alarm"):
                limits = [limit] if kind == "wear" else [-limit, limit]
                axes.hlines(limits, x.min(), x.max(), color=ORANGE, ls="--", lw=1, label=f"{kind}_alarm")
                stands = spells(x, table[f"{name}.{kind}_alarm"])
                spans = [(start, (x[-1] if end is None else end) - start) for start, end in stands]
                shade: Any = {"color": RED, "alpha": 0.18, "lw": 0, "transform": axes.get_xaxis_transform()}
                axes.broken_barh(spans, (0, 1), label="alarm", **shade)
            axes.set(ylabel=f"{kind} (%)")
            legend(axes)
        axes.set(xlabel=time_label)


def draw_posterior(page: Page, plant: Plant, posterior: dict[str, Any]) -> None:
    with page.figure("Posterior", 2.4) as figure:
        for axes, (name, nodes) in zip(
            figure.subplots(1, len(posterior["over"]), squeeze=False)[0],
            posterior["over"].items(),
            strict=True,
        ):
            axes.bar(nodes, posterior["marginals"][name], 0.9 * np.diff(nodes).min(), color=BLUE)
            axes.set(xlabel=label(plant, name), ylabel="probability")


def draw_surface(page: Page, plant: Plant, surface: Surface, minima: list[dict[str, float]]) -> None:
    """Draw the cost over the first two searched parameters, minimised over any others."""
    names = list(surface.grid)[:2]
    grids, marks = (
        [surface.grid[name] for name in names],
        [[point[name] for point in minima] for name in names],
    )
    costs = {"the filter": surface.filter_cost, "the simulation": surface.simulation_cost}
    with page.figure("Search: mean error, in sensor noises", 3.4) as figure:
        for axes, (title, cost) in zip(figure.subplots(1, 2), costs.items(), strict=True):
            least = np.ma.masked_invalid(np.maximum(cost.min(axis=tuple(range(len(names), cost.ndim))), 1e-9))
            axes.set(title=f"of {title}", xlabel=label(plant, names[0]))
            if len(names) == 1:
                axes.plot(grids[0], least, ".-", color=BLUE)
                axes.plot(marks[0], np.interp(marks[0], grids[0], least), "*", color=ORANGE, ms=12)
            elif least.count():
                bar = figure.colorbar(
                    axes.pcolormesh(*grids, least.T, norm=LogNorm(), cmap="Blues_r", rasterized=True)
                )
                bar.ax.yaxis.set_major_formatter("{x:.3g}")
                bar.ax.yaxis.set_minor_formatter("{x:.3g}" if least.max() < 10 * least.min() else "")
                axes.plot(*marks, "*", color=ORANGE, mec="white", ms=14)
                axes.set(ylabel=label(plant, names[1]))


def draw_innovations(page: Page, name: str, before: Floats, after: Floats) -> None:
    with page.figure(f"Innovations of {name}, in their predicted standard deviations", 2.6) as figure:
        for axes, scaled, title in zip(
            figure.subplots(1, 2), (before, after), ("before", "after"), strict=True
        ):
            axes.axhspan(-1.96, 1.96, color=BLUE, alpha=0.18, lw=0)
            axes.plot(
                np.arange(len(scaled))[:: len(scaled) // MOST_POINTS + 1],
                scaled[:: len(scaled) // MOST_POINTS + 1],
                ".",
                ms=2,
                color="#1d2733",
                rasterized=True,
            )
            axes.set(title=f"{title}: 95% should lie in the band", xlabel="step")
