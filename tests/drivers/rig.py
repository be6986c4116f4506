"""A real bridge and driver between a real server and a stand-in for the daemon.

Time is counted in ticks of the test's own loop, which a busy machine can only slow down. The gauge shows the
tick, and the stand-in returns it as the level. So the level in the device tells the age of its data.
"""

import queue
import threading
import time
from contextlib import suppress
from importlib import import_module

from mapest.protocol.messages import typed
from mapest_drivers.bridge import Bridge
from mapest_drivers.config import Config
from mapest_drivers.driver import driver_for
from tests.support import PUMP

TICK = 0.05  # seconds
STALE = 8  # ticks
MAP = [float(node) for node in range(1, 11)]
CHART = dict.fromkeys(["t", "unit", "interpolant", "over", "sd", "visits"]) | {"name": "gain", "values": MAP}


class Daemon:
    """The bridge's publisher and subscriber in one. It answers a bad sample as degraded."""

    def __init__(self):
        self.answering, self.sends_maps, self._level, self._out = True, True, 0.0, queue.SimpleQueue()

    def wait(self, _timeout):
        return True

    def send(self, values, t, seq, bad=()):
        if not self.answering:
            return
        self._level = values.get("gauge") or self._level
        status = "degraded" if bad or not values.get("gauge") else "ok"
        body = {"t": t, "seq": seq, "status": status, "values": {"level": self._level}, "sd": {}, "age": 0.0}
        self._out.put(typed("state", body))
        if self.sends_maps and seq % 4 == 0:
            self._out.put(typed("map", CHART))

    def receive(self, timeout):
        with suppress(queue.Empty):
            return self._out.get(timeout=max(timeout, 0))


class Rig:
    def __init__(self, protocol, folder, **options):
        folder.mkdir(exist_ok=True)
        self.server = import_module(f"tests.drivers.servers.{protocol}").Server(folder, **options)
        plant = PUMP.replace("step = 1.0", f"step = {TICK}")
        plant = plant.replace("[service]", f"[service]\nstale_after = {STALE * TICK}")
        (folder / "pump.toml").write_text(plant, encoding="utf-8")
        (folder / "bridge.toml").write_text(f'plant = "pump.toml"\n{self.server.toml}', encoding="utf-8")
        self.daemon, self.running, self.tick, self._beat = Daemon(), True, 0, 0
        self.server.show(5.0, 1.0, 0)
        self._bridge = Bridge(driver_for(Config(folder / "bridge.toml")), self.daemon, self.daemon, True)
        self._thread = threading.Thread(target=self._bridge.run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._bridge.running = False
        self._thread.join()
        self.server.close()

    def turn(self):
        """One tick. Gives what the device holds, if the heartbeat has advanced."""
        self.tick += 1
        if self.running:  # the PLC's program
            self._shown = 5.0, float(self.tick), self.tick
        self.server.show(*self._shown)
        time.sleep(TICK)
        held, before = self.server.held(), self._beat
        self._beat = held["heartbeat"][0]
        return held if self._beat not in (0, before) else None

    def until(self, condition):
        for _ in range(1200):
            if condition(held := self.turn()):
                return held
        raise AssertionError(f"it never happened; the device holds {self.server.held()}")

    def until_well(self):
        return self.until(lambda held: held and held["status"] == [0] and held["gain_map"] == MAP)

    def until_status(self, code):
        self.until(lambda _: self.server.held()["status"] == [code])

    def beats_within(self, ticks):
        return sum(bool(self.turn()) for _ in range(ticks))
