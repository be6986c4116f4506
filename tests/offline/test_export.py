import ctypes
import json
import math
import re
import subprocess

import numpy as np
import pytest
import tree_sitter
import tree_sitter_iec61131_3_st
from numpy.testing import assert_allclose, assert_array_equal

from mapest import Estimator
from mapest.memory import checkpoint
from mapest.offline.export import as_structured_text
from mapest.plant import Plant
from tests.live import PATIENCE
from tests.maps.test_inverse import ONE_TO_ONE
from tests.rigs import MAPS, learned, map_of, rig_text
from tests.support import PUMP, cli, program, pump_log, read_table, rows_of, wait_for

AWKWARD = PUMP.replace('"pump"', '"2 */ pumps *) \\\\"').replace('"mL/s/V"', '"*/ ??/\\n#error *)"')
KINDS = {
    "linear": "max = 19.3\nover.voltage = [2, 3, 5.5, 10]",
    "cubic": 'interpolant = "cubic"\nover.voltage = [2, 5, 10]',
    "bilinear": "over = { voltage = [2, 5, 7, 10], level = [0, 0.3, 0.6] }",
}


def compiled_c(folder, source):
    (folder / "map.h").write_bytes(source)
    name, arguments = re.search(rb"double (\w+)\((.*)\)", source).groups()
    call = (
        "double f(double x1, double x2, double x3, double x4) "
        "{ (void)x2; (void)x3; (void)x4; "
        f"return {name.decode()}({arguments.decode().replace('double ', '')}); }}"
    )
    (folder / "map.c").write_text(f'#include "map.h"\n#include "map.h"\n{call}\n')
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"
    subprocess.run([program("cc"), *flags, folder / "map.c", "-o", folder / "map.so", "-lm"], check=True)
    function = ctypes.CFUNCTYPE(*[ctypes.c_double] * 5)(("f", ctypes.CDLL(folder / "map.so")))
    return lambda *point: function(*(*point, 0, 0, 0)[:4])


def parses(source):
    """Whether an IEC 61131-3 grammar that is not ours takes the source as one function."""
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_iec61131_3_st.language()))
    root = parser.parse(source).root_node
    return not root.has_error and [node.type for node in root.children] == ["comment", "function_declaration"]


def interpreted_structured_text(_folder, source):
    """Checks the syntax, and reads the few statements that the export uses as the Python that they map to."""
    assert parses(source)
    # The grammar allows any order, but matiec needs this one.
    assert re.findall(rb"^VAR.*", source, re.M) == [b"VAR_INPUT", b"VAR", b"VAR CONSTANT"]
    comment, text = source.decode().split("*)", 1)
    assert "\n" not in comment
    arrays = {
        name: json.loads(values)
        for name, values in re.findall(r"(\w+) : ARRAY\[0\.\.\d+] OF LREAL := (\[.*?]);", text, re.S)
    }
    body = text.rsplit("END_VAR", 1)[1].replace("END_FUNCTION", "")
    for old, new in (
        (":=", "="),
        ("WHILE (", "while ("),
        (" AND ", " and "),
        (" DO", ":"),
        ("END_IF;", ""),
        ("IF ", "if "),
        (" THEN", ":"),
        ("END_WHILE;", ""),
    ):
        body = body.replace(old, new)

    def function(*point):
        standard = {"EXP": math.exp, "LN": math.log, "TRUNC": math.trunc, "DINT_TO_LREAL": float}
        exec(body, scope := arrays | standard | {f"x{place}": x for place, x in enumerate(point, 1)})
        return scope[re.search(r"FUNCTION ([A-Za-z]\w*) : LREAL", text)[1]]

    return function


@pytest.mark.parametrize(
    ("old", "new"), [("END_VAR", ""), (" DO", ""), ("0..1", "0:1"), ("END_FUNCTION", ""), ("of p", "*) p")]
)
def test_the_parser_rejects_broken_structured_text(old, new):
    chart = {"name": "k", "unit": "m", "interpolant": "linear", "over": {"a": [0, 1]}, "values": [1, 2]}
    source = as_structured_text("p", chart)
    assert parses(source.encode())
    assert not parses(source.replace(old, new, 1).encode())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("language", "build"), [("c", compiled_c), ("st", interpreted_structured_text)])
def test_exported_code_gives_the_python_maps_values(tmp_path, kind, language, build):
    (tmp_path / "plant.toml").write_text(
        re.sub(r"over\.voltage = .*", KINDS[kind], AWKWARD), encoding="utf-8"
    )
    learner = Estimator.from_file(tmp_path / "plant.toml")
    learner.run(pump_log())
    learner.save(tmp_path / "state")
    function = build(
        tmp_path,
        cli(
            "export", tmp_path / "plant.toml", "--state", tmp_path / "state", "--format", language
        ).stdout_bytes,
    )
    chart, points = learner.map("gain"), np.random.default_rng(0).uniform([-1, -0.3], [13, 1], (200, 2))
    assert_allclose(
        [function(*point) for point in points], chart(*points.T[: len(chart.over)]), rtol=1e-12, atol=1e-12
    )


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize(("language", "build"), [("c", compiled_c), ("st", interpreted_structured_text)])
def test_every_kind_of_map_is_exported_as_code(tmp_path, kind, language, build):
    (path := tmp_path / "rig.toml").write_text(rig_text(MAPS[kind]))
    rig = Plant.load(path)
    checkpoint.write(tmp_path / "state", memory := learned(rig))
    state = () if rig.tables else ("--state", tmp_path / "state")
    function = build(tmp_path, cli("export", path, *state, "--format", language).stdout_bytes)
    chart, draw = memory.map("k", rig), np.random.default_rng(0).uniform
    points = [
        np.append(draw(-800, 800, 200) if axis in chart.periods else draw(-1, 5, 200), nodes[[0, -1]])
        for axis, nodes in chart.over.items()
    ]
    assert_allclose(list(map(function, *points)), chart(*points), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("kind", MAPS)
def test_a_table_from_an_exported_csv_is_the_same_map(tmp_path, kind):
    (path := tmp_path / "rig.toml").write_text(rig_text(MAPS[kind]))
    checkpoint.write(tmp_path / "state", memory := learned(rig := Plant.load(path)))
    cli("export", path, "--state", tmp_path / "state", "--out", tmp_path / "k.csv")
    chart = memory.map("k", rig)
    keys = f'interpolant = "{chart.interpolant}"\nscale = "{chart.scale}"\nsd = 0\ninitial.file = "k.csv"'
    path.write_text(rig_text(keys))
    table = json.loads(cli("export", path, "--format", "json").stdout)
    assert table["over"] == {axis: nodes.tolist() for axis, nodes in chart.over.items()}
    assert (table.get("scale", "linear"), table.get("periods", {})) == (chart.scale, chart.periods)
    assert_allclose(table["values"], chart.values, rtol=1e-12)
    assert_allclose(table.get("slopes", 0), 0 if chart.slopes is None else chart.slopes, rtol=1e-12)


def inverse_of(folder, keys, kind, status=0):
    (path := folder / "rig.toml").write_text(rig_text("sd = 0\n" + keys))
    return cli("export", path, "--inverse", "--format", kind, status=status)


@pytest.mark.parametrize("kind", ONE_TO_ONE)
@pytest.mark.parametrize(("language", "build"), [("c", compiled_c), ("st", interpreted_structured_text)])
def test_the_exported_inverse_undoes_the_map(tmp_path, kind, language, build):
    function = build(tmp_path, inverse_of(tmp_path, ONE_TO_ONE[kind], language).stdout_bytes)
    chart = map_of("sd = 0\n" + ONE_TO_ONE[kind])
    places = np.append(np.random.default_rng(0).uniform(0, 4, 100), chart.over["a"])
    assert_allclose(list(map(function, chart(places))), places, atol=1e-9)
    beyond = chart([-50, -0.3, 4.3, 50])
    assert_allclose(chart(list(map(function, beyond))), beyond, rtol=1e-9)
    assert np.isfinite(list(map(function, [-1e9, 0, 1e9]))).all()


@pytest.mark.parametrize(("language", "build"), [("c", compiled_c), ("st", interpreted_structured_text)])
def test_the_exported_inverse_stops_where_the_map_does(tmp_path, language, build):
    source = inverse_of(tmp_path, ONE_TO_ONE["bounded"], language).stdout_bytes
    assert_allclose(list(map(build(tmp_path, source), [-5, 99])), [-1, 5])


@pytest.mark.parametrize("kind", ONE_TO_ONE)
def test_the_inverses_table_can_be_read_with_straight_lines(tmp_path, kind):
    (tmp_path / "k.csv").write_bytes(inverse_of(tmp_path, ONE_TO_ONE[kind], "csv").stdout_bytes)
    table, chart = read_table(tmp_path / "k.csv"), map_of("sd = 0\n" + ONE_TO_ONE[kind])
    assert list(table) == ["k", "a"]
    assert (np.diff(table["k"]) > 0).all()
    values = chart(np.linspace(0, 4, 999))
    assert_allclose(chart(np.interp(values, table["k"], table["a"])), values, atol=2e-4 * np.ptp(values))
    body = json.loads(inverse_of(tmp_path, ONE_TO_ONE[kind], "json").stdout)
    assert (body["over"], body["values"]) == ({"k": table["k"].tolist()}, table["a"].tolist())


@pytest.mark.parametrize("kind", ["csv", "c"])
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("initial = [1, 3, 2]\nover.a = [0, 1, 4]", "turns at a = 1"),
        ("initial = [1, 3, 3]\nover.a = [0, 1, 4]", "flat from a = 1 to 4"),
        ('interpolant = "cubic"\ninitial = [0, 9, 10]\nover.a = [0, 1, 2]', "turns at a = 1.625"),
        ("initial = [1, 2, 3]\nover.angle = [0, 90, 180]", "angle wraps"),
        ("initial = 1\nover = { a = [0, 1], b = [0, 1] }", "is over a, b"),
    ],
)
def test_an_inverse_that_is_not_unique_is_not_exported(tmp_path, kind, keys, reason):
    assert reason in inverse_of(tmp_path, keys, kind, status=2).stderr


def test_the_running_daemons_map_is_exported_as_csv_and_json(daemon):
    daemon.start().feed(rows_of(pump_log(samples=200)))
    cli("export", daemon.path, "--out", daemon.folder / "map.csv")
    cli("export", daemon.path, "--out", daemon.folder / "map.json")
    values = daemon.present_map()["values"]
    assert read_table(daemon.folder / "map.csv")["gain"].tolist() == values
    assert json.loads((daemon.folder / "map.json").read_text())["values"] == values


def test_a_recording_replays_to_the_daemons_numbers(daemon):
    log, errors = daemon.folder / "recording.csv", daemon.folder / "record.log"
    with errors.open("w") as stream:
        recorder = daemon.start().beside("record", daemon.path, "--out", log, "--samples", 300, stderr=stream)
    wait_for(lambda: "recording to" in errors.read_text())
    rows, times = (
        rows_of(pump_log(samples=300)),
        1.7e9 + np.arange(300) + np.random.default_rng(0).uniform(-0.3, 0.3, 300),
    )
    rows[10]["gauge"], rows[20]["voltage"], times[30] = None, np.inf, times[27]
    del rows[40]["voltage"]
    gains = [daemon.ask(row, t)["values"]["gain"] for row, t in zip(rows, times.tolist(), strict=True)]
    assert recorder.wait(PATIENCE) == 0
    cli("replay", daemon.path, log, "--out", daemon.folder / "out")
    assert_array_equal(read_table(daemon.folder / "out/estimates.csv")["gain"], gains)
    assert "never replaces" in cli("record", daemon.path, "--out", log, status=2).stderr
