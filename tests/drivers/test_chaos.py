"""Every driver under faults at its server: a heartbeat with status 0 vouches for all that is written."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from mapest_drivers import writeback
from mapest_drivers.config import PROTOCOLS
from tests.drivers.rig import MAP, STALE, TICK, Rig

pytestmark = pytest.mark.slow
REFRESH = 15  # ticks, instead of the 8 s of real service
OLDEST = 2 * STALE + 6  # a stopped program is noticed after STALE, and a write takes a moment
FAULTS = ("wipe", "reload", "reads", "writes", "drop", "restart", "program", "daemon")
DECLINED = {"reload": {"read", "write"}, "reads": {"read"}, "writes": {"write"}}


def wrongs(protocol, folder, seed):
    chance, found, excused = random.Random(seed), [], -math.inf

    def check(held):
        if held and held["status"] == [0]:
            recent = rig.tick - held["level"][0] <= OLDEST
            if not (recent and held["gain_map"] == MAP) and rig.tick > excused:
                found.append(f"seed {seed}, {fault}, tick {rig.tick}: {held}")
        return held and held["status"] == [0] and held["gain_map"] == MAP

    with Rig(protocol, folder / str(seed)) as rig:
        fault, server = "start", rig.server
        rig.until(check)
        for fault in chance.sample(FAULTS, 4):
            server.decline(DECLINED.get(fault, set()))
            rig.running, rig.daemon.answering = fault != "program", fault != "daemon"
            if fault in ("drop", "restart"):
                server.drop()
            lasts = 0 if fault in ("wipe", "drop", "restart") else chance.randint(OLDEST + 4, OLDEST + 10)
            for _ in range(lasts):
                check(rig.turn())
            if fault in ("wipe", "reload", "restart"):
                server.wipe()
                if fault != "reload" or protocol == "mqtt":  # nothing tells the bridge of it
                    excused = rig.tick + REFRESH + 6
            server.decline(set())
            rig.running = rig.daemon.answering = True
            for _ in range(3):
                rig.until(check)
    return found


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_heartbeat_with_status_0_vouches_for_every_tag(protocol, tmp_path, monkeypatch):
    monkeypatch.setattr(writeback, "REFRESH", REFRESH * TICK)
    with ThreadPoolExecutor(5) as pool:
        assert list(pool.map(lambda seed: wrongs(protocol, tmp_path, seed), range(10))) == [[]] * 10
