from tests.support import cli, cli_json


def test_init_writes_a_valid_file_and_never_overwrites_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", "pump")
    assert cli_json("check", "pump.toml")["maps"] == ["gain"]
    assert "already exists" in cli("init", "pump", status=2).stderr
    assert 'did you mean "pump"' in cli("init", "pmup", status=2).stderr
    assert "No such file" in cli("check", "other.toml", status=2).stderr
