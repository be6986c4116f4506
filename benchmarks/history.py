"""The history: its size after a simulated year, and what it costs the daemon."""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.daemon import start_daemon
from benchmarks.reference import pump_estimator, pump_log
from benchmarks.report import at_most, machine, table
from mapest.history import Writer, read
from mapest.history.layout import MAPS, TREND
from mapest.maps.map import describe

START, DAY = 1.8e9, 86400
END = START + 365 * DAY


def moments(series, every_row):
    """When the daemon writes. Short of `every_row`, those rows are skipped that would be thinned out long
    before the year ends."""
    times = np.arange(START, END, series.every)
    reach = np.maximum((END - times) / (4 * series.rows * series.every), 1)
    return times if every_row else times[times // series.every % 2 ** np.floor(np.log2(reach)) == 0]


def write_year(path, names, maps, every_row):
    """What the daemon writes at any rate of samples, with a command each hour and a finding that comes and
    goes every ten minutes. Returns the most bytes on disk."""
    writer, chance, most = Writer(path), np.random.default_rng(0), 0
    points, snapshots = moments(TREND, every_row), set(moments(MAPS, every_row).tolist())
    for hour in np.arange(START, END, 3600).tolist():
        times = points[slice(*np.searchsorted(points, (hour, hour + 3600)))].tolist()
        for now, (values, sd) in zip(times, chance.random((len(times), 2, len(names))).tolist(), strict=True):
            values, sd = dict(zip(names, values, strict=True)), dict(zip(names, sd, strict=True))
            writer.point(now, values, sd, {names[-1]: values[names[0]]})
        if hour in snapshots:
            writer.maps(hour, maps)
        writer.event(hour, "command", "froze gain", command="freeze", name="gain", client=None, ok=True)
        for k in range(12):
            found = {"code": "missing", "signal": "gauge", "value": None, "since": hour, "alarm": False}
            writer.event(hour + 300 * k, ("finding", "cleared")[k % 2], "sensor gauge is missing", **found)
        if hour % (DAY / 2) == 0:
            writer.commit()
            most = max(most, sum(file.stat().st_size for file in path.parent.iterdir()))
    writer.close()
    return most


def year(every_row=False):
    pump = pump_estimator("dual")
    pump.run(pump_log(samples=2500))
    pump.set_baseline()
    chance = np.random.default_rng(0)
    keys = "values", "sd", "visits", "baseline"
    large = [{"name": f"m{m}"} | {key: chance.random(64).tolist() for key in keys} for m in range(32)]
    for plant, names, maps in (
        ("The pump", ["level", "gain"], [describe(pump.map("gain"))]),
        ("64 estimates, 2,048 nodes", [f"estimate{k}" for k in range(64)], large),
    ):
        with tempfile.TemporaryDirectory() as folder:
            most = write_year(path := Path(folder, "plant.history"), names, maps, every_row)
            began = time.perf_counter()
            found = read(path, events=200, points=2000)
            seconds = time.perf_counter() - began
        times = [snapshot["time"] for snapshot in found["maps"][maps[0]["name"]]]
        yield plant, *at_most(most / 1e6, 50), len(times), float(np.diff(times).max() / DAY), seconds


def latency(turns=120):
    """Each turn is half a second. A second daemon without a history shows how far two alike differ."""
    with ExitStack() as stack:
        settings = "history = false\n", "history = false\n", ""
        daemons = [start_daemon(stack, setting)[0] for setting in settings]
        trips = np.empty((3, turns, 500))
        for turn in range(turns):
            for k in np.roll(range(3), turn):
                trips[k, turn] = list(daemons[k].round_trips(500))
    for share in (50, 99):
        without, twin, kept = np.percentile(trips, share, axis=2)
        ratio, noise = float(np.median(kept / without)), float(np.median(twin / without))
        yield share, float(np.median(without)), float(np.median(kept)), noise, *at_most(ratio, 1.1)


if __name__ == "__main__":
    machine()
    table(
        "A year",
        ("Plant", "MB", "Target", "Maps kept", "Most days apart", "Seconds to read"),
        year("--every-row" in sys.argv),
    )
    header = "Percentile", "µs without", "µs with", "Ratio of two without", "Ratio", "Target"
    table("Latency with a history", header, latency())
