"""A hundred kills of a real daemon that saves all the time, so that many of them fall within a save.
Commands go on until each kill, so that many fall within a write of the history too."""

import itertools
import random
import tempfile
import time
from pathlib import Path

import msgpack
import zmq

from benchmarks.report import at_most, machine, table
from mapest.client import Controller
from mapest.errors import MapestError
from mapest.history import read
from mapest_sim.pump import Pump
from tests.live import PATIENCE, Daemon

KILLS = 100


def command_until_the_kill(daemon, chance, numbers):
    """Returns the answered commands' names. Each has a number, which `save` ignores."""
    control, answered = daemon.socket(zmq.DEALER, "control", rcvtimeo=1000 * PATIENCE), []
    for name in map(str, itertools.islice(numbers, chance.randint(1, 5))):
        control.send(msgpack.packb({"command": "save", "name": name}))
        assert msgpack.unpackb(control.recv())["ok"]
        answered.append(name)
    for _ in range(20):  # whose answers nobody waits for
        control.send(msgpack.packb({"command": "save"}))
    time.sleep(chance.choice((0, 0.1)) * chance.random())
    daemon.stop(kill=True)
    return answered


def faults_after_kills(daemon, kills):
    """How often each thing went wrong."""
    chance = random.Random(0)
    rows = ({name: row[name] for name in ("voltage", "gauge")} for row in Pump().rows())
    daemon.edit("nodes = 10", "nodes = 200").configure("save_every = 0.001").start()
    daemon.feed(itertools.islice(rows, 50))
    with Controller.from_file(daemon.path) as controller:
        controller.send("save", timeout=PATIENCE)
    restored, visits = [], [0]
    numbers, answered, missing, unreadable = itertools.count(), set(), set(), 0
    for _ in range(kills):
        daemon.feed(itertools.islice(rows, chance.randrange(200)))
        answered.update(command_until_the_kill(daemon, chance, numbers))
        try:
            events = read(daemon.folder / "pump.checkpoint.history")["events"]
            missing |= answered - {event.get("name") for event in events}
        except MapestError:
            unreadable += 1
        restored.append(daemon.start().status()["checkpoint"]["restored"])
        visits.append(sum(daemon.present_map()["visits"]))
    daemon.stop()
    return {
        "Starts without the newest checkpoint": sum(
            not str(file).endswith("pump.checkpoint") for file in restored
        ),
        "Starts that knew less than the one before": sum(b < a for a, b in itertools.pairwise(visits)),
        "Histories that could not be read": unreadable,
        "Answered commands not in the history": len(missing),
        "Checkpoints or histories found damaged": daemon.log.count("damaged"),
        "Partly written files left": len(list(daemon.folder.glob(".*partial"))),
    }


if __name__ == "__main__":
    machine()
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as live:
        faults = faults_after_kills(live, KILLS)
    rows = [(fault, *at_most(count, 0)) for fault, count in faults.items()]
    table(f"{KILLS} kills", ("Measure", "Result", "Target"), rows)
    raise SystemExit(any(faults.values()))
