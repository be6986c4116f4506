"""The real daemon over loopback: latency beside an echo that takes the step, throughput, and memory."""

import itertools
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import zmq

from benchmarks.reference import pump_estimator, pump_log
from benchmarks.report import at_least, at_most, machine, table
from mapest.client import Controller
from mapest.plant import Plant
from mapest.support.shipped import shipped_file
from mapest_sim.sandbox import free_ports, on_free_ports

MORE = int(zmq.SNDMORE)
LOG = pump_log(samples=100_000)
ROWS = [
    {"voltage": u, "gauge": y} for u, y in zip(LOG["voltage"].tolist(), LOG["gauge"].tolist(), strict=True)
]


class Peer:
    """A process that answers samples, and our sockets to it."""

    def __init__(self, stack, command, samples, estimates):
        self.process = stack.enter_context(
            subprocess.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL)
        )
        stack.callback(self.process.terminate)
        self.estimates, self.counter, self._stack = estimates, itertools.count(), stack
        self.out, self.back = self.socket(zmq.PUB, samples, hwm=0), self.socket(zmq.SUB, estimates, hwm=0)
        self.back.subscribe(b"pump/state")
        for _ in range(600):
            self.send()
            if self.back.poll(100):
                break
        self.drain(200)

    def socket(self, kind, address, hwm):
        socket = self._stack.enter_context(zmq.Context.instance().socket(kind))
        socket.linger, socket.hwm, socket.rcvtimeo = 0, hwm, 10_000
        socket.connect(address)
        return socket

    def next_message(self):
        k = next(self.counter)
        return [b"pump/sample", msgpack.packb({"t": k, "seq": k, "values": ROWS[k % len(ROWS)]})]

    def send(self):
        self.out.send_multipart(self.next_message())

    def drain(self, timeout=0):
        count = 0
        while self.back.poll(timeout):
            self.back.recv_multipart()
            count += 1
        return count

    def round_trips(self, count):
        """The time of each round trip in microseconds, sending at 1 kHz."""
        start = time.perf_counter()
        for k in range(count):
            topic, body = self.next_message()
            time.sleep(max(0, start + k / 1000 - time.perf_counter()))
            began = time.perf_counter()
            self.out.send(topic, MORE)
            self.out.send(body)
            self.back.recv()
            self.back.recv()
            yield (time.perf_counter() - began) * 1e6

    def resident_mib(self):
        return resident_mib(self.process)


def resident_mib(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def start_daemon(stack, settings=""):
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "pump.toml")
    path.write_text(on_free_ports(shipped_file("pump").read_text()) + settings)
    service = Plant.load(path).service
    return Peer(
        stack, ["mapest", "serve", str(path)], service.samples.address, service.estimates.address
    ), path


def stall_a_subscriber(daemon):
    daemon.socket(zmq.SUB, daemon.estimates, hwm=1).subscribe(b"")
    for _ in range(100):  # fills every buffer on the way to it
        for _ in range(1000):
            daemon.send()
        daemon.drain(20)


def latency():
    for case in ("quiet", "two reloads and two checkpoints a second", "a stalled subscriber"):
        with ExitStack() as stack:
            addresses = [f"tcp://127.0.0.1:{port}" for port in free_ports(2)]
            echo = Peer(stack, ["benchmarks.echo", *addresses], *addresses)
            daemon, path = start_daemon(stack, "save_every = 0.5\n" if "reloads" in case else "")
            if "stalled" in case:
                stall_a_subscriber(daemon)
            ours, theirs = [], []
            for turn in range(30):
                theirs += echo.round_trips(500)
                if "reloads" in case:
                    path.write_text(path.read_text() + f"# edit {turn}\n")
                ours += daemon.round_trips(500)
            for share, target in ((50, 1.1), (99, 2)):
                mine, bare = np.percentile(ours, share), np.percentile(theirs, share)
                yield case, share, mine, bare, *at_most(mine / bare, target)


def load():
    with ExitStack() as stack:
        daemon, path = start_daemon(stack, "save_every = 5\n")
        answered, start = 0, time.perf_counter()
        for burst in range(60_000):
            time.sleep(max(0, start + burst / 1000 - time.perf_counter()))
            for _ in range(10):
                daemon.send()
            answered += daemon.drain()
        rate = 600_000 / (time.perf_counter() - start)
        yield "Samples a second, for a minute", *at_least(round(rate, -1), 10_000)
        yield "Of those, unanswered", *at_most(600_000 - answered - daemon.drain(1000), 0)
        before = daemon.resident_mib()
        for _ in range(10_000):
            for _ in range(100):
                daemon.send()
            for _ in range(100):
                daemon.back.recv_multipart()
        yield "Resident memory (MiB)", *at_most(daemon.resident_mib(), 200)
        yield "Its growth over a million more samples (MiB)", *at_most(daemon.resident_mib() - before, 1)
        with Controller.from_file(path) as controller:
            yield "Gaps in `seq`", *at_most(controller.send("status")["counters"]["lost"], 0)


def endurance():
    for method, aging in itertools.product(("dual", "joint"), (0, 0.003)):
        estimator = pump_estimator(method, aging=aging)
        for _ in range(100):
            estimator.run(LOG)
        n = len(estimator.plant.variables)
        matrices = estimator.method.work.belief.P[:n, :n], estimator.method.memory().covariance
        least = min(
            np.linalg.eigvalsh(m / np.sqrt(np.outer(m.diagonal(), m.diagonal())))[0] for m in matrices
        )
        assert least > 0, "a covariance is no longer positive definite"
        yield method, aging, least


if __name__ == "__main__":
    machine()
    table("Latency", ("Daemon", "Percentile", "µs", "Echo µs", "Ratio", "Target"), latency())
    table("Load", ("Measure", "Result", "Target"), load())
    table(
        "Ten million steps", ("Method", "`aging`", "Least eigenvalue of any correlation matrix"), endurance()
    )
