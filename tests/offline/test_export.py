import ctypes
import json
import re
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import Estimator
from tests.live import PATIENCE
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
        "double f(double x1, double x2) "
        f"{{ (void)x2; return {name.decode()}({arguments.decode().replace('double ', '')}); }}"
    )
    (folder / "map.c").write_text(f'#include "map.h"\n#include "map.h"\n{call}\n')
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"
    subprocess.run([program("cc"), *flags, folder / "map.c", "-o", folder / "map.so"], check=True)
    return ctypes.CFUNCTYPE(*[ctypes.c_double] * 3)(("f", ctypes.CDLL(folder / "map.so")))


def interpreted_structured_text(_folder, source):
    """Reads the few statements that the export uses as the Python that they map to."""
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
        ("IF y", "if y"),
        ("IF f", "if f"),
        (" THEN", ":"),
        ("END_WHILE;", ""),
        ("END_IF;", ""),
    ):
        body = body.replace(old, new)

    def function(x1, x2):
        exec(body, scope := arrays | {"x1": x1, "x2": x2})
        return scope[re.search(r"FUNCTION ([A-Za-z]\w*) : LREAL", text)[1]]

    return function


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
