"""The bridge as a service."""

import os
import shutil
import socket

import pytest

from tests.drivers.chain import DEFAULT_PORTS, Chain
from tests.replays import FIXTURES
from tests.support import cli, wait_for


def test_systemd_hears_that_it_is_ready_and_alive_while_its_device_is_away(daemon):
    address = str(daemon.folder / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
        bridge = daemon.beside("bridge", Chain(daemon, "modbus").file, env=environment)
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        bridge.terminate()
        assert b"STOPPING=1" in iter(lambda: systemd.recv(100), None)
    assert bridge.wait(120) == 0


def test_several_files_of_which_none_can_be_used_are_refused(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text("plant = 3")
    assert "none of the bridge files" in cli("bridge", tmp_path / "a", tmp_path / "b", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua", "mqtt"])
def test_the_bridge_files_of_the_first_release_work_unchanged(daemon, protocol):
    chain = Chain(daemon, protocol)
    shutil.copy(FIXTURES / f"first_bridge_{protocol}.toml", chain.file)
    chain.edit("pump.toml", "plant.toml").edit(DEFAULT_PORTS[protocol], str(chain.port))
    daemon.start()
    chain.start_device().start_bridge()
    if protocol == "mqtt":
        chain.simulate()
    wait_for(lambda: (written := chain.written())[1] == 0 and written[2] > 0 and 0.02 < written[0] < 0.8)
