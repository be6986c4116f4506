"""The real daemon through ten million samples, with sensor faults, retunes, backlogs and kills.

Every round has a fault, a retune and a backlog, and ends with an audit of the daemon's counters. The kills
come in the first rounds. One process then serves all the others, which shows its memory.
"""

import argparse
import hashlib
import itertools
import math
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import msgpack
import numba
import numpy as np
import zmq

from benchmarks.daemon import MORE, resident_mib
from benchmarks.report import at_most, machine, table
from mapest import Estimator
from mapest.client import Controller
from mapest.plant import Plant
from mapest_sim.pump import AREA, GRAVITY, OUTLET, Pump, true_gain
from mapest_sim.scores import TRUE_CURVE, VOLTAGES, coverage, map_error
from tests.live import PATIENCE, Daemon

SEND, NOBLOCK = zmq.backend.Socket.send, int(zmq.NOBLOCK)  # these skip wrappers
ROUND = 100_000  # samples
WINDOW = 2000  # samples that may be unanswered, except in a backlog
QUEUE = 10_000  # samples that the source holds for a daemon that does not read; it discards the rest
KILLS = 10
FAULT = 1000  # samples
LONG_STALL = 20  # seconds of the first backlog, which is longer than any heartbeat's patience
FAULTS = (
    lambda reading, first, chance: math.nan,
    lambda reading, first, chance: first,
    lambda reading, first, chance: reading + 0.1,
    lambda reading, first, chance: reading + chance.gauss(0, 0.03),
    lambda reading, first, chance: 1e6 if chance.random() < 0.05 else reading,
)
TUNINGS = ("drift = 0.03 ", "drift = 0.01 ")


@numba.njit
def levels(level, inflows, kicks):
    result = np.empty(len(inflows) + 1)
    result[0] = level
    for k, inflow in enumerate(inflows):
        for _ in range(4):
            middle = level + (inflow - OUTLET * math.sqrt(2 * GRAVITY * level)) / AREA / 8
            level += (inflow - OUTLET * math.sqrt(2 * GRAVITY * middle)) / AREA / 4
        result[k + 1] = level = level + kicks[k]
    return result


def pump_rows(seed):
    """The reference pump's voltage and gauge, without end. `Pump` would be slower than the daemon."""
    chance, level = np.random.default_rng(seed), Pump.level
    while True:
        voltage = np.repeat(chance.uniform(2, 10, 1000), chance.integers(*Pump.hold, 1000, endpoint=True))
        kicks, errors = chance.normal(0, [Pump.process_noise, Pump.gauge_noise], (len(voltage), 2)).T
        path = levels(level, 1e-6 * true_gain(voltage) * voltage, kicks)
        level = path[-1]
        yield from zip(voltage.tolist(), (path[:-1] + errors).tolist(), strict=True)


class Source:
    """A simulated pump that numbers its samples, and keeps the books on them."""

    def __init__(self, daemon, seed):
        self.daemon, self.rows, self.chance = daemon, pump_rows(seed), random.Random(seed)
        self.sent, self.total, self.pack = 0, Counter(), msgpack.Packer().pack

    def start(self):
        daemon = self.daemon.launch()
        self.back = daemon.socket(zmq.SUB, "estimates")
        self.back.subscribe(b"pump/state")
        self.back.subscribe(b"pump/status")
        self.out = daemon.socket(zmq.XPUB, "samples", hwm=QUEUE, sndbuf=1 << 16)
        for socket in (self.back, self.out):  # a status, and the daemon's subscription
            assert socket.poll(1000 * PATIENCE), daemon.log
        self.control = Controller.from_file(daemon.path)
        daemon.sockets.append(self.control)
        self.first, self.last_answered, self.answered, self.lost = self.sent, self.sent - 1, 0, 0

    def command(self, word):
        return self.control.send(word, timeout=PATIENCE)

    def send(self, fault=None):
        voltage, gauge = next(self.rows)
        values = {"voltage": voltage, "gauge": fault(gauge) if fault else gauge}
        SEND(self.out, b"pump/sample", MORE)
        SEND(self.out, self.pack({"t": float(self.sent), "seq": self.sent, "values": values}))
        self.sent += 1
        return gauge

    def collect(self, timeout):
        """Take all answers that have come, and wait so many milliseconds for the first."""
        if not self.back.poll(timeout):
            return
        try:
            while True:
                topic, body = self.back.recv(NOBLOCK), self.back.recv()
                if topic == b"pump/state":
                    state = msgpack.unpackb(body)
                    assert self.last_answered < state["seq"] < self.sent, "an answer twice or out of order"
                    assert math.isfinite(sum(state["values"].values()) + sum(state["sd"].values())), state
                    self.last_answered, self.answered = state["seq"], self.answered + 1
        except zmq.Again:
            pass

    def wait(self, unanswered):
        """Until no more than so many are under way, or answers stop because the rest were discarded."""
        while self.sent - 1 - self.last_answered > unanswered:
            before, deadline = self.answered, time.monotonic() + 0.2
            while self.answered == before and time.monotonic() < deadline:
                time.sleep(0.01)  # waking for each answer would slow both sides
                self.collect(50)
            if self.answered == before:
                assert self.daemon.process.poll() is None, self.daemon.log
                return

    def stream(self, count, fault=None):
        for k in range(count):
            if k % 500 == 0:
                self.wait(WINDOW)
            self.send(fault)

    def break_gauge(self, fault):
        first = self.send()
        self.stream(FAULT, lambda reading: fault(reading, first, self.chance))
        self.total["faults"] += 1

    def retune(self, old, new):
        self.daemon.edit(old, new)
        self.command("reload")
        self.total["retunes"] += 1

    def backlog(self, count, seconds):
        self.daemon.suspend()
        for _ in range(count):
            self.send()
        time.sleep(seconds)
        self.daemon.process.send_signal(signal.SIGCONT)
        self.total["backlogs"] += 1

    def audit(self):
        """Once the newest sample is answered, each one before it must be answered or counted as lost."""
        deadline = time.monotonic() + PATIENCE
        while self.last_answered < self.sent - 1:
            assert time.monotonic() < deadline, self.daemon.log
            self.wait(0)
        status = self.command("status")
        assert status["config"]["sha256"] == hashlib.sha256(self.daemon.path.read_bytes()).hexdigest()
        counters = status["counters"]
        self.lost = counters["lost"]
        missing = self.sent - self.first - self.answered
        self.total["miscounted"] += abs(missing - self.lost) + abs(counters["received"] - self.answered)

    def kill(self):
        """Right after an audit, in the middle of a burst. The counters die with the process, so the source
        alone can count the burst's unanswered samples."""
        before = self.answered
        for _ in range(WINDOW):
            self.send()
        self.daemon.process.kill()
        self.daemon.process.wait()
        while self.back.poll(200):
            self.collect(0)
        in_flight = self.sent - 1 - self.last_answered
        self.total["miscounted"] += WINDOW - (self.answered - before) - in_flight
        self.total.update(kills=1, in_flight=in_flight)
        self.stop()
        self.start()
        assert self.command("status")["checkpoint"]["restored"], self.daemon.log

    def stop(self):
        self.total.update(answered=self.answered, lost=self.lost)
        return self.daemon.stop()


def saved_map(daemon):
    estimator = Estimator(Plant.load(daemon.path))
    estimator.restore(daemon.folder / "pump.checkpoint")
    chart = estimator.map("gain")
    return chart(VOLTAGES), chart.sd(VOLTAGES)


def miss_in_sd(values, sd):
    return float(np.sqrt(np.mean(((values - TRUE_CURVE) / sd) ** 2)))


def soak(daemon, rounds, seed, minutes):
    source, end = Source(daemon.configure("save_every = 1"), seed), time.monotonic() + 60 * minutes
    memory, misses, tunings = [], [], itertools.pairwise(itertools.cycle(TUNINGS))
    source.start()
    last_start = 0
    for turn in range(rounds):
        if turn and time.monotonic() > end:
            break
        if turn % 2 and turn < 2 * KILLS:
            source.kill()
            last_start = turn
        source.stream(ROUND // 5)
        source.break_gauge(FAULTS[turn % len(FAULTS)])
        source.stream(ROUND // 5)
        source.retune(*next(tunings))
        source.backlog(*((source.chance.randrange(ROUND // 5), 0) if turn else (2 * ROUND // 5, LONG_STALL)))
        source.stream((turn + 1) * ROUND - source.sent)
        source.audit()
        source.command("save")
        memory.append(resident_mib(daemon.process))
        misses.append(miss_in_sd(*saved_map(daemon)))
        print(
            f"{time.strftime('%X')} {source.sent:,} samples: {memory[-1]:.1f} MiB, {misses[-1]:.2f} sd off",
            file=sys.stderr,
        )
    assert source.stop() == 0, daemon.log
    total, (values, sd) = source.total, saved_map(daemon)
    events = ", ".join(str(total[key]) for key in ("faults", "retunes", "backlogs", "kills"))
    unexplained = source.sent - total["answered"] - total["lost"] - total["in_flight"]
    # A backlog leaves a few MiB for a while, so medians are compared. The first fifth is for warming up.
    life = memory[last_start:]
    fifth = len(life) // 5
    growth = np.median(life[-fifth:]) - np.median(life[fifth : 2 * fifth]) if fifth else 0.0
    later = (len(life) - 2 * fifth) * ROUND if fifth else 0
    return [
        ("Faults, retunes, backlogs, kills", events, ""),
        ("Samples sent", f"{source.sent:,}", ""),
        ("Answered", f"{total['answered']:,}", ""),
        ("Counted as `lost`", f"{total['lost']:,}", ""),
        ("In flight at a kill", f"{total['in_flight']:,}", ""),
        ("Unaccounted for", *at_most(abs(unexplained) + total["miscounted"], 0)),
        ("Resident memory, at most (MiB)", *at_most(max(memory), 200)),
        (f"Its growth over {later:,} samples (MiB)", *at_most(float(growth), 1)),
        ("Final map: error (%)", 100 * map_error(values), ""),
        ("Final map: coverage (%)", 100 * coverage(values, sd), ""),
        ("Final map: RMS error in sd", *at_most(miss_in_sd(values, sd), 2)),
        ("The same, after the worst round", *at_most(max(misses), 2)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100, help="of 100,000 samples each; at least 2")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=math.inf, help="after which no round is begun")
    options = parser.parse_args()
    if options.rounds < 2:
        parser.error("--rounds must be at least 2")
    machine()
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as live:
        results = soak(live, options.rounds, options.seed, options.minutes)
    table("Soak", ("Measure", "Result", "Target"), results)
    sys.exit(any("missed" in target for *_, target in results))
