"""What the systemd units and the container rely on."""

import os
import re
import subprocess
import sys

import pytest

from mapest import InputError
from mapest.protocol import keys
from tests.live import PATIENCE
from tests.support import CONFIG, cli, program


@pytest.fixture
def credentials(tmp_path, monkeypatch):
    (folder := tmp_path / "credentials").mkdir()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(folder))
    return folder


def test_the_daemon_and_its_clients_find_their_keys_among_the_credentials(daemon, credentials, monkeypatch):
    cli("keys", daemon.folder / "daemon", daemon.folder / "bridge")
    for name in ("daemon.key_secret", "bridge.key_secret"):
        (daemon.folder / name).rename(credentials / name)
    daemon.configure('curve = { key = "daemon", clients = ["bridge.key"] }').launch()
    assert "status:" in cli("ctl", daemon.path, "status", "--timeout", PATIENCE).stdout
    (credentials / "daemon.key_secret").unlink()
    monkeypatch.setenv("MAPEST_KEY", str(daemon.folder / "bridge"))
    assert "status:" in cli("ctl", daemon.path, "status", "--timeout", PATIENCE).stdout


def test_a_credential_never_stands_in_for_another_pair_of_the_same_name(tmp_path, credentials):
    _, secret = keys.create_pair(tmp_path / "daemon")
    keys.create_pair(credentials / "daemon")
    assert keys.load_pair(tmp_path / "daemon").secret in secret.read_bytes()
    secret.unlink()
    with pytest.raises(InputError, match="does not belong to"):
        keys.load_pair(tmp_path / "daemon")


def test_a_blank_credential_counts_as_none(tmp_path, credentials):
    (credentials / "daemon.key_secret").write_text("\n")
    with pytest.raises(InputError, match=re.escape(f"{tmp_path}/daemon.key_secret: cannot be read")):
        keys.load_pair(tmp_path / "daemon")


@pytest.mark.parametrize("name", [unit.name for unit in sorted(CONFIG.glob("*.service"))])
def test_systemd_accepts_the_unit(tmp_path, name):
    cli("init", name, "--out", unit := tmp_path / name)
    unit.write_text(unit.read_text().replace("/opt/mapest/bin/mapest", sys.executable))
    command = [program("systemd-analyze"), "verify", str(unit).replace("@.", "@pump1.")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert str(tmp_path) not in result.stderr  # an unknown key is only a warning


def test_all_units_share_a_user_and_a_folder_for_ipc_endpoints():
    shared = {"User=mapest", "RuntimeDirectory=mapest", "RuntimeDirectoryPreserve=yes"}
    assert [shared <= set(unit.read_text().splitlines()) for unit in CONFIG.glob("*.service")] == [True] * 4


def test_health_tells_whether_the_daemon_answers_whatever_the_plants_status(daemon, tmp_path_factory):
    (daemon.folder / "a_bridge.toml").write_text('plant = "plant.toml"')
    assert "no answer" in cli("health", daemon.folder, "--timeout", 0.1, status=1).stderr
    daemon.start()
    for plants in (daemon.path, daemon.folder):
        assert cli("health", plants, "--timeout", PATIENCE).stdout == f"{daemon.path}: stale\n"
    daemon.suspend()
    assert "no answer" in cli("health", daemon.path, "--timeout", 0.1, status=1).stderr
    assert "no plant file" in cli("health", tmp_path_factory.mktemp("empty"), status=1).stderr


@pytest.mark.slow
def test_the_slim_image_lacks_only_what_offline_work_needs(daemon):
    removed = re.search(r"uninstall --yes (.*?) &&", (CONFIG.parent / "Dockerfile").read_text(), re.S)[1]
    (daemon.folder / "sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({removed.replace('pillow', 'PIL').split()}))"
    )
    slim = {"PYTHONPATH": str(daemon.folder)}
    daemon.start(env=slim)

    def run(*words):
        command = [sys.executable, "-m", "mapest", *map(str, words)]
        return subprocess.run(
            command, env=os.environ | slim, cwd=daemon.folder, capture_output=True, text=True
        )

    for words in (["--help"], ["init", "pump"], ["health", daemon.path], ["check", daemon.path, "--compile"]):
        assert (result := run(*words)).returncode == 0, result.stderr
    assert re.fullmatch(
        r"error: this needs \w+, which is not installed\n", run("tune", daemon.path, daemon.path).stderr
    )
