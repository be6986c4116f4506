import random
import resource
import shutil

import pytest

from mapest.memory import checkpoint
from tests.live import PATIENCE
from tests.support import cli, cli_json, pump_log, rows_of, wait_for, write_log

ROWS = rows_of(pump_log(samples=400))


def ctl(daemon, *words, status=0):
    return cli("ctl", daemon.path, *words, "--timeout", PATIENCE, status=status)


def essentials(chart):
    return chart["values"], chart["sd"], chart["visits"]


def learn_and_save(daemon, rows):
    daemon.feed(rows)
    ctl(daemon, "save")
    return essentials(daemon.present_map())


def test_sigterm_saves_and_a_restart_resumes(daemon):
    daemon.start().feed(ROWS)
    before = essentials(daemon.present_map())
    assert daemon.stop() == 0
    assert essentials(daemon.start().present_map()) == before


def test_a_damaged_checkpoint_is_set_aside_and_the_one_before_used(daemon):
    older = learn_and_save(daemon.start(), ROWS[:200])
    learn_and_save(daemon, ROWS[200:])
    daemon.stop()
    newest = daemon.folder / "pump.checkpoint"
    newest.write_bytes(damaged := newest.read_bytes()[:500])
    assert essentials(daemon.start().present_map()) == older
    assert any("set aside" in reason for reason in daemon.status()["reasons"])
    assert next(daemon.folder.glob("pump.checkpoint.damaged-*")).read_bytes() == damaged


@pytest.mark.slow
def test_another_plants_checkpoint_is_refused_and_left_alone(daemon):
    learn_and_save(daemon.start(), ROWS[:20])
    daemon.stop()
    content = (daemon.folder / "pump.checkpoint").read_bytes()
    assert daemon.edit('name = "pump"', 'name = "fan"').launch().process.wait(PATIENCE) == 2
    assert 'belongs to the plant "pump"' in daemon.log
    assert (daemon.folder / "pump.checkpoint").read_bytes() == content


@pytest.mark.slow
def test_new_nodes_carry_the_map_over_and_keep_the_old_file(daemon):
    values, *_ = learn_and_save(daemon.start(), ROWS)
    daemon.stop()
    daemon.edit("nodes = 10", "nodes = 19").start("--method", "joint")
    assert daemon.present_map()["values"][::2] == pytest.approx(values)
    assert len(checkpoint.read(next(daemon.folder.glob("pump.checkpoint.before-*"))).mean) == 10


@pytest.mark.slow
@pytest.mark.parametrize("copied", [False, True])
def test_the_checkpoint_of_replay_seeds_serve(daemon, copied):
    out = daemon.folder / "out"
    summary = cli_json("replay", daemon.path, write_log(daemon.folder / "log.csv", pump_log()), "--out", out)
    if copied:
        shutil.copy(out / "checkpoint", daemon.folder / "pump.checkpoint")
    daemon.start(*([] if copied else ["--seed", out / "checkpoint"]))
    assert daemon.present_map()["values"] == summary["maps"]["gain"]["values"]


def test_a_full_disk_is_reported_and_estimation_goes_on(daemon):
    learn_and_save(daemon.start(), ROWS[:100])
    good = (daemon.folder / "pump.checkpoint").read_bytes()
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100, limits[1]))
    assert "File too large" in ctl(daemon, "save", status=1).stderr
    daemon.status(lambda status: any("cannot be saved" in reason for reason in status["reasons"]))
    assert daemon.feed(ROWS[100:])[-1]["status"] == "ok"
    assert (daemon.folder / "pump.checkpoint").read_bytes() == good
    assert not list(daemon.folder.glob(".*partial"))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    ctl(daemon, "save")
    assert cli_json("ctl", "status", daemon.path, "--timeout", PATIENCE)["checkpoint"]["error"] is None


def test_a_folder_that_cannot_be_written_is_reported_from_the_start(daemon):
    daemon.edit('"pump.checkpoint"', '"plant.toml/state"').start()
    assert "cannot be saved" in ctl(daemon, "status").stdout
    assert daemon.ask(ROWS[0])["status"] == "ok"
    assert daemon.stop() == 0


@pytest.mark.slow
def test_freeze_lasts_through_a_restart_until_resume(daemon):
    daemon.start().feed(ROWS[:100])
    ctl(daemon, "freeze")
    frozen = daemon.present_map()["values"]
    daemon.stop()
    daemon.start().feed(ROWS[100:200])
    assert daemon.present_map()["values"] == frozen
    assert "gain is frozen" in ctl(daemon, "status").stdout
    ctl(daemon, "resume", "gain")
    daemon.feed(ROWS[200:])
    assert daemon.present_map()["values"] != frozen


def test_rollback_and_reset_can_be_undone(daemon):
    saved, *_ = learn_and_save(daemon.start(), ROWS[:200])
    daemon.feed(ROWS[200:])
    ctl(daemon, "rollback")
    daemon.expect("map", lambda chart: chart["values"] == saved)
    ctl(daemon, "reset", "gain")
    daemon.expect("map", lambda chart: chart["values"] == [15] * 10)
    ctl(daemon, "rollback", "undo")
    daemon.expect("map", lambda chart: chart["values"] == saved)


def test_the_baseline_is_published_with_the_wear(daemon):
    daemon.start().feed(ROWS)
    ctl(daemon, "baseline")
    chart = daemon.expect("map", lambda chart: "baseline" in chart)
    assert (chart["baseline"], chart["wear"]["percent"]) == (chart["values"], 0)


def test_a_wrong_command_says_what_is_wrong(daemon):
    assert "is the daemon running" in cli("ctl", daemon.path, "status", "--timeout", 0.1, status=1).stderr
    daemon.start()
    assert "reloaded" in ctl(daemon, "reload").stdout
    assert 'did you mean "freeze"' in ctl(daemon, "freze", status=2).stderr
    assert 'did you mean "gain"' in ctl(daemon, "reset", "gian", status=2).stderr
    assert "No such file" in ctl(daemon, "rollback", "5", status=2).stderr
    daemon.edit("noise = 2e-3", "noise = -1")
    assert "sensors.gauge.noise" in ctl(daemon, "reload", status=2).stderr


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_after_each_of_100_kills_a_valid_checkpoint_loads(daemon):
    daemon.edit("nodes = 10", "nodes = 200").configure("save_every = 0.001")
    chance, visits = random.Random(0), 0
    learn_and_save(daemon.start(), ROWS[:50])
    for _ in range(100):
        for _ in range(chance.randrange(200)):
            daemon.ask(ROWS[daemon.seq % 400])
        daemon.stop(kill=True)
        assert daemon.start().status()["checkpoint"]["restored"].endswith("pump.checkpoint")
        before, visits = visits, sum(daemon.present_map()["visits"])
        assert visits >= before
    assert "damaged" not in daemon.log
    wait_for(lambda: not list(daemon.folder.glob(".*partial")))


def test_a_rollback_after_freeze_and_reset_finds_the_last_save(daemon):
    saved, *_ = learn_and_save(daemon.start(), ROWS[:200])
    daemon.feed(ROWS[200:])
    for command in ("freeze", "reset", "rollback"):
        ctl(daemon, command)
    daemon.expect("map", lambda chart: chart["values"] == saved)


def test_the_daemon_can_be_asked_while_its_file_is_not_even_toml(daemon):
    daemon.start().edit("noise = 2e-3", "noise = 2e-").status(lambda status: status["config"]["error"])
    assert "not valid TOML" in ctl(daemon, "status").stdout


def checkpoint_status_after_a_reset(daemon):
    ctl(daemon, "reset")
    return daemon.status(lambda status: "undo" in status["checkpoint"]["generations"])["checkpoint"]


def test_writing_only_the_undo_file_does_not_count_as_a_save(daemon):
    daemon.configure("save_every = 1e6").start().feed(ROWS[:20])
    status = checkpoint_status_after_a_reset(daemon)
    assert (status["saved"], status["saves"], list(status["generations"])) == (None, 0, ["undo"])


def test_writing_the_undo_file_does_not_hide_that_saving_fails(daemon):
    daemon.configure("save_every = 1e6").start()
    (daemon.folder / "pump.checkpoint").mkdir()
    ctl(daemon, "save", status=1)
    assert checkpoint_status_after_a_reset(daemon)["error"]
