import pytest

from tests.support import CONFIG, cli


@pytest.mark.parametrize(
    ("command", "log", "out"),
    [
        ("replay", "estimates.csv", ""),
        ("predict", "prediction.csv", ""),
        ("identify", "log.csv", "log.csv"),
        ("tune", "log.csv", "log.csv"),
    ],
)
def test_an_output_that_would_overwrite_the_log_is_refused_before_any_work(tmp_path, command, log, out):
    (tmp_path / log).write_text("reading this would fail with another message")
    result = cli(command, CONFIG / "pump.toml", tmp_path / log, "--out", tmp_path / out, status=2)
    assert "would be overwritten" in result.stderr
    assert (tmp_path / log).read_text() == "reading this would fail with another message"
