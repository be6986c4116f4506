"""Scores on the measured logs of docs/data.md."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from benchmarks.reference import variant
from mapest import Estimator
from mapest.memory.memory import Memory
from mapest.offline.fit.identify import identify
from mapest.offline.fit.predict import free_run, score
from mapest.offline.fit.refine import Problem, memory_of
from mapest.offline.fit.rewrite import changed
from mapest.offline.logs import Batch, Log, LogOptions
from mapest.plant import Plant

ENGINE_TRIPS = "2018-02-23_Seat_Leon_S_RT_Normal.csv", "2017-07-27_Seat_Leon_KA_KA_Normal.csv"
SMOOTHINGS = (0.3, 1, 3, 10, 30, 100)
FOLDS = 4


def learn(plant: Plant, log: Batch) -> Estimator:
    estimator = Estimator(plant)
    estimator.run(log.values, log.t)
    return estimator


def free_run_error(plant: Plant, training: Batch, test: Batch) -> float:
    run = free_run(plant, learn(plant, training).method.memory(), test)
    (sensor,) = score(plant, run).values()
    return sensor["rmse"]


def two_tanks(data: Path, method: str) -> float:
    plant = variant("two_tanks", method)
    log = Log(data / "two_tanks/Tank2.csv", plant).whole()
    return free_run_error(plant, log[:3750], log[3750:])


def battery(data: Path, method: str, cycle: str = "cycle1") -> float:
    """RMS distance in mV from the rest voltages of the pulse test, where those can be trusted."""
    plant = variant("battery", method)
    chart = learn(plant, Log(data / f"battery/{cycle}_25C_1s.csv", plant).whole()).map("ocv")
    pulses = np.genfromtxt(data / "battery/hppc_pulses_25C_derived.csv", delimiter=",", names=True)
    truth = pulses[(np.abs(pulses["current_A"] + 1.45) < 0.1) & (pulses["ah_before"] > -2.25)]
    return 1e3 * float(np.sqrt(np.mean((chart(truth["ah_before"]) - truth["rest_voltage_V"]) ** 2)))


def valve_tank(data: Path) -> dict[str, float]:
    """Free-run errors in mm on the test record. The smoothing is chosen on the training record alone."""
    plant = variant("valve_tank")
    training, test = (
        Log(data / f"valve_tank/raw_{name}_set.csv", plant).whole() for name in ("training", "test")
    )

    def error(learned: Batch, tried: Batch, **flow: Any) -> float:
        return plant.equations.constants["span"] * free_run_error(
            variant("valve_tank", flow=flow), learned, tried
        )

    def cross_validated(sd: float) -> list[float]:
        folds = np.arange(len(training)) * FOLDS // len(training)
        return [
            error(training[folds != fold], training[folds == fold], curvature_sd=sd) for fold in range(FOLDS)
        ]

    errors = {sd: np.array(cross_validated(sd)) for sd in SMOOTHINGS}
    best = min(SMOOTHINGS, key=lambda sd: errors[sd].mean())
    # The one-standard-error rule: the smoothest map that the folds cannot tell from the best.
    enough = errors[best].mean() + errors[best].std(ddof=1) / np.sqrt(FOLDS)
    chosen = min(sd for sd in SMOOTHINGS if errors[sd].mean() <= enough)
    return {
        "chosen curvature_sd": chosen,
        "smoothed map": error(training, test, curvature_sd=chosen),
        "map with the least cross-validation error": error(training, test, curvature_sd=best),
        "free map": error(training, test, curvature_sd=None),
        "affine curve": error(training, test, curvature_sd=None, over={"valve": [3.3, 3.8]}),
    }


def engine(data: Path) -> dict[str, float]:
    """Errors in g/s on the trip that was not learned from."""
    mapped, constant = variant("engine"), variant("engine", efficiency={"over": None, "curvature_sd": None})
    trips = [Log(data / "engine" / name, mapped).whole() for name in ENGINE_TRIPS]
    return {
        f"{name}, {direction}": free_run_error(plant, *ordered)
        for direction, ordered in (("2018 to 2017", trips), ("2017 to 2018", trips[::-1]))
        for name, plant in (("map", mapped), ("constant", constant))
    }


def fitted_error(plant: Plant, path: Path, learned: int, end: int | None = None) -> float:
    """Identify on the first `learned` rows, run free from row 0, and score the rows from there to `end`."""
    log = Log(path, plant).whole()[:end]
    plant = changed(plant, identify(plant, log[:learned], progress=lambda *_: None).changes())
    run = free_run(plant, Memory.prior(plant), log, settle=0)
    (sensor,) = score(plant, {name: column[learned:] for name, column in run.items()}).values()
    return sensor["rmse"]


def house(data: Path, rough: bool = False) -> float:
    """In K. The `rough` file keeps its parameters positive by bounds, not by `scale = "log"`."""
    bounds = {"outer_resistance": 1e-4, "inner_resistance": 1e-5, "wall_capacity": 1e5, "air_capacity": 1e4}
    keys = {name: {"scale": None, "min": low} for name, low in bounds.items()}
    keys["inner_resistance"]["sd"] = 0.002
    return fitted_error(variant("house", **keys if rough else {}), data / "house/log.csv", 160, 232)


def dryer(data: Path) -> float:
    """In V."""
    return fitted_error(variant("dryer"), data / "dryer/log.txt", 500)


def dryer_by_least_squares(data: Path) -> float:
    """The same score for an output-error model with two poles, one zero and three samples of delay."""
    u, y = np.loadtxt(data / "dryer/log.txt", skiprows=1).T

    def errors(q):
        return lfilter([0, 0, 0, *q[3:]], [1, *q[:2]], u - 5) + q[2] - y

    fit = least_squares(lambda q: errors(q)[20:500], [-1.2, 0.36, 5, 0.05, 0.05])
    return float(np.sqrt(np.mean(errors(fit.x)[500:] ** 2)))


def cascaded_tanks(data: Path) -> dict[str, float]:
    """Free-run errors in V on the validation record. BIC on the estimation record chooses the nodes."""
    path, fits = data / "cascaded_tanks/dataBenchmark.csv", {}
    for nodes in (1, 2, 3, 5, 7):
        over = {"lower": {"from": 2, "to": 10, "nodes": nodes}} if nodes > 1 else None
        plant = variant("cascaded_tanks", outlet={"over": over})
        fits[nodes] = identify(plant, Log(path, plant).whole(), progress=lambda *_: None)
    # Autocorrelated errors count as fewer independent readings.
    largest = fits[7]
    readings = len(largest.model.steps) / memory_of(
        Problem(largest.model, True).errors(largest.fit.unknowns)[0]
    )
    chosen = min(
        fits, key=lambda n: 2 * readings * np.log(fits[n].summary()["rmse"]["y"]) + n * np.log(readings)
    )

    def validated(nodes: int) -> float:
        plant = changed(fits[nodes].model.plant, fits[nodes].changes())
        log = Log(path, plant, LogOptions(columns={"u": "uVal", "y": "yVal"})).whole()
        return score(plant, free_run(plant, Memory.prior(plant), log, settle=50))["y"]["rmse"]

    return {"chosen nodes": chosen, "map": validated(chosen), "no map": validated(1)}
