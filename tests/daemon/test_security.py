import re
import time
from pathlib import Path

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from mapest import InputError
from mapest.client import Controller, Publisher
from tests.live import PATIENCE, Daemon
from tests.support import plant, wait_for

pytestmark = pytest.mark.slow

GOOD = {"voltage": 5.0, "gauge": 0.3}
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text(max_size=3) | st.integers(0, 9), inner, max_size=3)
    ),
    max_leaves=6,
)
NOT_A_NUMBER = JUNK.filter(lambda value: not isinstance(value, int | float | None))
BAD_BODIES = st.one_of(
    JUNK.map(msgpack.packb),
    st.binary(max_size=8),
    st.integers(1, 50_000).map(lambda depth: b"\x81\xa6values" + b"\x91" * depth + b"\x01"),
    st.integers(1, 30).map(lambda cut: msgpack.packb({"values": GOOD})[:-cut]),
    NOT_A_NUMBER.map(lambda junk: msgpack.packb({"values": {"gauge": junk}})),
    st.tuples(st.sampled_from(["t", "seq"]), NOT_A_NUMBER).map(
        lambda bad: msgpack.packb({"values": GOOD, bad[0]: bad[1]})
    ),
    st.just(msgpack.packb({"values": GOOD, "padding": "x" * 100_000})),
    st.just(b"\xdd\xff\xff\xff\xff"),
)
BAD_MESSAGES = BAD_BODIES.map(lambda body: [body]) | st.lists(
    st.just(msgpack.packb({"values": GOOD})), max_size=4
).filter(lambda frames: len(frames) != 1)


def test_malformed_messages_are_counted_and_never_stop_the_daemon(daemon):
    control, sent = daemon.start().socket(zmq.REQ, "control", rcvtimeo=1000 * PATIENCE), []

    @given(
        BAD_MESSAGES,
        st.dictionaries(st.sampled_from([*GOOD, "other"]), st.floats() | st.none()),
        st.floats(allow_nan=False, allow_infinity=False),
    )
    def exchange(frames, values, t):
        daemon.publisher.send_multipart([b"pump/sample", *frames])
        control.send_multipart(frames or [b""])
        assert msgpack.unpackb(control.recv_multipart()[-1])["ok"] is False
        sent.append(frames)
        state = daemon.ask(values, t)
        assert all(
            value - value == 0
            for value in [*state["values"].values(), *state["sd"].values(), state["t"], state["age"]]
        )

    began = time.monotonic()
    exchange()
    assert daemon.status(lambda status: status["counters"]["samples"] == len(sent))["counters"][
        "malformed"
    ] == 2 * len(sent)
    wait_for(lambda: daemon.log.count("dropped a malformed sample") >= 10)
    lines, minutes_begun = (
        daemon.log.count("dropped a malformed sample"),
        1 + (time.monotonic() - began) // 60,
    )
    assert lines <= 10 * minutes_begun


@pytest.mark.parametrize("role", ["bind", "connect"])
def test_the_daemon_receives_again_after_an_oversize_frame(daemon, role):
    daemon.edit("samples = { bind", f"samples = {{ {role}").launch()
    with (
        Publisher.from_file(daemon.path, wait=PATIENCE) as samples,
        Controller.from_file(daemon.path) as control,
    ):
        samples.send({"padding": "x" * 1_000_000})

        def counters():
            samples.send(GOOD)
            return control.send("status", timeout=PATIENCE)["counters"]

        assert wait_for(lambda: (now := counters())["samples"] and now)["disconnects"] == 1


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "eth0", "[::]"])
def test_listening_beyond_loopback_needs_curve_or_an_explicit_insecure(host):
    exposed = {"service__control": {"bind": f"tcp://{host}:5552"}}
    with pytest.raises(InputError, match=r"service\.control\.bind: .* is open to other machines"):
        plant(**exposed)
    with pytest.raises(InputError, match=r"service\.curve\.clients"):
        plant(**exposed, service__curve={"key": "daemon", "clients": []})
    with pytest.raises(InputError, match=r"service\.metrics"):
        plant(service__metrics=f"{host}:9550")
    assert plant(**exposed, service__insecure=True).service.insecure


@pytest.mark.parametrize("shared", ["tcp", "ipc", "checkpoint"])
def test_a_second_daemon_is_refused(daemon, tmp_path_factory, shared):
    folder = tmp_path_factory.mktemp("second")
    with Daemon(folder) as second:
        if shared == "checkpoint":
            second.edit('"pump.checkpoint"', f'"{daemon.folder}/pump.checkpoint"')
        else:
            if shared == "ipc":
                daemon.edit(plant(daemon.text).service.samples.address, f"ipc://{folder}/in")
            second.path.write_text(daemon.text, encoding="utf-8")
        daemon.start()
        assert second.launch().process.wait(PATIENCE) == 1
        assert "another daemon" in second.log
    assert daemon.ask(GOOD)["status"] == "ok"


def mebibytes(daemon, field):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) / 1024


@pytest.mark.parametrize(
    ("role", "kind", "copies"), [("samples", None, 1), ("control", zmq.DEALER, 1), ("estimates", zmq.XSUB, 2)]
)
def test_a_message_of_many_frames_is_held_by_libzmq_alone_and_its_memory_returned(daemon, role, kind, copies):
    daemon.start().ask(GOOD)
    Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")  # resets the peak
    before, size = mebibytes(daemon, "VmRSS"), 100
    sender = daemon.socket(kind, role) if kind else daemon.publisher
    sender.send_multipart([b"pump/sample", *[b"x" * (size << 10)] * 1024])
    if role != "estimates":
        daemon.status(lambda status: status["counters"]["malformed"] == 1)
    wait_for(lambda: mebibytes(daemon, "VmHWM") > before + 0.9 * size)
    wait_for(lambda: mebibytes(daemon, "VmRSS") < before + 0.1 * size)
    assert mebibytes(daemon, "VmHWM") < before + (copies + 0.3) * size
    assert daemon.ask(GOOD)["status"] == "ok"
