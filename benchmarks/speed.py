"""Time per sample, beside other libraries in the same run."""

import time
from functools import partial
from itertools import islice

import numpy as np

from benchmarks import chain, delays, peers
from benchmarks.ordinary import build
from benchmarks.reference import pump_estimator, pump_log, variant
from benchmarks.report import at_least, at_most, machine, table
from benchmarks.timing import race
from mapest import Estimator
from mapest.plant import Plant
from mapest.support.shipped import shipped_file
from mapest_sim import examples
from mapest_sim.level_loop import held_rows
from mapest_sim.pump import Pump

LOG = pump_log(samples=50_000)
CUBIC = {"nodes": 3, "interpolant": "cubic"}


def run(method, nodes=10, samples=50_000, **gain):
    estimator = pump_estimator(method, nodes, drift=0.5 if method == "standard" else 0.03, **gain)
    log = {name: column[:samples] for name, column in LOG.items()}
    return lambda: estimator.run(log), samples


def step(nodes, samples=10_000):
    return stepping(pump_estimator("joint", nodes), samples)


def stepping(estimator, samples=10_000):
    take = estimator.step
    pairs = list(zip(LOG["voltage"][:samples].tolist(), LOG["gauge"].tolist(), strict=False))
    return lambda: [take({"voltage": u, "gauge": y}).values["level"] for u, y in pairs], samples


def peer(make, *arguments, samples=300):
    take = make(*arguments)
    pairs = list(zip(LOG["voltage"][:samples].tolist(), LOG["gauge"][1:].tolist(), strict=False))
    return lambda: [take(u, y) for u, y in pairs], samples


def against_peers():
    filterpy, turbo = partial(peer, peers.filterpy), partial(peer, peers.turbo_ckf, samples=2000)
    for work, ours, rival, theirs, target in (
        ("`run`, standard", partial(run, "standard"), "filterpy", partial(filterpy, 1, 0.5), 100),
        ("`run`, joint, 10 nodes", partial(run, "joint"), "filterpy", partial(filterpy, 10), 300),
        ("`step`, joint, 10 nodes", partial(step, 10), "turbo-ckf", partial(turbo, 10), 8),
        ("`step`, joint, 32 nodes", partial(step, 32), "turbo-ckf", partial(turbo, 32), 25),
    ):
        times = race({"ours": ours, "theirs": theirs}, 15)
        yield work, times["ours"], rival, times["theirs"], *at_least(times["theirs"] / times["ours"], target)


def in_a_loop(samples=4000):
    """The first few thousand steps of a loaded loop are those in which rivals are most often awake."""

    def log_of(load):
        rows = islice(held_rows(Pump(0, inflow=load), (0.1, 0.2, 0.3, 0.15), 500), samples)
        return np.array([(row["voltage"], row["gauge"]) for row in rows])

    def running(log):
        estimator = pump_estimator("joint")
        return lambda: estimator.run({"voltage": log[:, 0], "gauge": log[:, 1]}), samples

    def ours():
        take, pairs = pump_estimator("joint").step, loaded.tolist()
        return lambda: [take({"voltage": u, "gauge": y}).values["level"] for u, y in pairs], samples

    def theirs():
        take, pairs = peers.turbo_ckf(10, loaded=True), np.c_[loaded[:-1, 0], loaded[1:, 1]].tolist()
        return lambda: [take(u, y) for u, y in pairs], samples - 1

    calm, loaded = log_of(0), log_of(8)
    trials = {"calm": partial(running, calm), "loaded": partial(running, loaded), "ours": ours}
    times = race(trials | {"theirs": theirs}, 15)
    yield "`run`, over that without a load", times["loaded"], *at_most(times["loaded"] / times["calm"], 4)
    yield "turbo-ckf, over `step`", times["ours"], *at_least(times["theirs"] / times["ours"], 3)


def chains():
    for size in ((4, 2), (8, 4), (16, 16), (30, 30)):
        ours, theirs = partial(chain.ours, *size, 1000), partial(chain.turbo_ckf, *size, 300)
        times = race({"ours": ours, "theirs": theirs}, 15)
        yield "{} × {}".format(*size), *times.values(), *at_least(times["theirs"] / times["ours"], 4)


def against_standard():
    cases = {
        "dual, 10 linear nodes": (partial(run, "dual"), 1.3, 1.02),
        "joint, 10 linear nodes": (partial(run, "joint"), 1.3, 10.49),
        "dual, 3 cubic nodes": (partial(run, "dual", **CUBIC), None, 1.06),
        "joint, 3 cubic nodes": (partial(run, "joint", **CUBIC), None, 26.01),
    }
    times = race({"standard": partial(run, "standard")} | {name: case[0] for name, case in cases.items()}, 15)
    for name, (_, target, paper) in cases.items():
        ratio = times[name] / times["standard"]
        yield name, times[name], *(at_most(ratio, target) if target else (ratio, "")), str(paper)


def automatic_substeps():
    def trial(work, method, substeps):
        plant = variant("pump")
        options = plant.data["estimator"] | {"substeps": substeps}
        estimator = Estimator(Plant(plant.data | {"estimator": options}, plant.path, method))
        return stepping(estimator) if work == "step" else (partial(estimator.run, LOG), len(LOG["gauge"]))

    for work in ("step", "run"):
        for method in ("dual", "joint"):
            times = race({substeps: partial(trial, work, method, substeps) for substeps in ("auto", 1)}, 25)
            yield f"`{work}`, {method}", *times.values(), *at_most(times["auto"] / times[1], 1.1)


def delayed_sensor(rounds=31, samples=2000):
    def took(estimator, log, k):
        rows = {name: column[k * samples : (k + 1) * samples] for name, column in log.items()}
        began = time.thread_time()
        estimator.run(rows)
        return time.thread_time() - began

    logs = [pump_log(samples=rounds * samples, gauge_delay=seconds) for seconds in range(3)]
    for method in ("dual", "joint"):
        pumps = [delays.pump(method, "gauge", {"delay": seconds} if seconds else {}) for seconds in range(3)]
        times = np.array([[took(*pair, k) for pair in zip(pumps, logs, strict=True)] for k in range(rounds)])
        _, one, two = np.median(times / times[:, :1], axis=0)
        yield method, *at_most(one, 2), two


def derived(rounds=31, samples=2000):
    """The pump with one output, and with one feedforward, over the pump alone."""
    pump = shipped_file("pump").read_text(encoding="utf-8") + "[inputs.setpoint]\n"
    drive = 'input = "voltage"\nholds = "level"\nat = "setpoint"\nmin = 2\nmax = 10'
    texts = pump, pump + '[outputs.flow]\nvalue = "gain * voltage"', pump + "[feedforward.drive]\n" + drive
    log = pump_log(samples=samples)
    rows = [
        {"voltage": voltage, "gauge": gauge, "setpoint": 0.2 + 0.1 * (k // 500)}
        for k, (voltage, gauge) in enumerate(zip(log["voltage"].tolist(), log["gauge"].tolist(), strict=True))
    ]

    def took(step):
        began = time.thread_time()
        for row in rows:
            step(row)
        return time.thread_time() - began

    for method in ("dual", "joint"):
        steps = [build(text, method).step for text in texts]
        times = np.array([[took(step) for step in steps] for _ in range(rounds)])
        _, output, feedforward = np.median(times / times[:, :1], axis=0)
        yield method, *at_most(output, 1.15), *at_most(feedforward, 2)


def over_nodes():
    for method in ("dual", "joint"):
        for few in (10, 40):
            times = race({nodes: partial(run, method, nodes, 5000) for nodes in (few, 10 * few)}, 5)
            yield method, f"{few} to {10 * few}", *times.values(), *at_most(times[10 * few] / times[few], 100)


def other_methods():
    def trial(name, rows):
        log = list(islice(rows, 2000))
        arrays = {key: np.array([row[key] for row in log]) for key in log[0]}
        return lambda: (partial(Estimator.from_file(shipped_file(name)).run, arrays), len(log))

    times = race(
        {
            "standard": partial(run, "standard"),
            "bank, `reactions`: 441 points, 2 sensors": trial("reactions", examples.reactions(0, 1)),
            "parity, `actuator`: window of 12": trial("actuator", examples.actuator(0, 1)),
            "arx, `loop`: 4 coefficients": trial("loop", examples.loop(0, lambda: 0.05)),
        },
        3,
    )
    return [(name, took, took / times["standard"]) for name, took in times.items()][1:]


if __name__ == "__main__":
    machine()
    table(
        "Against other libraries", ("Work", "µs", "Peer", "Its µs", "Times faster", "Target"), against_peers()
    )
    table("A loop with a load", ("Work", "µs", "Times as long", "Target"), in_a_loop())
    table("A chain of tanks", ("States × sensors", "µs", "turbo-ckf µs", "Times faster", "Target"), chains())
    table(
        "Against the standard filter", ("`run`", "µs", "Times as long", "Target", "Paper"), against_standard()
    )
    table(
        "Automatic substeps",
        ("Work", 'µs with `"auto"`', "µs with 1", "Times as long", "Target"),
        automatic_substeps(),
    )
    table("A delayed sensor", ("`run`", "One step", "Target", "Two steps"), delayed_sensor())
    table("For the controller", ("`step`", "An output", "Target", "A feedforward", "Target"), derived())
    table("Ten times the nodes", ("Method", "Nodes", "µs", "µs", "Times as long", "Target"), over_nodes())
    table("Other methods", ("`run`", "µs", "Times the standard filter"), other_methods())
