"""The overview of many plants. Most tests publish made-up status messages in place of a daemon."""

import json
import subprocess
import threading
from contextlib import closing

import msgpack
import pytest
import zmq

from mapest.view.overview import judge
from mapest.view.site import Site
from mapest.view.terminal import describe_overview
from mapest_sim.sandbox import free_ports
from tests.browser import HOSTILE, TRAP, opened
from tests.live import Daemon
from tests.support import PUMP, cli, pump_log, rows_of, wait_for
from tests.view.test_dashboard import LEARNED, address_of, shows

LATE = {"code": "delay", "signal": "voltage", "value": 3.0, "text": "voltage acts 3 s late"}
TROUBLES = {
    "p007": {"status": "degraded", "reasons": ["sensor gauge is stuck"]},
    "p050": {"fit": "poor", "reasons": [LATE["text"]], "findings": [LATE]},
    "p100": {"status": "fault", "reasons": [TRAP]},
    "p120": {"reasons": ["gain is frozen"]},
    "p150": {"status": "stale", "reasons": ["no sample for 12 s"]},
    "p199": None,
}
URGENT = [
    ("typo.toml", "broken"),
    ("p199", "silent"),
    ("p100", "fault"),
    ("p150", "stale"),
    ("p050", "poor fit"),
    ("p007", "degraded"),
    ("p120", "notice"),
    ("p000", "ok"),
]


class StandIn:
    """Publishes a status for each plant in `statuses`, all on one endpoint."""

    def __init__(self, folder, dials=False):
        self.folder, self.statuses, self.subscriptions = folder, {}, set()
        self.messages = {}  # other bodies to publish, by their whole topic
        self.address, self._dials = f"tcp://127.0.0.1:{free_ports(1)[0]}", dials
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._publish)
        self._thread.start()

    def add(self, name, changes=(), file=None):
        """With `changes` None, the plant has a file but is silent."""
        endpoint = f'{"connect" if self._dials else "bind"} = "{self.address}"'
        text = PUMP.replace('"pump"', f'"{name}"').replace('bind = "tcp://127.0.0.1:5551"', endpoint)
        (path := self.folder / (file or f"{name}.toml")).write_text(text, encoding="utf-8")
        if changes is not None:
            self.statuses[name] = {"status": "ok", "fit": "good", "reasons": [], "findings": []} | dict(
                changes
            )
        return path

    def _publish(self):
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.linger = 0
            (socket.connect if self._dials else socket.bind)(self.address)
            while not self._stop.wait(0.2):
                while socket.poll(0):
                    event = socket.recv()
                    (self.subscriptions.add if event[0] else self.subscriptions.discard)(event[1:].decode())
                for name, status in list(self.statuses.items()):
                    socket.send_multipart([f"{name}/status".encode(), msgpack.packb(status)])
                for topic, body in list(self.messages.items()):
                    socket.send_multipart([topic.encode(), msgpack.packb(body)])

    def close(self):
        self._stop.set()
        self._thread.join()


@pytest.fixture
def plants(tmp_path):
    (tmp_path / "site").mkdir()
    with closing(StandIn(tmp_path / "site")) as stand_in:
        yield stand_in


def add_200(plants):
    for name in (f"p{k:03}" for k in range(200)):
        plants.add(name, TROUBLES.get(name, {}))
    (plants.folder / "typo.toml").write_text("name = ")


def conditions(site):
    site.listen(0.05)
    return [(row["name"], row["condition"]) for row in site.overview()["plants"]]


def test_of_200_plants_those_that_need_attention_come_first(plants):
    add_200(plants)
    with closing(Site([plants.folder])) as site:
        wait_for(lambda: conditions(site)[:8] == URGENT and site.overview()["counts"]["ok"] == 194)
        lines = describe_overview(site.overview(), (200, 24)).split("\n")
        narrow = describe_overview(site.overview(), (40, 24)).split("\n")
        assert plants.subscriptions == {f"p{k:03}/status" for k in range(200)}
    assert lines[0].startswith("201 plants: 1 broken, 1 silent, 1 fault")
    assert lines[6].split()[:3] == ["p050", "poor", "fit"]
    assert lines[6].endswith(LATE["text"])
    assert (lines[-2].strip(), len(lines), max(map(len, narrow))) == ("and 183 more", 22, 40)


def test_files_come_go_and_break_while_it_runs(plants, monkeypatch):
    with closing(Site([plants.folder])) as site:
        assert "no plant file" in describe_overview(site.overview())
        first, second = plants.add("a"), plants.add("b")
        plants.add("draft", file=".a.toml")
        wait_for(lambda: conditions(site) == [("a", "ok"), ("b", "ok")])
        second.write_text("[service")
        wait_for(lambda: conditions(site) == [("b", "broken"), ("a", "ok")])
        row = site.overview()["plants"][0]
        assert (row["status"], "not valid TOML" in row["reasons"][0]) == ("ok", True)
        plants.add("b")
        first.unlink()
        second.rename(plants.folder / "renamed.toml")
        wait_for(lambda: conditions(site) == [("a", "removed"), ("b", "ok")])
        assert "a.toml was removed (since " in describe_overview(site.overview())
        monkeypatch.setattr("mapest.view.site.LISTED_FOR", 0)
        wait_for(lambda: conditions(site) == [("b", "ok")] and plants.subscriptions == {"b/status"})


def test_files_may_have_endpoints_of_their_own_and_the_same_name(plants):
    with closing(StandIn(plants.folder, dials=True)) as other:
        files = plants.add("a"), other.add("a", {"status": "fault"}, "far.toml"), other.add("b")
        with closing(Site([*files, plants.folder])) as site:
            wait_for(lambda: conditions(site) == [("a", "fault"), ("a", "ok"), ("b", "ok")])


def test_a_copied_or_missing_file_is_shown_as_broken(plants):
    with closing(
        Site([plants.add("a"), plants.add("a", file="copy.toml"), plants.folder / "no.toml"])
    ) as site:
        copy, missing, _ = (row["reasons"][0] for row in site.overview()["plants"])
    assert "has the same name and endpoint as" in copy
    assert "cannot be read" in missing


def test_an_old_status_counts_as_silence():
    row = judge({"status": "ok", "fit": "good", "reasons": []}, 12.0, None)
    assert (row["condition"], row["status"], row["reasons"]) == ("silent", None, ["no status for 12 s"])


def test_a_file_that_the_daemon_finds_broken_is_broken_and_its_mistake_is_told_once():
    text = "/site/a.toml: step: is missing"
    status = {"status": "fault", "reasons": [text], "findings": [{"code": "broken", "text": text}]}
    assert judge(status, 0.0, None)["condition"] == "broken"
    assert judge(status, 0.0, "a.toml: step: is missing")["reasons"] == ["a.toml: step: is missing"]


def test_a_plants_other_topics_are_taken_only_while_it_is_looked_at(plants, monkeypatch):
    path = plants.add("a")
    with closing(Site([plants.folder])) as site:
        assert site.snapshot("other.toml") is None
        assert site.snapshot(str(path))["name"] == "a"
        wait_for(lambda: conditions(site) and "a/state" in plants.subscriptions)
        monkeypatch.setattr("mapest.view.site.KEEP_FOR", 0)
        wait_for(lambda: conditions(site) and plants.subscriptions == {"a/status"})


def test_watch_shows_the_overview_or_json_lines_with_the_plants_name(plants):
    files = plants.add("a"), plants.add("b", {"status": "fault", "reasons": ["clear\x1b[2J\nthe screen"]})
    wait_for(lambda: "clear?[2J?the screen\n  a " in cli("watch", *files, "--count", 1).stdout)
    lines = map(json.loads, cli("watch", plants.folder, "--json", "--count", 6).stdout.splitlines())
    assert {(line["plant"], line["topic"], line["status"]) for line in lines} == {
        ("a", "status", "ok"),
        ("b", "status", "fault"),
    }


def site_dashboard(daemon, *paths):
    return address_of(daemon.beside("dashboard", *paths, "--port", 0, stdout=subprocess.PIPE, text=True))


@pytest.mark.slow
def test_the_page_ranks_200_plants_and_leads_to_each(daemon, plants, tmp_path):
    add_200(plants)
    daemon.configure("stale_after = 600").start().feed(rows_of(pump_log(samples=300)))
    with opened(site_dashboard(daemon, plants.folder, daemon.path)) as page:
        shows(page, "h1", "202 plants")
        cells = (
            "[...document.querySelectorAll('#plants tr')].map((r) => [0, 1].map((k) => r.cells[k].innerText))"
        )
        wait_for(lambda: list(map(tuple, page.evaluate(cells)[:8])) == URGENT)
        shows(page, "#plants tr", TRAP)
        page.screenshot(path=tmp_path / "overview.png")

        page.get_by_role("link", name="pump", exact=True).click()
        shows(page, "#facts", "Method")
        wait_for(lambda: max(page.evaluate(LEARNED) or [0]) > 15.5)
        page.get_by_role("link", name="All plants").click()

        (plants.folder / "typo.toml").unlink()
        shows(page, "h1", "201 plants")
        daemon.stop()
        shows(page, "#plants tr:nth-child(2)", "no status for")
        daemon.helpers[0].terminate()
        shows(page, "#gone", "does not answer")


@pytest.mark.slow
def test_markup_in_a_name_or_a_file_name_stays_text_on_a_narrow_screen(plants, tmp_path):
    (plants.folder / "<b>#&.toml").write_text(f'"{TRAP}" = 1')
    with Daemon(plants.folder) as daemon:
        daemon.path = daemon.path.rename(plants.folder / "<img src=x> #?&+ü.toml")
        daemon.write(HOSTILE).start()
        with opened(site_dashboard(daemon, plants.folder), width=390) as page:
            shows(page, "#plants a", TRAP)
            shows(page, "#plants span", "<b>#&.toml")
            assert page.locator("body script, body img, body b").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            page.screenshot(path=tmp_path / "narrow.png")
            page.locator("#plants a").click()
            shows(page, "h1", TRAP)
            daemon.path.unlink()
            shows(page, "#gone", "file is gone")
