"""Many plants in one daemon. The tests share a daemon, to whose folder each adds the plants that it needs."""

import re
import socket
import subprocess
import sys
import tomllib
import urllib.request
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgpack
import pytest
import zmq

from mapest.client import Controller, Publisher, Subscriber
from mapest.errors import InputError, MapestError
from mapest.view.site import Site as Overview
from mapest_sim.sandbox import free_ports, on_free_ports
from tests.live import PATIENCE, PUMP
from tests.support import CONFIG, cli, cli_json, pump_estimator, pump_log, rows_of, wait_for

pytestmark = pytest.mark.slow

ROWS = rows_of(pump_log(samples=100))


def found(status, code):
    return next((finding["text"] for finding in status["findings"] if finding["code"] == code), None)


class Site:
    def __init__(self, folder):
        self.folder, self.metrics = folder, f"127.0.0.1:{free_ports(1)[0]}"
        self.shared = on_free_ports(PUMP) + f'metrics = "{self.metrics}"\n'
        self.log = folder / "daemon.log"

    @contextmanager
    def serving(self, *sources):
        command = [sys.executable, Path(__file__).with_name("faulty.py"), "serve", *sources]
        with self.log.open("a") as log, subprocess.Popen(command, stderr=log) as self.process:
            try:
                yield self
            finally:
                self.process.terminate()

    def path(self, name):
        return self.folder / f"{name}.toml"

    def write(self, name, text=None, file=None):
        text = (text or self.shared).replace('"pump"', f'"{name}"')
        self.path(file or name).write_text(
            text.replace("pump.check", f"{file or name}.check"), encoding="utf-8"
        )

    def add(self, name, text=None):
        self.write(name, text)
        return self.running(name)

    def status(self, name, condition):
        with Subscriber.from_file(self.path(name), topics="status") as statuses:
            return wait_for(lambda: (got := statuses.receive(0.1)) and condition(got.body) and got.body)

    def running(self, name):
        return self.status(name, lambda status: status["method"])

    def feed(self, name, rows, start=0):
        with (
            Subscriber.from_file(self.path(name), topics=("state", "status")) as back,
            Publisher.from_file(self.path(name), wait=PATIENCE) as out,
        ):
            assert back.receive(PATIENCE)
            for t, row in enumerate(rows, start):
                out.send(row, t, t)
            messages = iter(lambda: back.receive(PATIENCE), None)
            return [next(m for m in messages if m.topic == "state") for _ in rows]

    def command(self, name, *words):
        with Controller.from_file(self.path(name)) as controller:
            return controller.send(*words, timeout=PATIENCE)

    @contextmanager
    def socket(self, kind, role):
        with zmq.Context.instance().socket(kind) as opened:
            opened.linger, opened.hwm, opened.rcvtimeo = 0, 0, 1000 * PATIENCE
            opened.connect(tomllib.loads(self.shared)["service"][role]["bind"])
            yield opened

    def scrape(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.metrics}/metrics") as reply:
            return reply.read().decode()

    def still_answers(self):
        start = self.command("steady", "status")["counters"]["samples"]
        return [state.seq for state in self.feed("steady", ROWS[:3], start)] == [*range(start, start + 3)]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    site.write("steady")
    site.write("typo", site.shared.replace("noise = 2e-3", "nosie = 2e-3"))
    site.path("junk").write_bytes(b"\x00 = [")
    site.path("bridge").write_bytes((CONFIG / "bridge_mqtt.toml").read_bytes())
    with site.serving(site.folder):
        site.running("steady")
        yield site
    assert site.process.returncode == 0


def test_plants_on_shared_sockets_keep_their_own_estimates_commands_and_tuning(site):
    site.add("a"), site.add("a2"), site.add("own", on_free_ports(PUMP))
    for name, rows in (("a", ROWS[:50]), ("a2", ROWS[50:]), ("own", ROWS[20:40])):
        library = pump_estimator()
        assert [state.values for state in site.feed(name, rows)] == [library.step(row).values for row in rows]
    cli("ctl", site.path("a2"), "freeze")
    site.write("a", site.shared.replace("noise = 2e-3", "noise = 4e-3"))
    assert site.status("a", lambda status: status["config"]["reloads"])["frozen"] == []
    other = cli_json("ctl", site.path("a2"), "status")
    assert (other["frozen"], other["config"]["reloads"]) == (["gain"], 0)
    site.command("a", "save")
    assert [(site.folder / f"{name}.checkpoint").exists() for name in ("a", "own")] == [True, False]


@pytest.mark.parametrize(
    ("plant", "words"), [(None, '"plant" is needed'), ([], '"plant" is needed'), ("stedy", 'mean "steady"')]
)
def test_a_command_on_a_shared_socket_has_to_name_a_plant(site, plant, words):
    with site.socket(zmq.REQ, "control") as control:
        control.send(msgpack.packb({"command": "reset", "plant": plant}))
        reply = msgpack.unpackb(control.recv())
    assert (reply["ok"], reply["usage"]) == (False, True)
    assert words in reply["error"]


def test_a_bad_file_says_why_in_its_status_and_starts_once_it_is_mended(site):
    status, usual = site.status("typo", bool), site.running("steady")
    assert status["status"] == "fault"
    assert 'did you mean "noise"' in found(status, "broken")
    for part in (lambda body: body, *(lambda body, key=key: body[key] for key in ("counters", "checkpoint"))):
        assert part(status).keys() == part(usual).keys()
    assert "nosie" in cli("ctl", site.path("typo"), "status").stdout
    with pytest.raises(MapestError, match="not running"):
        site.command("typo", "freeze")
    with pytest.raises(InputError, match="nosie"):
        site.command("typo", "reload")
    site.write("typo")
    site.command("typo", "reload")
    assert site.feed("typo", ROWS[:1])[0].status == "ok"


def test_a_removed_plant_is_saved_and_resumes_when_its_file_returns(site):
    site.add("guest", on_free_ports(PUMP))
    learned, text = site.feed("guest", ROWS)[-1].sd["gain"], site.path("guest").read_text(encoding="utf-8")
    with Publisher.from_file(site.path("guest")) as out:
        site.path("guest").unlink()
        wait_for((site.folder / "guest.checkpoint").exists)
        assert site.still_answers()
        site.path("guest").write_text(text, encoding="utf-8")
        assert site.running("guest")["checkpoint"]["restored"].endswith("guest.checkpoint")
        assert out.wait(PATIENCE)
    assert site.feed("guest", ROWS[-1:])[0].sd["gain"] < 2 * learned


def test_an_exception_in_a_step_restarts_that_plant_alone(site):
    site.add("fragile")
    with (
        Subscriber.from_file(site.path("fragile"), topics="status") as statuses,
        Publisher.from_file(site.path("fragile"), wait=PATIENCE) as out,
    ):
        assert statuses.receive(PATIENCE)
        out.send({"voltage": 666})
        status = wait_for(lambda: (got := statuses.receive(1)) and got.status == "fault" and got.body)
    assert "ZeroDivisionError: out of the blue" in found(status, "broken")
    assert site.still_answers()
    site.running("fragile")
    assert site.feed("fragile", ROWS[:1])[0].status == "ok"


def test_a_second_file_with_a_name_waits_until_the_first_has_gone(site):
    site.add("twin")
    site.write("twin", file="copy")
    assert "copy.toml" in found(site.status("twin", lambda status: found(status, "duplicate")), "duplicate")
    site.path("twin").unlink()
    site.status("copy", lambda status: status["method"] and status["config"]["path"].endswith("copy.toml"))


def test_a_clash_of_checkpoints_roles_or_keys_is_named(site):
    cli("keys", site.folder / "daemon")
    own, shared = on_free_ports(PUMP), tomllib.loads(site.shared)["service"]

    def with_samples_at(role):
        return re.sub(r'(?<=samples = { bind = ")[^"]*', shared[role]["bind"], on_free_ports(PUMP))

    for name, text, words in (
        ("thief", own.replace("pump.checkpoint", "steady.checkpoint"), "is the checkpoint of"),
        ("crossed", with_samples_at("control"), "is the address for control"),
        (
            "secret",
            with_samples_at("samples") + 'curve = { key = "daemon", clients = ["daemon.key"] }',
            "curve",
        ),
    ):
        site.write(name, text)
        assert words in found(site.status(name, bool), "broken")
    assert site.still_answers()


def test_a_key_opens_only_the_plants_that_list_it(site):
    cli("keys", *(site.folder / name for name in ("server", "ann", "bob")))
    for name in ("ann", "bob"):
        site.add(name, on_free_ports(PUMP) + f'curve = {{ key = "server", clients = ["{name}.key"] }}')
    with Controller.from_file(site.path("ann"), site.folder / "ann") as friend:
        assert friend.send("status", timeout=PATIENCE)["ok"]
    with Controller.from_file(site.path("bob"), site.folder / "ann") as stranger:
        wait_for(lambda: "refused the client key" in site.log.read_text())
        with pytest.raises(MapestError, match="no answer"):
            stranger.send("status", timeout=0.2)


def test_a_plant_whose_port_is_in_use_starts_when_it_is_free(site):
    text = on_free_ports(PUMP)
    port = int(tomllib.loads(text)["service"]["samples"]["bind"].rpartition(":")[2])
    with socket.create_server(("127.0.0.1", port)):
        site.write("blocked", text)
        assert "Address already in use" in found(site.status("blocked", bool), "broken")
    site.running("blocked")


def test_a_plant_that_compiles_holds_up_neither_the_others_nor_a_new_one(site):
    (hold := site.folder / "novel.hold").touch()
    site.write("novel")
    assert found(site.status("novel", bool), "compiling")
    site.add("quick")
    assert site.still_answers()
    hold.unlink()
    site.running("novel")


def test_a_slow_and_flooded_plant_is_reported_and_starves_no_other_on_its_connection(site):
    site.add("sloth"), site.add("hare")
    site.add("ticker", site.shared.replace("step = 1.0", "step = 0.05") + 'clock = "wall"')
    with site.socket(zmq.XPUB, "samples") as out, site.socket(zmq.SUB, "estimates") as back:
        for topic in (b"hare/state", b"ticker/state"):
            back.subscribe(topic)
        wanted = {b"\x01sloth/sample", b"\x01hare/sample"}
        while wanted:
            wanted.discard(out.recv())
        back.recv_multipart()
        for t in range(6000):
            out.send_multipart([b"sloth/sample", msgpack.packb({"t": t, "values": ROWS[0]})])
        out.send_multipart([b"hare/sample", msgpack.packb({"values": ROWS[0]})])
        for topic in (b"hare/state", b"ticker/state"):
            wait_for(lambda topic=topic: back.recv_multipart()[0] == topic)
    status = site.status("sloth", lambda status: found(status, "flooded") and found(status, "slow"))
    counters = status["counters"]
    assert counters["samples"] < 1000  # the others did not wait for its 6,000
    assert 0 < counters["dropped"] <= 1000
    site.path("sloth").unlink(), site.path("ticker").unlink()


def test_a_burst_is_answered_in_order_and_in_full(site):
    site.add("burst")
    assert [state.seq for state in site.feed("burst", ROWS * 30)] == [*range(3000)]


def test_metrics_give_an_overview_with_the_neediest_first_and_each_plants_details(site):
    site.add("counted")
    site.feed("counted", ROWS[:7])
    text = wait_for(lambda: 'event="samples",plant="counted"} 7.0' in (text := site.scrape()) and text)
    assert text.count("# TYPE mapest_status ") == 1
    assert 'mapest_status{plant="steady"' in text
    needs = [float(need) for need in re.findall(r"^mapest_attention{.*} (.*)", text, re.M)]
    assert needs == sorted(needs, reverse=True)
    assert needs[0] == 3 > needs[-1]
    assert sum(map(float, re.findall(r"^mapest_plants{.*} (.*)", text, re.M))) == len(needs)
    assert re.search(r'mapest_up{file=".*junk.toml",plant=""} 0', text)
    assert "bridge.toml" not in text


def test_files_named_one_by_one_are_served_and_saved_though_one_is_missing(tmp_path):
    site = Site(tmp_path)
    site.write("a"), site.write("b"), site.write("unlisted")
    with site.serving(*map(site.path, ("a", "missing", "b"))):
        for name in "ab":
            site.feed(name, ROWS[:5])
        with pytest.raises(InputError, match='no plant "unlisted"'):
            site.command("unlisted", "status")
    assert site.process.returncode == 0
    assert sorted(path.name for path in tmp_path.glob("*.checkpoint")) == ["a.checkpoint", "b.checkpoint"]
    assert "missing.toml: cannot be read" in site.log.read_text()


def test_a_daemon_for_one_file_ends_with_its_plant_and_saves_nothing(tmp_path):
    site = Site(tmp_path)
    site.write("a")
    with ExitStack() as stack:
        stack.enter_context(site.serving(site.path("a")))
        site.feed("a", ROWS[:5])
        stack.enter_context(Publisher.from_file(site.path("a"), wait=PATIENCE)).send({"voltage": 666})
        assert site.process.wait(PATIENCE) == 1
    assert not (tmp_path / "a.checkpoint").exists()


def test_a_seed_is_refused_for_many_plants(tmp_path):
    command = [sys.executable, "-m", "mapest", "serve", tmp_path, "--seed", tmp_path / "seed"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (result.returncode, "--seed is for one plant file" in result.stderr) == (2, True)


def test_a_copy_of_a_file_is_named_and_never_takes_the_plant_over(tmp_path):
    site, copy = Site(tmp_path), tmp_path / "east - Copy.toml"

    def original_is_served():
        status = site.status("east", lambda status: found(status, "duplicate"))
        assert copy.name in found(status, "duplicate")
        assert status["config"]["path"] == str(site.path("east"))
        with closing(Overview([tmp_path])) as overview:
            next(overview.messages(PATIENCE))
            rows = {row["file"]: row["condition"] for row in overview.overview()["plants"]}
        assert rows == {str(copy): "broken", str(site.path("east")): "stale"}
        assert "east - Copy.toml: is not served" in cli("health", tmp_path, "--timeout", PATIENCE).stderr

    with site.serving(tmp_path):
        site.add("east")
        copy.write_bytes(text := site.path("east").read_bytes())
        original_is_served()
    with site.serving(tmp_path):
        original_is_served()
    site.path("east").write_bytes(text.replace(b"noise = 2e-3", b"noise = 2e-"))
    with site.serving(tmp_path):
        site.status("east", lambda status: found(status, "broken"))
        site.path("east").write_bytes(text)
        original_is_served()
        site.path("east").unlink()
        site.status("east - Copy", lambda status: status["method"] and "Copy" in status["config"]["path"])


def test_ctl_and_health_cover_every_plant_of_a_folder(tmp_path):
    site, patient = Site(tmp_path), ("--timeout", PATIENCE)
    site.path("bridge").write_bytes((CONFIG / "bridge_mqtt.toml").read_bytes())
    with site.serving(tmp_path):
        site.add("a"), site.add("b", on_free_ports(PUMP))
        files = [str(site.path(name)) for name in "ab"]
        assert cli("health", tmp_path, *patient).stdout == "".join(f"{file}: stale\n" for file in files)
        assert list(cli_json("ctl", tmp_path, "status", *patient)) == files
        assert cli("ctl", tmp_path, "status", *patient).stdout.count("no sample yet") == 2
        assert "name a plant file" in cli("ctl", tmp_path, "reset", status=2).stderr
        site.path("a junk").write_text("= [")
        assert "a junk.toml" in cli("health", tmp_path, *patient).stderr
        assert "a junk.toml" in cli("ctl", tmp_path, "save", *patient, status=1).stderr
        assert all((tmp_path / f"{name}.checkpoint").exists() for name in "ab")


def test_a_curve_file_of_two_million_rows_is_refused_unread(site):
    (site.folder / "huge.csv").write_text("voltage,gain\n" + "1,15\n" * 2_000_000)
    (site.folder / "wide.csv").write_text("voltage,gain\n" + "1,15," * 2_000_000)
    for name, words in (("huge", "has 2,000,001 lines"), ("wide", "over 1,000,000 cells")):
        site.write(name, re.sub(r"initial = 15[.0]*", f'initial = {{ file = "{name}.csv" }}', site.shared))
        assert words in found(site.status(name, bool), "broken")
        site.path(name).unlink()
