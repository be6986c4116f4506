import json

import pytest

from tests.support import cli, wait_for


@pytest.mark.slow
def test_watch_shows_the_essentials_or_json_lines(daemon):
    assert "NO DAEMON" in cli("watch", daemon.path, "--count", 1).stdout
    daemon.configure("stale_after = 600").start().beside("sim", daemon.path, "--speed", 1000)
    daemon.status(lambda status: status["counters"]["samples"] > 1500)

    def screen_with_a_map():
        screen = cli("watch", daemon.path, "--count", 2).stdout
        return "gain (voltage 2 to 10)" in screen and "status:" in screen and screen

    screen = wait_for(screen_with_a_map)
    assert all(words in screen for words in ("status: ok", "10 of 10", "mL/s/V", "█"))
    assert all(words in screen for words in ("form: dual", "trust in gauge: first reading"))
    lines = [
        json.loads(line)
        for line in cli("watch", daemon.path, "--json", "--topic", "state", "--count", 3).stdout.splitlines()
    ]
    assert [(line["topic"], line["seq"] - lines[0]["seq"]) for line in lines] == [
        ("state", k) for k in range(3)
    ]
