"""What `mapest tune` and `mapest commission` make of rough plant files, on rows that they never saw."""

import os
import sys
from pathlib import Path

import numpy as np

from benchmarks.measured import ENGINE_TRIPS, learn
from benchmarks.reference import pump_log, variant
from benchmarks.report import at_least, at_most, table
from mapest import Estimator
from mapest.offline.commission.commission import commission
from mapest.offline.commission.edits import edited
from mapest.offline.fit.predict import free_run, score
from mapest.offline.fit.rewrite import changed
from mapest.offline.fit.tune import tune
from mapest.offline.logs import Batch, Log, LogOptions
from mapest.offline.logs.several import joined
from mapest.plant import Plant
from mapest_sim.scores import VOLTAGES, map_error

METHODS = ("dual", "joint")
# The rows to learn from, the row at which the score ends, and the target.
ROUGH = {
    "chiller": (7000, None, 7.9),
    "pv_array": (3000, None, 730),
    "house": (160, 232, 0.55),
    "dryer": (500, None, 0.12),
}
SHIPPED = {
    "two_tanks": "two_tanks/Tank2.csv",
    "valve_tank": "valve_tank/raw_training_set.csv",
    "battery": "battery/cycle1_25C_1s.csv",
    "engine": f"engine/{ENGINE_TRIPS[0]}",
    "cascaded_tanks": "cascaded_tanks/dataBenchmark.csv",
    "house": "house/log.csv",
    "dryer": "dryer/log.txt",
}


def quiet(*_):
    pass


def changes(result):
    return "; ".join(trial.what for trial in result.trials if trial.kept) or "none"


def error_after(plant, memory, log, first):
    """The free run starts at row 0, and is scored from row `first` on. A solar array is scored by day."""
    run = free_run(plant, memory, log, settle=0)
    scored = run["t"] >= log.t[first] - plant.step / 2
    if "ghi" in log.values:
        scored &= np.interp(run["t"], log.t, log.values["ghi"]) > 0
    (sensor,) = score(plant, {name: column[scored] for name, column in run.items()}).values()
    return sensor["rmse"]


def rough_files(data):
    for name, (rows, end, target) in ROUGH.items():
        for method in METHODS if end is None and name != "dryer" else METHODS[:1]:
            plant = Plant.load(data / name / "first_guess.toml").with_method(method)
            if name == "dryer":
                plant = edited(
                    variant(name), {("inputs", "u", "delay"): None, ("parameters", "transport"): None}
                )
            log = Log(next((data / name).glob("log.*")), plant).whole()[:end]
            if plant.maps:
                tuned = changed(plant, tune(plant, log[:rows], quiet).changes())
                error = error_after(tuned, learn(tuned, log[:rows]).method.memory(), log, rows)
                yield f"{name}, {method}, `tune`", *at_most(error, target), ""
            result = commission(plant, log[:rows], quiet)
            error = error_after(result.plant, result.seed, log, rows)
            yield f"{name}, {method}, `commission`", *at_most(error, target), changes(result)


def cascaded_tanks(data):
    plant, path = variant("cascaded_tanks", outlet={"over": None}), data / SHIPPED["cascaded_tanks"]
    result = commission(plant, Log(path, plant).whole(), quiet)
    test = Log(path, plant, LogOptions(columns={"u": "uVal", "y": "yVal"})).whole()
    error = score(result.plant, free_run(result.plant, result.seed, test, settle=50))["y"]["rmse"]
    yield "cascaded tanks, `commission`", *at_most(error, 0.23), changes(result)


def silverbox(data):
    plant = Plant.load(data / "silverbox" / "first_guess.toml")
    train, test = (Log(data / "silverbox" / f"{name}.csv", plant).whole() for name in ("train", "test"))
    result = commission(plant, train, quiet, budget=90)
    error = score(result.plant, free_run(result.plant, result.seed, test, settle=50))["y"]["rmse"]
    yield "silverbox (mV), `commission --budget 90`", *at_most(1000 * error, 1.2), changes(result)


def dust_filter(data):
    plant = Plant.load(data / "dust_filter" / "first_guess.toml")
    train, test = (
        {f"run{n}": Log(data / "dust_filter" / f"run{n}.csv", plant).whole() for n in numbers}
        for numbers in ((2, 7, 10, 16), (3, 17, 22))
    )
    result = commission(plant, joined(plant, train), quiet)
    run = free_run(result.plant, result.seed, joined(plant, test), settle=10)
    yield "dust filter (Pa), four logs", *at_most(score(result.plant, run)["dp"]["rmse"], 34), changes(result)


def harm_of_tune(data):
    """At each of eight cuts, it tunes and learns on the rows before, and predicts the rest."""
    for name, file in SHIPPED.items():
        plant, ratios, changed_at = variant(name), [], 0
        log = Log(data / file, plant).whole()
        for cut in (np.linspace(0.3, 0.86, 8) * len(log)).astype(int):
            keys = tune(plant, log[:cut], quiet).changes()
            before, after = (
                error_after(each, learn(each, log[:cut]).method.memory(), log, cut)
                for each in (plant, changed(plant, keys))
            )
            ratios.append(after / before)
            changed_at += bool(keys)
        yield name, changed_at, *at_most(100 * (float(np.mean(ratios)) - 1), 3), 100 * (max(ratios) - 1)


def commissioned_pump(seed, rows, **flaws):
    log = pump_log(seed, rows, **flaws)
    batch = Batch(np.arange(float(rows)), {name: log[name] for name in ("voltage", "gauge")})
    return commission(variant("pump"), batch, quiet)


def flawed_pump():
    for seed in range(3):
        result = commissioned_pump(seed, 6000, input_delay=8, gauge_lag=4, gauge_noise=0.01)
        signals = result.plant.signals.values()
        delay, lag = (sum(getattr(signal, key) or 0.0 for signal in signals) for key in ("delay", "lag"))
        estimator = Estimator(result.plant)
        error = 100 * map_error(result.seed.map("gain", estimator.plant)(VOLTAGES))
        yield seed, delay, lag, *at_most(max(abs(delay - 8), abs(lag - 4)), 0.5), *at_most(error, 1)


def clean_pump():
    added = [changes(commissioned_pump(seed, 2500)) for seed in range(20)]
    yield *at_least(added.count("none"), 18), "; ".join(sorted(set(added) - {"none"}))


if __name__ == "__main__":
    chosen, scores = (
        sys.argv[1:] or ["pump", "rough", "smooth", "several", "tanks", "tune"],
        ("Log", "RMS error", "Target", "Kept"),
    )
    if "pump" in chosen:
        header = ("Seed", "Dead time", "Lag", "Worst miss (s)", "Target", "Map error %", "Target")
        table("8 s of dead time, a 4 s lag and five times the noise", header, flawed_pump())
        table("The clean pump", ("Seeds of 20 with no change", "Target", "Changes"), clean_pump())
    if not (folder := os.environ.get("MAPEST_DATA")):
        sys.exit("\nSet MAPEST_DATA for the measured plants (docs/data.md).")
    if "rough" in chosen:
        table("Rough files", scores, rough_files(Path(folder)))
    if "smooth" in chosen:
        table("A smooth input", scores, silverbox(Path(folder)))
    if "several" in chosen:
        table("Several logs", scores, dust_filter(Path(folder)))
    if "tanks" in chosen:
        table("A missing map", scores, cascaded_tanks(Path(folder)))
    if "tune" in chosen:
        table(
            "Harm from `tune`",
            ("Log", "Cuts with a change", "Error grows by %", "Target", "Worst"),
            harm_of_tune(Path(folder)),
        )
