import signal

import pytest

from tests.drivers.chain import Chain, curve_error, next_payload, resident_kib
from tests.live import PATIENCE
from tests.support import wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("protocol", ["modbus", "opcua", "mqtt"])
def test_the_chain_learns_the_map_and_outlives_its_device(daemon, protocol):
    chain = Chain(daemon, protocol)
    daemon.start()
    chain.start_bridge().start_device()
    if protocol == "mqtt":
        chain.simulate()
    daemon.expect("map", lambda chart: curve_error(chart["values"]) < 0.015)
    wait_for(lambda: curve_error(chain.written()[3]) < 0.02)
    level, _, beats, _ = wait_for(lambda: (written := chain.written())[1] == 0 and written)
    assert 0.02 < level < 0.8  # the true level stays above 0.028 m
    wait_for(lambda: chain.written()[2] != beats)

    memory = []
    for trouble in ("kill", "stall", "kill", "stall"):
        chain.device.send_signal(signal.SIGKILL if trouble == "kill" else signal.SIGSTOP)
        chain.wait_until("stale")
        if trouble == "kill":
            chain.start_device()
        else:
            troubles = chain.log_path.read_text().count("trying again")
            wait_for(
                lambda seen=troubles: seen >= 10 or chain.log_path.read_text().count("trying again") > seen
            )
            chain.device.send_signal(signal.SIGCONT)
        chain.wait_until("ok")
        assert curve_error(daemon.present_map()["values"]) < 0.025
        memory.append(resident_kib(chain.bridge))
    assert memory[-1] - memory[1] < 1024

    chain.bridge.terminate()
    assert chain.bridge.wait(PATIENCE) == 0
    if protocol == "mqtt":
        assert next_payload(chain.port, "mapest/box1/pump/status", lambda body: body["status"] == "offline")
    else:
        assert chain.written()[1] == 2


@pytest.mark.parametrize("protocol", ["modbus", "s7", "enip"])
def test_when_the_daemon_dies_the_plc_sees_stale_and_a_stopped_heartbeat(daemon, protocol):
    chain = Chain(daemon, protocol).start_device().start_bridge()
    daemon.start()
    wait_for(lambda: chain.written()[2] > 10)
    daemon.stop(kill=True)
    written = wait_for(lambda: (written := chain.written())[1] == 2 and written)
    wait_for(lambda: "no daemon listens" in chain.log_path.read_text())
    assert chain.written()[:3] == written[:3]
    daemon.start()
    wait_for(lambda: chain.written()[1] == 0)
