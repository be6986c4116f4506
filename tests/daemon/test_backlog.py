"""The samples' connection, with ZeroMQ's heartbeat and TCP's keepalive made impatient."""

import ctypes
import os
import socket
import struct
import sys

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from mapest.client import Controller, Publisher
from tests.live import PATIENCE
from tests.support import wait_for

pytestmark = pytest.mark.slow

SO_ATTACH_FILTER, BPF_RETURN = 26, 6
COUNT = 30_000


def counters(daemon):
    assert daemon.process.poll() is None, daemon.log
    with Controller.from_file(daemon.path) as control:
        return control.send("status", timeout=PATIENCE)["counters"]


@pytest.mark.parametrize("way", ["bind", "connect"])
def test_a_queue_that_stays_full_for_longer_than_a_heartbeat_loses_nothing(daemon, way):
    daemon.edit("samples = { bind", f"samples = {{ {way}").launch(faulty=True, env={"IMPATIENT": "1"})
    with Publisher.from_file(daemon.path, wait=PATIENCE) as source:
        for k in range(COUNT):
            source.send({"voltage": 777.0 if k == 0 else 5.0, "gauge": 0.1}, k, k)  # the first step hangs
        end = wait_for(lambda: ((now := counters(daemon))["received"] == COUNT or now["disconnects"]) and now)
    assert [end[name] for name in ("received", "lost", "dropped", "disconnects")] == [COUNT, 0, 0, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a socket filter")
def test_a_source_that_vanishes_without_a_word_is_disconnected(daemon):
    daemon.start(faulty=True, env={"IMPATIENT": "1"})
    with daemon.context.socket(zmq.XPUB) as source, source.get_monitor_socket(zmq.EVENT_CONNECTED) as events:
        source.connect(daemon.addresses["samples"])
        descriptor = int(recv_monitor_message(events)["value"])
        source.disable_monitor()
        assert source.poll(1000 * PATIENCE)
        # From here on this end drops every packet, as if its cable were pulled.
        program = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
        with socket.socket(fileno=os.dup(descriptor)) as end:
            end.setsockopt(
                socket.SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(program))
            )
        wait_for(lambda: counters(daemon)["disconnects"])
