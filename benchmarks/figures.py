"""Gentsch and King's Figures 2 and 3 on the reference scenario, and the README's picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.reference import pump_estimator, pump_log
from mapest_sim.scores import TRUE_CURVE, VOLTAGES

COLOURS = {"dual": "#1f6fb5", "joint": "#d9730d", "standard": "#8c8c8c"}
SCHEDULE = {"start": 3, "final": 0.003, "half_life": 200}
GAIN = "gain (mL/s/V)"


def draw_map(axes, chart, method):
    curve, band = chart(VOLTAGES), 1.96 * chart.sd(VOLTAGES)
    axes.fill_between(VOLTAGES, curve - band, curve + band, color=COLOURS[method], alpha=0.2, linewidth=0)
    axes.plot(VOLTAGES, curve, color=COLOURS[method], label=method)
    axes.plot(chart.over["voltage"], chart.values, "o", color=COLOURS[method], markersize=4)


def final_maps() -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    for axes, (nodes, interpolant) in zip(
        figure.subplots(1, 2, sharey=True), ((10, "linear"), (3, "cubic")), strict=True
    ):
        for method in ("dual", "joint"):
            estimator = pump_estimator(method, nodes, interpolant=interpolant)
            estimator.run(pump_log())
            draw_map(axes, estimator.map("gain"), method)
        axes.plot(VOLTAGES, TRUE_CURVE, "k--", linewidth=1, label="truth")
        axes.set(title=f"{nodes} {interpolant} nodes", xlabel="voltage (V)")
    figure.axes[0].set_ylabel(GAIN)
    figure.axes[0].legend(frameon=False)
    return figure


def tracking() -> Figure:
    figure, log = Figure((9, 5.2), layout="constrained"), pump_log()
    gain, drift, voltage = figure.subplots(3, 1, sharex=True, height_ratios=(3, 1, 1))
    for method in ("standard", "dual"):
        gain.plot(
            pump_estimator(method, drift=SCHEDULE).run(log)["gain"],
            ".",
            color=COLOURS[method],
            markersize=2,
            label=method,
        )
    gain.plot(log["true_gain"], "k--", linewidth=0.7, label="truth")
    gain.set(ylabel=GAIN, ylim=(9, 25))
    gain.legend(frameon=False, ncols=3, markerscale=4)
    decay = 0.5 ** (np.arange(len(log["voltage"])) / SCHEDULE["half_life"])
    drift.semilogy(SCHEDULE["final"] + (SCHEDULE["start"] - SCHEDULE["final"]) * decay, "k")
    drift.set(ylabel="drift")
    voltage.plot(log["voltage"], "k", linewidth=1)
    voltage.set(ylabel="voltage (V)", xlabel="sample")
    return figure


def learning() -> Figure:
    figure, estimator, log, done = (
        Figure((9, 2.4), layout="constrained"),
        pump_estimator("dual"),
        pump_log(),
        0,
    )
    for axes, samples in zip(figure.subplots(1, 4, sharey=True), (0, 100, 400, 2500), strict=True):
        estimator.run({name: column[done:samples] for name, column in log.items()})
        draw_map(axes, estimator.map("gain"), "dual")
        axes.plot(VOLTAGES, TRUE_CURVE, "k--", linewidth=1)
        axes.set(
            title=f"after {samples:,} samples" if samples else "first guess",
            xlabel="voltage (V)",
            ylim=(10, 23),
        )
        axes.spines[["top", "right"]].set_visible(False)
        done = samples
    figure.axes[0].set_ylabel(GAIN)
    return figure


def draw_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (learning, final_maps, tracking):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=110, metadata={"Software": None})
