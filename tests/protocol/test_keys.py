import stat

import pytest
import zmq

from mapest import MapestError
from mapest.client import Controller, Publisher, Subscriber
from tests.live import PATIENCE
from tests.support import cli, wait_for

GOOD = {"voltage": 5.0, "gauge": 0.3}


def test_an_unlisted_key_can_neither_read_nor_write_nor_command(daemon):
    friend, stranger = daemon.folder / "friend", daemon.folder / "stranger"
    cli("keys", daemon.folder / "daemon", friend, stranger)
    assert stat.S_IMODE(friend.with_suffix(".key_secret").stat().st_mode) == 0o600
    assert "never replaced" in cli("keys", friend, status=2).stderr
    daemon.configure('curve = { key = "daemon", clients = ["friend.key"] }').launch()
    plain = daemon.socket(zmq.SUB, "estimates")
    plain.subscribe(b"")
    with (
        Subscriber.from_file(daemon.path, stranger, topics=["state", "status"]) as spy,
        Publisher.from_file(daemon.path, friend, wait=PATIENCE) as samples,
        Publisher.from_file(daemon.path, stranger, wait=0.5) as forger,
        Controller.from_file(daemon.path, stranger) as intruder,
        Subscriber.from_file(daemon.path, friend, topics="status") as statuses,
    ):
        forger.send(GOOD, t=0)
        with pytest.raises(MapestError, match="is your key among its clients"):
            intruder.send("freeze", timeout=0.5)
        samples.send(GOOD, t=1)
        status = next(status for status in statuses if status.body["t"] == 1)
        assert (status.counters["received"], status.body["frozen"]) == (1, [])
        assert spy.receive(0) is None
        assert not plain.poll(0)
    wait_for(lambda: "refused the client key" in daemon.log)
    assert "status:" in cli("ctl", daemon.path, "status", "--timeout", PATIENCE).stdout
