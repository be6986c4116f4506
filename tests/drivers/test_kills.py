"""Each chain under kills, stalls, declined writes and steps of the device's clock.

The bridge runs in a thread of the test, with its real driver. A tap on the driver declines writes, shifts the
stamps and keeps a record. Deadlines are counted in polls, so a busy machine cannot fail the test.
"""

import math
import random
import signal
import threading
import time

import pytest

from mapest.client import Publisher, Subscriber
from mapest_drivers.bridge import Bridge
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, driver_for
from tests.drivers.chain import Chain
from tests.support import wait_for

pytestmark = pytest.mark.slow
IN_FLIGHT = 0.5  # seconds for which a sample that was sent before a blow may still be on its way


class Tap:
    def __init__(self, driver):
        self.driver, self.tags, self.declined, self.shift = driver, {}, set(), 0.0
        self.stale_from, self.polls_while_untrue, self.wrongs = math.inf, 0, []

    def __getattr__(self, name):
        return getattr(self.driver, name)

    def read(self):
        readings = self.driver.read()
        untrue = (
            time.monotonic() > self.stale_from and self.tags["status"] < 2 and "status" not in self.declined
        )
        self.polls_while_untrue = self.polls_while_untrue + 1 if untrue else 0
        if self.polls_while_untrue > 2:
            self.wrongs.append("the status stayed usable")
        for reading in readings:
            reading.t += self.shift
        return readings

    def write(self, name, raw):
        if name in self.declined:
            raise Declined(f"write.{name}: declined")
        if time.monotonic() > self.stale_from and (name == "heartbeat" or (name == "status" and raw[0] < 2)):
            self.wrongs.append(f"{name} {raw} was written without an estimate")
        self.driver.write(name, raw)
        self.tags[name] = raw[0]


@pytest.mark.parametrize(("protocol", "seed"), [("modbus", 0), ("opcua", 1), ("mqtt", 2)])
def test_the_heartbeat_and_the_status_tell_the_truth(daemon, protocol, seed):
    chain, chance = Chain(daemon, protocol).start_device(), random.Random(seed)
    if protocol == "mqtt":
        chain.edit(
            "[write]", '[write]\nstatus.topic = "plant/status"\nheartbeat.topic = "plant/beat"'
        ).simulate()
    daemon.start()
    tap = Tap(driver_for(Config(chain.file)))
    plant = tap.config.plant

    def recovers():
        tap.stale_from, tap.declined, beats = math.inf, set(), tap.tags.get("heartbeat")
        wait_for(lambda: tap.tags.get("heartbeat") != beats and tap.tags["status"] < 2)

    def blow(victim, how):
        process = daemon.process if victim == "daemon" else chain.device
        tap.declined = {chance.choice(["status", "level", "heartbeat", "nothing"])}
        process.send_signal(how)
        tap.stale_from = time.monotonic() + plant.stale_after + IN_FLIGHT
        time.sleep(plant.stale_after + IN_FLIGHT + chance.uniform(0.2, 0.6))
        tap.declined = set()
        if victim == "daemon":
            wait_for(lambda: tap.tags["status"] >= 2)
            assert protocol == "mqtt" or chain.written()[1] >= 2
        tap.stale_from = math.inf
        if how == signal.SIGSTOP:
            process.send_signal(signal.SIGCONT)
        elif victim == "daemon":
            daemon.stop(kill=True)
            daemon.launch()
        else:
            chain.start_device()

    with (
        Subscriber.from_file(plant, topics=("state", "map", "status")) as heard,
        Publisher.from_file(plant) as sent,
    ):
        bridge = Bridge(tap, sent, heard)
        (thread := threading.Thread(target=bridge.run, daemon=True)).start()
        try:
            blows = [
                (victim, how) for victim in ("daemon", "device") for how in (signal.SIGKILL, signal.SIGSTOP)
            ]
            for victim, how in chance.sample(blows, len(blows)):
                recovers()
                tap.shift += chance.choice([-1, 1]) * chance.choice([0.2, 3, 3600])
                time.sleep(plant.stale_after)
                recovers()
                blow(victim, how)
            recovers()
        finally:
            bridge.running = False
            thread.join()
    assert tap.wrongs == []
