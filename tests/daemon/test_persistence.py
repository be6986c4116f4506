import resource
import shutil

import pytest

from benchmarks.kills import faults_after_kills
from mapest.client import Subscriber
from mapest.memory import checkpoint
from tests.live import PATIENCE
from tests.support import cli, cli_json, pump_log, rows_of, write_log

pytestmark = pytest.mark.slow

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


def test_another_plants_checkpoint_is_refused_and_left_alone(daemon):
    learn_and_save(daemon.start(), ROWS[:20])
    daemon.stop()
    content = (daemon.folder / "pump.checkpoint").read_bytes()
    assert daemon.edit('name = "pump"', 'name = "fan"').launch().process.wait(PATIENCE) == 2
    assert 'belongs to the plant "pump"' in daemon.log
    assert (daemon.folder / "pump.checkpoint").read_bytes() == content


def test_new_nodes_carry_the_map_over_and_keep_the_old_file(daemon):
    values, *_ = learn_and_save(daemon.start(), ROWS)
    daemon.stop()
    daemon.edit("nodes = 10", "nodes = 19").start("--method", "joint")
    assert daemon.present_map()["values"][::2] == pytest.approx(values)
    assert len(checkpoint.read(next(daemon.folder.glob("pump.checkpoint.before-*"))).mean) == 10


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


def test_after_each_kill_a_valid_checkpoint_loads(daemon):
    faults = faults_after_kills(daemon, 5)
    assert not any(faults.values()), faults


def test_a_rollback_after_freeze_and_reset_finds_the_last_save(daemon):
    saved, *_ = learn_and_save(daemon.start(), ROWS[:200])
    daemon.feed(ROWS[200:])
    for command in ("freeze", "reset", "rollback"):
        ctl(daemon, command)
    daemon.expect("map", lambda chart: chart["values"] == saved)


def test_the_daemon_can_be_asked_while_its_file_is_not_even_toml(daemon):
    daemon.start().edit("noise = 2e-3", "noise = 2e-").status(lambda status: status["config"]["error"])
    assert "not valid TOML" in ctl(daemon, "status").stdout


def reply_to(daemon, *words):
    return cli_json("ctl", daemon.path, *words, "--timeout", PATIENCE)


def known(daemon):
    """What commands change. A map that was published before the last of them is passed over."""
    with Subscriber.from_file(daemon.path, topics="map") as maps:
        chart = maps.receive(PATIENCE).body
    return chart["values"], chart.get("baseline"), reply_to(daemon, "status")["frozen"]


def test_an_answered_command_outlasts_a_kill_and_rollback_finds_the_save_before_them_all(daemon):
    saved, *_ = learn_and_save(daemon.configure("save_every = 1e6").start(), ROWS[:200])
    daemon.feed(ROWS[200:])
    for command in ("freeze", "baseline", "resume", "reset", "rollback undo", "rollback"):
        before = known(daemon)
        assert reply_to(daemon, *command.split())["saved"]
        after = known(daemon)
        daemon.stop(kill=True)
        assert known(daemon.start()) == after != before, command
    assert after[0] == saved


def test_an_accepted_jump_outlasts_a_kill(daemon):
    rows = rows_of(pump_log(samples=2200))
    saved, *_ = learn_and_save(daemon.configure("save_every = 1e6").start(), rows[:2000])
    daemon.feed([row | {"gauge": row["gauge"] + 0.1} for row in rows[2000:]])
    assert reply_to(daemon, "accept")["saved"]
    accepted = known(daemon)
    daemon.stop(kill=True)
    assert known(daemon.start()) == accepted
    assert "no sensor has a jump" in ctl(daemon, "accept", status=2).stderr
    ctl(daemon, "rollback")
    assert known(daemon)[0] == saved != accepted[0]


def test_a_command_starts_no_generation_and_the_next_save_moves_the_last_one_up(daemon):
    daemon.configure("save_every = 1e6").start().feed(ROWS)
    learned = known(daemon)
    for command in ("reset", "freeze", "resume"):  # nothing has been saved before these
        ctl(daemon, command)
    assert list(reply_to(daemon, "status")["checkpoint"]["generations"]) == ["0", "undo"]
    ctl(daemon, "save")
    assert not (daemon.folder / "pump.checkpoint.saved").exists()
    ctl(daemon, "rollback", "1")
    assert known(daemon) == learned


def test_on_a_full_disk_a_reset_says_so_and_is_undone_rightly_or_not_at_all(daemon):
    daemon.configure("save_every = 1e6").start().feed(ROWS[:100])
    ctl(daemon, "reset")  # leaves an undo file
    daemon.feed(ROWS[100:])
    learned = known(daemon)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
    reply = reply_to(daemon, "reset")
    assert not reply["saved"]
    assert "reset everything, but that is not on disk" in reply["message"]
    assert not reply_to(daemon, "rollback", "undo")["saved"]
    assert known(daemon) == learned
    daemon.stop(kill=True)
    assert "No such file" in ctl(daemon.start(), "rollback", "undo", status=2).stderr


def test_without_a_checkpoint_a_command_is_obeyed_and_says_that_it_is_not_on_disk(daemon):
    daemon.edit('state = "pump.checkpoint"', "").start()
    assert "service.state is not set" in ctl(daemon, "freeze").stdout
    assert not reply_to(daemon, "reset")["saved"]
    assert known(daemon)[2] == ["gain"]


def test_an_undo_file_that_cannot_be_written_is_told_of(daemon):
    (daemon.folder / "pump.checkpoint.undo").mkdir()
    daemon.start().feed(ROWS[:50])
    learned = known(daemon)
    assert "only until the daemon stops" in ctl(daemon, "reset").stdout
    ctl(daemon, "rollback", "undo")
    assert known(daemon) == learned


def test_writing_the_undo_file_neither_counts_as_a_save_nor_hides_that_saving_fails(daemon):
    daemon.configure("save_every = 1e6").start()
    (daemon.folder / "pump.checkpoint").mkdir()
    ctl(daemon, "save", status=1)
    assert not reply_to(daemon, "reset")["saved"]
    status = reply_to(daemon, "status")["checkpoint"]
    assert status["error"]
    assert (status["saved"], status["saves"], "undo" in status["generations"]) == (None, 0, True)


def test_the_daemon_can_be_asked_though_its_file_ends_in_a_syntax_error(daemon):
    daemon.start().path.write_text(daemon.text + "oops = = 1\n", encoding="utf-8")
    daemon.status(lambda status: status["config"]["error"])
    assert "not valid TOML" in ctl(daemon, "status").stdout
