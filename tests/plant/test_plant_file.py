import codecs

import pytest

from mapest import InputError
from mapest.plant import Plant
from tests.support import PUMP, cli, plant

RATE = '"(1e-6 * gain * voltage - outlet * sqrt(2 * 9.81 * level)) / area"'
SPAN = "{ from = 2, to = 10, nodes = 10 }"


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("noise = 2e-3", "nosie = 2e-3", "sensors.gauge.nosie", 'did you mean "noise"'),
        ("[sensors.gauge]", "[sensor.gauge]", "sensor", 'did you mean "sensors"'),
        ('reads = "level"', 'reads = "levl"', "sensors.gauge.reads", 'did you mean "level"'),
        ('reads = "level"', "", "sensors.gauge.reads", "is missing"),
        ("sqrt(2", "sqr(2", "states.level.rate", 'did you mean "sqrt"'),
        ("over.voltage", "over.Voltage", "parameters.gain.over.Voltage", 'did you mean "voltage"'),
        ('"dual"', '"duel"', "estimator.method", 'did you mean "dual"'),
        ("nodes = 10", "node = 10", "parameters.gain.over.voltage.node", 'did you mean "nodes"'),
        (SPAN, "[2, 6, 4]", "parameters.gain.over.voltage", "ascending"),
        (SPAN, "[2, 2]", "parameters.gain.over.voltage", "ascending"),
        ("to = 10", "to = 1", "parameters.gain.over.voltage.to", "above"),
        ("nodes = 10", "nodes = 1000000000", "parameters.gain.over.voltage.nodes", "1024"),
        ("noise = 2e-3", "noise = 0", "sensors.gauge.noise", "greater than 0"),
        ("noise = 2e-3", "noise = -1", "sensors.gauge.noise", "greater than 0"),
        ("noise = 2e-3", "noise = nan", "sensors.gauge.noise", "finite"),
        ("noise = 2e-3", 'noise = "-2e-3"', "sensors.gauge.noise", "greater than 0"),
        ("noise = 2e-3", "noise = 1e-200", "sensors.gauge.noise", "extreme"),
        ("noise = 2e-3", "", "sensors.gauge.noise", "is missing"),
        ("noise = 1e-4", "noise = 0", "states.level.noise", "leave the key out"),
        ("initial = 15", "initial = [1, 2]", "parameters.gain.initial", "one per node"),
        ("initial = 0.3", "initial = -1", "states.level.initial", "outside"),
        ("drift = 0.03", "drift = { start = 1 }", "parameters.gain.drift.final", "is missing"),
        (RATE, '"gain * * level"', "states.level.rate", "bad syntax"),
        (RATE, '"(gain"', "states.level.rate", "brackets"),
        (RATE, '"level * 9**9**9**9"', "states.level.rate", "not a finite number"),
        ("area = 0.0154", 'area = "9^9^9^9"', "constants.area", "not a finite number"),
        ("area = 0.0154", "area = nan", "constants.area", "finite"),
        ("area = 0.0154", "area = 1\nlevel = 2", "states.level", "also in [constants]"),
        ("[estimator]", '[expressions]\na = "b"\nb = "a"\n[estimator]', "expressions.a", "depends on itself"),
        ("tcp://127.0.0.1:5550", "localhost", "service.samples.bind", "tcp://HOST:PORT"),
        ("area = 0.0154", "area = 0,0154", "not valid TOML", "decimals with a point"),
        ('"level"', "“level”", "not valid TOML", "straight quotes"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, old, new, key, words):
    assert old in PUMP
    path = tmp_path / "mine.toml"
    path.write_text(PUMP.replace(old, new), encoding="utf-8")
    message = cli("check", path, status=2).stderr
    assert f"mine.toml: {key}:" in message
    assert words in message


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_a_file_saved_by_notepad_loads(tmp_path, encode):
    (tmp_path / "plant.toml").write_bytes(encode(PUMP.replace('"m"', '"m²"')))
    assert Plant.load(tmp_path / "plant.toml").file == plant(PUMP.replace('"m"', '"m²"')).file


def test_a_plant_past_a_limit_is_refused():
    states = {f"x{i}": {"rate": "0", "sd": 1} for i in range(33)}
    with pytest.raises(InputError, match="states: has 33 entries; the limit is 32"):
        plant(states=states)


def test_constants_may_be_worked_out_from_constants():
    constants = {"area": "pi * radius^2", "radius": 0.07, "outlet": 5e-5}
    assert plant(constants=constants).equations.constants["area"] == pytest.approx(0.015394, rel=1e-4)
