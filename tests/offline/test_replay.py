from numpy.testing import assert_array_equal

from tests.support import CONFIG, cli, pump_estimator, pump_log, read_table, write_log

PLANT = CONFIG / "pump.toml"


def test_replay_writes_the_librarys_numbers(tmp_path):
    cli("replay", PLANT, write_log(tmp_path / "log.csv", pump_log()), "--out", tmp_path / "out")
    library = pump_estimator()
    expected, written = library.run(pump_log()), read_table(tmp_path / "out" / "estimates.csv")
    assert list(written) == list(expected)
    for name, column in expected.items():
        assert_array_equal(written[name], column)
    assert_array_equal(read_table(tmp_path / "out" / "map_gain.csv")["gain"], library.map("gain").values)
    restored = pump_estimator()
    restored.restore(tmp_path / "out" / "checkpoint")
    assert_array_equal(restored.map("gain").node_sd, library.map("gain").node_sd)


def test_replay_smooth_writes_the_librarys_numbers(tmp_path):
    cli("replay", PLANT, write_log(tmp_path / "log.csv", pump_log()), "--out", tmp_path, "--smooth")
    expected, written = pump_estimator().run(pump_log(), smooth=True), read_table(tmp_path / "estimates.csv")
    assert list(written) == list(expected)
    for name, column in expected.items():
        assert_array_equal(written[name], column)


def test_replay_details_adds_the_predictions_and_innovations(tmp_path):
    cli("replay", PLANT, write_log(tmp_path / "log.csv", pump_log()), "--out", tmp_path, "--details")
    expected, written = pump_estimator().run(pump_log(), details=True), read_table(tmp_path / "estimates.csv")
    expected["gauge.innovation"] = pump_log()["gauge"] - expected["gauge.predicted"]
    assert written.keys() == expected.keys()
    for name, column in expected.items():
        assert_array_equal(written[name], column)


def test_a_missing_column_is_named(tmp_path):
    log = write_log(tmp_path / "log.csv", {"voltage": [1, 2], "guage": [1, 2]})
    assert 'did you mean "guage"' in cli("replay", PLANT, log, "--out", tmp_path, status=2).stderr
