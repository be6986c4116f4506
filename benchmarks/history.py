"""The history: its size after a simulated year, and what it costs the daemon."""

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


def write_year(path, names, maps, every=TREND.every):
    """What the daemon writes at any rate of samples, with a command each hour and a finding that comes and
    goes every ten minutes. Returns the most bytes on disk."""
    writer, chance, most = Writer(path), np.random.default_rng(0), 0
    for hour in np.arange(START, START + 365 * DAY, MAPS.every).tolist():
        times = np.arange(hour, hour + MAPS.every, every).tolist()
        for now, (values, sd) in zip(times, chance.random((len(times), 2, len(names))).tolist(), strict=True):
            values, sd = dict(zip(names, values, strict=True)), dict(zip(names, sd, strict=True))
            writer.point(now, values, sd, {names[-1]: values[names[0]]})
        writer.maps(hour, maps)
        writer.event(hour, "command", "froze gain", command="freeze", name="gain", client=None, ok=True)
        for k in range(12):
            found = {"code": "missing", "signal": "gauge", "value": None, "since": hour, "alarm": False}
            writer.event(hour + 300 * k, ("finding", "cleared")[k % 2], "sensor gauge is missing", **found)
        writer.commit()
        most = max(most, sum(file.stat().st_size for file in path.parent.iterdir()))
    writer.close()
    return most


def year():
    pump = pump_estimator("dual")
    pump.run(pump_log(samples=2500))
    pump.set_baseline()
    chance = np.random.default_rng(0)
    keys = "values", "sd", "visits", "baseline"
    large = [{"name": f"m{m}"} | {key: chance.random(64).tolist() for key in keys} for m in range(32)]
    for plant, names, maps, every in (
        ("The pump", ["level", "gain"], [describe(pump.map("gain"))], TREND.every),
        ("64 estimates, 2,048 nodes", [f"estimate{k}" for k in range(64)], large, 600),
    ):
        with tempfile.TemporaryDirectory() as folder:
            most = write_year(path := Path(folder, "plant.history"), names, maps, every)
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
    table("A year", ("Plant", "MB", "Target", "Maps kept", "Most days apart", "Seconds to read"), year())
    header = "Percentile", "µs without", "µs with", "Ratio of two without", "Ratio", "Target"
    table("Latency with a history", header, latency())
