from tests.support import CONFIG, PUMP, cli, cli_json, pump_log, write_log


def test_check_says_what_the_equations_and_a_log_can_tell(tmp_path):
    test = cli_json("check", CONFIG / "compressor.toml")["observability"]
    assert (test["states"], test["largest_set"], test["others"]) == (True, ["H"], ["W", "B"])

    extra = (
        "[parameters]\nshare = { initial = 1, sd = 0.3 }\nidle = { initial = 1, sd = 1 }\n[parameters.gain]"
    )
    (tmp_path / "plant.toml").write_text(
        PUMP.replace("1e-6 * gain", "1e-6 * share * gain")
        .replace("[parameters.gain]", extra)
        .replace("to = 10, nodes = 10", "to = 14, nodes = 4"),
        encoding="utf-8",
    )
    files = tmp_path / "plant.toml", write_log(tmp_path / "log.csv", pump_log())
    found = cli_json("check", *files)
    assert found["observability"]["alone"] == ["share", "gain"]
    assert found["log"]["confounded"] == [["share", "gain"]]
    assert {"voltage": 14} in found["log"]["parameters"]["gain"]["uninformed_nodes"]
    assert "says little about idle" in cli("check", *files).stdout


def test_check_finds_a_state_that_no_sensor_shows(tmp_path):
    (tmp_path / "plant.toml").write_text(PUMP + '\n[states.total]\nrate = "level"\nsd = 1', encoding="utf-8")
    assert "not observable" in cli("check", tmp_path / "plant.toml").stdout
