import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest import InputError
from mapest.maps.map import describe
from mapest.memory.memory import Memory
from mapest.offline.export import export
from tests.rigs import CUBIC, FREE, LOG, MAPS, learned, rig

A = "over.a = [0, 1, 2]\n"
FILE = 'sd = 1\ninitial = { file = "k.csv" }\n'
CURVE = "a,k\n0,1.5\n1,2.25\n2,1200.5\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "over = { a = [0, 1], b = [0, 1], c = [0, 1], d = [0, 1], angle = [0, 1] }",
            "over: has 5 axes; a map",
        ),
        (A + "over.b = [0, 1]\nsd = [1, 1, 1]", "sd: needs one number, or 3 lists of 2 numbers"),
        (A + "initial = [1, [2], 3]", "initial: needs one number, or 3 numbers"),
        (A + "sd = []", "sd: needs one number, or 3 numbers"),
        (A + "sd = [1, -1, 1]", r"sd\[1\]: should be greater than or equal to 0"),
        ("sd = [1, 2]", 'sd: needs one number; a map needs "over"'),
        (A + CUBIC + "over.b = [0, 1]", "interpolant: a map over 2 axes is linear along each"),
        (A + 'monotone.aa = "increasing"', 'monotone.aa: is not one of the map\'s axes; did you mean "a"'),
        (A + 'monotone = "increasng"', 'monotone: unknown choice .* did you mean "increasing"'),
        (A + 'monotone = "decreasing"\ninitial = [3, 1, 2]', "initial: goes from 1 to 2 between a = 1 and 2"),
        (A + CUBIC + 'monotone = "increasing"\nslopes = [0, -1, 0]', "slopes: is -1 at a = 1"),
        ('monotone = "increasing"', "monotone: applies to maps only"),
        ('over.angle = [0, 90]\nmonotone = "increasing"', "monotone: angle wraps"),
        ("over.angle = [0, 90, 400]", "over.angle: spans 400, but angle wraps after 360"),
        ("over.angle = [0, 360]", "over.angle: needs a node between"),
        (A + "sd = [0, 0, 0]\naging = 1", "aging: a map with sd = 0 is a fixed table"),
        ('scale = "log"', "initial: must be above 0"),
        (A + 'scale = "log"\ninitial = [1, -1, 1]', "initial: must be above 0"),
        (FILE, "initial: k.csv: cannot be read"),
    ],
)
def test_a_wrong_map_gets_a_plain_message(keys, message):
    with pytest.raises(InputError, match=rf"rig.toml: parameters.k.{message}"):
        rig(keys)


def test_a_map_with_all_nodes_fixed_is_a_table():
    plant = rig(MAPS["table"])
    assert (list(plant.tables), plant.maps, plant.variables, Memory.prior(plant).entries) == (
        ["k"],
        {},
        [],
        {},
    )


@pytest.mark.parametrize("values", ["[1, 2, 3]", "[1, 2, 3, 1]"])
def test_a_last_node_one_period_after_the_first_is_dropped(values):
    k = rig(f"over.angle = {{ from = 0, to = 360, nodes = 4 }}\ninitial = {values}\nsd = {values}").maps["k"]
    assert (k.axes, k.periods, k.initial, k.sd) == (
        {"angle": [0, 120, 240]},
        {"angle": 360},
        [1, 2, 3],
        [1, 2, 3],
    )


def test_a_log_parameter_is_learned_as_its_logarithm():
    keys = "min = 0\nmax = 8\ngrid = [1, 4]\ndrift = { start = 1, final = 0.5, half_life = 9 }"
    k = rig(LOG + keys).plain["k"].internal
    assert (k.initial, k.min, k.max, k.grid_values) == (math.log(2), -math.inf, math.log(8), [0, math.log(4)])
    assert k.sd == pytest.approx(math.sqrt(math.log(1 + 1.5**2)))
    assert (k.drift.start, k.drift.final, k.drift.half_life) == (0.5, 0.25, 9)


@pytest.mark.parametrize(
    "content",
    [
        CURVE.encode("utf-8-sig"),
        CURVE.replace("\n", "\r\n").encode("utf-16"),
        CURVE.replace(",", ";").replace(".", ",").replace("1200", "1.200").encode(),
        b'Data sheet\n\nA (V)\tFlow (l/s)\t\n2\t"1,200.5"\t\n0\t1.5\t\n\n1\t2.25\t\n',
    ],
)
def test_a_curve_file_saved_by_a_spreadsheet_is_read(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    assert rig(FILE + A, tmp_path).maps["k"].initial == [1.5, 2.25, 1200.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("0,1\n1,2\n", "needs a first line that names the columns"),
        ("a,k\n0,1\n1,x\n", 'line 3: k should be a number, not "x"'),
        ("a,k\n# note\n#N/A,1\n1,2\n2,3\n", 'line 3: a should be a number, not "#N/A"'),
        ("a,k\n0,\n1,2\n2,3\n", 'line 2: k should be a number, not ""'),
        ("a,k\n0,1\n1,2\n0,3\n", "line 4: gives a second value for a = 0"),
        ("a,b,k\n0,0,1\n0,1,1\n1,0,1\n", "has no row for a = 1, b = 1"),
        ("a,k\n0,1,5\n1,2,5\n", "line 2: has more cells than the header"),
        ("a\tk\n0\t1,500\n1\t2,500\n", "may hold decimals or thousands"),
    ],
)
def test_a_faulty_curve_file_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "k.csv").write_text(content)
    with pytest.raises(InputError, match=f"parameters.k.initial: .*k.csv: .*{message}"):
        rig(FILE, tmp_path)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("three axes", "over = { c = [0, 1.5], a = [0.5, 2, 6], b = [1, 2.5] }"),
        ("periodic cubic", CUBIC + "over.angle = [-40, 0, 150]"),
        ("log cubic", CUBIC + 'scale = "log"\nover.a = [-1, 0.5, 3, 5]'),
        ("periodic among others", 'scale = "log"\nover = { a = [0, 2], angle = [60, 300], c = [1, 4] }'),
    ],
)
def test_a_curve_file_on_other_nodes_is_interpolated_as_its_map_was(tmp_path, kind, keys):
    source = rig(MAPS[kind])
    before = learned(source).map("k", source)
    (tmp_path / "k.csv").write_bytes(export("rig", describe(before), "csv"))
    plant = rig(FILE + keys, tmp_path)
    after = Memory.prior(plant).map("k", plant)
    mesh = dict(zip(after.over, np.meshgrid(*after.over.values(), indexing="ij"), strict=True))
    points = [mesh[axis] for axis in before.over]
    assert_allclose(after.values, before(*points))
    if after.slopes is not None:
        assert_allclose(after.slopes, (before(points[0] + 1e-5) - before(points[0] - 1e-5)) / 2e-5, rtol=1e-5)


def test_a_state_that_does_not_wrap_gives_no_period_though_its_sensor_does():
    keys = FREE + 'over.x = [0, 900]\n[states.x]\nrate = "1"\n[sensors.x]\nwraps = [0, 360]'
    assert rig(keys).maps["k"].periods == {}


@pytest.mark.parametrize("content", ["k,a,k_sd\n1.5,0,1\n2.25,1,1\n", "a,k\n0,\uff11\uff0e\uff15\n1,2.25\n"])
def test_a_curve_file_may_have_its_values_first_or_in_wide_digits(tmp_path, content):
    (tmp_path / "k.csv").write_text(content, encoding="utf-8")
    assert rig(FILE, tmp_path).maps["k"].initial == [1.5, 2.25]


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_curve_files_lines_are_limited_but_not_the_empty_ones_at_its_end(tmp_path, encoding, end):
    table = f"a;k{end}0;1,5{end}1;2,25{end}"
    (tmp_path / "k.csv").write_bytes((table + f";{end}" * 200_000).encode(encoding))
    assert rig(FILE, tmp_path).maps["k"].initial == [1.5, 2.25]
    (tmp_path / "k.csv").write_bytes((table + f"1;2,25{end}" * 99_998).encode(encoding))
    with pytest.raises(InputError, match="has 100,001 lines"):
        rig(FILE, tmp_path)


def test_a_log_that_lies_on_its_side_is_no_curve_file(tmp_path):
    columns = range(25_000)
    (tmp_path / "k.csv").write_text(",".join(f"t{i}" for i in columns) + "\n" + ",".join(map(str, columns)))
    with pytest.raises(InputError, match="has 24999 axes"):
        rig(FILE, tmp_path)
