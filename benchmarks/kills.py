"""A hundred kills of a real daemon that saves all the time, so that many of them fall within a save."""

import itertools
import random
import tempfile
from pathlib import Path

from benchmarks.report import at_most, machine, table
from mapest.client import Controller
from mapest_sim.pump import Pump
from tests.live import PATIENCE, Daemon

KILLS = 100


def faults_after_kills(daemon, kills):
    """How often each thing went wrong."""
    chance = random.Random(0)
    rows = ({name: row[name] for name in ("voltage", "gauge")} for row in Pump().rows())
    daemon.edit("nodes = 10", "nodes = 200").configure("save_every = 0.001").start()
    daemon.feed(itertools.islice(rows, 50))
    with Controller.from_file(daemon.path) as controller:
        controller.send("save", timeout=PATIENCE)
    restored, visits = [], [0]
    for _ in range(kills):
        daemon.feed(itertools.islice(rows, chance.randrange(200)))
        daemon.stop(kill=True)
        restored.append(daemon.start().status()["checkpoint"]["restored"])
        visits.append(sum(daemon.present_map()["visits"]))
    daemon.stop()
    return {
        "Starts without the newest checkpoint": sum(
            not str(file).endswith("pump.checkpoint") for file in restored
        ),
        "Starts that knew less than the one before": sum(b < a for a, b in itertools.pairwise(visits)),
        "Checkpoints found damaged": daemon.log.count("damaged"),
        "Partly written files left": len(list(daemon.folder.glob(".*partial"))),
    }


if __name__ == "__main__":
    machine()
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as live:
        faults = faults_after_kills(live, KILLS)
    rows = [(fault, *at_most(count, 0)) for fault, count in faults.items()]
    table(f"{KILLS} kills", ("Measure", "Result", "Target"), rows)
    raise SystemExit(any(faults.values()))
