import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import InputError
from mapest.offline.logs import Log, LogOptions, sources, spool
from tests.support import CONFIG, cli, plant, read_table

NAN = np.nan
CLEAN = "t,voltage,gauge\n0,5,0.25\n1,6.5,0.5\n2,7,0.125\n"
EXPECTED = [[0, 1, 2], [5, 6.5, 7], [0.25, 0.5, 0.125]]


@pytest.fixture
def read(tmp_path):
    def read(content, changes=None, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        log = Log(tmp_path / "log", plant(**changes or {}), LogOptions(**options)).whole()
        return np.array([log.t - log.t[0], log.values["voltage"], log.values["gauge"]])

    return read


def with_times(*times, name="Time"):
    return f"{name};voltage;gauge\n" + "".join(f"{time};5;0,25\n" for time in times)


FORMS = {
    "byte-order mark and CRLF": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "legacy code page": CLEAN.replace("gauge", "gauge [°]").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 't,voltage,gauge\n0,"5","0,25"\n1,"6,5","0,5"\n2,"7","0,125"\n',
    "pipes": CLEAN.replace(",", " | "),
    "aligned columns": "  t  voltage  gauge\n  0  5.0  0.25\n  1  6.5   0.5\n  2    7  0.125\n",
    "padded quotes": '"t", "voltage", "gauge"\n"0", "5", "0.25"\n"1", "6.5", "0.5"\n"2", "7", "0.125"\n',
    "title and units": 'Export of 3" line\nsep=,\nSignals,voltage,gauge\n\n'
    + CLEAN.replace("gauge\n", "gauge\ns,V,m\n"),
    "trailing separators and empty rows": CLEAN.replace("\n", ",\n,,,\n\n"),
    "another case": CLEAN.replace("t,voltage,gauge", " TIME (s) ,Voltage [V],GAUGE"),
    "comments and a footer": "# " + CLEAN + "# paused\nt,voltage,gauge\nAverage,6.2,0.3\n",
    "newest first": "t,voltage,gauge\n2,7,0.125\n1,6.5,0.5\n0,5,0.25\n",
    "a row out of place": "t,voltage,gauge\n0,5,0.25\n2,7,0.125\n1,6.5,0.5\n",
    "no time column": "voltage,gauge\n5,0.25\n6.5,0.5\n7,0.125\n",
    "milliseconds by name": "time_ms,voltage,gauge\n0,5,0.25\n1000,6.5,0.5\n2000,7,0.125\n",
    "units after numbers": "t,voltage,gauge\n0,5 V,+0.25\n1,6.5 V,5E-1\n2,7V,.125\n",
    "a note over two lines": 't,note,voltage,gauge\n0,"a\nb",5,0.25\n1,,6.5,0.5\n2,"c, d",7,0.125\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_numbers(read, form):
    assert_array_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize(
    "times",
    [
        ("2025-12-31T23:59:59Z", "2026-01-01T01:00:00+01:00", "2026-01-01 00:00:01.000"),
        ("31.12.2025 23:59:59,0", "01.01.2026 00:00:00,0", "01.01.2026 00:00:01,0"),
        ("12/31/25 11:59:59 PM", "1/1/26 12:00:00 AM", "1/1/26 12:00:01 AM"),
        ("10/11/2025 23:59:59", "11/11/2025 0:00:00", "11/11/2025 0:00:01"),
        ("11/10/2025 23:59:59", "11/11/2025 0:00:00", "11/11/2025 0:00:01"),
        ("31-Dec-25 23:59:59", "Jan 1, 2026 00:00:00", "Thu, 1 January 2026 00:00:01 GMT"),
        ("20251231T235959", "20260101000000", "2026/01/01 00:00:01"),
        ("23:59:59.5", "00:00:00.5", "0:00:01,5"),
        ("59:59.5", "00:00.5", "00:01.5"),
        (1767225599000, 1767225600000, 1767225601000),
    ],
)
def test_each_spelling_of_time_gives_the_same_steps(read, times):
    assert_allclose(read(with_times(*times))[0], [0, 1, 2], atol=1e-6)


def test_a_date_column_and_a_time_column_join(read):
    assert read(with_times("31/12/2025;23:59:59", "01/01/2026;00:00:00", name="Date;Time"))[0].tolist() == [
        0,
        1,
    ]


def test_words_and_empty_cells_are_missing(read, caplog):
    caplog.set_level("INFO")
    table = read("t,voltage,gauge\n0,5,Bad\n1,,0.5\n2,#N/A,I/O Timeout\n3,−1,NaN\n4,TRUE\n")
    assert_array_equal(table[1:], [[5, NAN, NAN, -1, 1], [NAN, 0.5, NAN, NAN, NAN]])
    assert '2 cells of "gauge" are no numbers' in caplog.text


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("1,234.5", "1,234"), [1234.5, 1234]),
        (("1.234", "0,5"), [1234, 0.5]),
        (("1 234,5", "1,234"), [1234.5, 1.234]),
        (("1'234.5", "1.234"), [1234.5, 1.234]),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_column(read, cells, values):
    assert read("voltage\tgauge\n" + "".join(f"1\t{cell}\n" for cell in cells))[2].tolist() == values


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("Validity", 1, 0), ("Quality", 192, 0), ("Status", 0, 2147483648), ("Quality", "Good", "Uncertain")],
)
def test_a_row_per_tag_is_spread_out_without_its_bad_values(read, column, good, bad):
    rows = [
        ("Gauge", 0, 0.25, good),
        ("Gauge", 1, 9, bad),
        ("other", 0, 1, good),
        ("voltage", 0, 5, good),
        ("voltage", 1, 6, good),
    ]
    table = read(f"Tag,Timestamp,Value,{column}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    assert_array_equal(table, [[0, 0, 1, 1], [NAN, 5, NAN, 6], [0.25, NAN, NAN, NAN]])


def test_a_code_page_is_found_by_the_plants_column_names(read):
    assert_array_equal(
        read(CLEAN.replace("gauge", "Уровень").encode("cp1251"), {"sensors__gauge__column": "Уровень"}),
        EXPECTED,
    )


def test_parquet_is_read_with_its_own_times(read, tmp_path):
    stamps = [datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=k) for k in range(3)]
    pl.DataFrame(
        {"when": stamps, "list": [[1]] * 3, "voltage": EXPECTED[1], "gauge": EXPECTED[2]}, strict=False
    ).write_parquet(tmp_path / "p")
    assert_array_equal(read((tmp_path / "p").read_bytes()), EXPECTED)


@pytest.mark.parametrize(
    ("content", "words", "options", "row", "settled"),
    [
        ('voltage,gauge\n5,"1,234"\n5,"2,345"\n', "line 2: .* --decimal", {"decimal": "."}, 2, [1234, 2345]),
        (
            with_times("01/02/2025 10:00", "02/03/2025 10:00"),
            "--day-first or --month-first",
            {"day_first": True},
            0,
            [0, 29 * 86400],
        ),
        (with_times(0, 1000, 2000), "--time-unit ms", {"time_unit": "ms"}, 0, [0, 1, 2]),
        (with_times(45000, 45000 + 1 / 86400), "--time-unit d", {"time_unit": "d"}, 0, [0, 1]),
        (with_times(*range(0, 20, 4), name="Aika"), '--time "Aika"', {"time": "Aika"}, 0, range(0, 20, 4)),
        (with_times(*["10:00"] * 3, *["10:01"] * 3), "--time none", {"time": "none"}, 0, range(6)),
        ("tag,t,value,status\nvoltage,0,5,0\ngauge,0,3,1\n", "--good VALUE", {"good": ("1",)}, 2, [NAN, 3]),
        ("tag,t,a,b\nvoltage,0,5,0\ngauge,0,3,1\n", "--value-column", {"value_column": "b"}, 2, [NAN, 1]),
        (
            CLEAN.replace("gauge", "LT1"),
            "--column gauge=COLUMN",
            {"columns": {"gauge": "LT1"}},
            2,
            EXPECTED[2],
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, words, options, row, settled):
    with pytest.raises(InputError, match=words):
        read(content)
    assert_allclose(read(content, **options)[row], settled, atol=1e-5)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("t,voltage,gauge\n", "no rows"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"PAR1 and no more", "parquet"),
        (bytes(range(256)) * 9, "no header|no column"),
        (CLEAN + "3,5,5,0,25\n", "line 5: has more cells"),
        (
            with_times("2025-01-30 10:00:00", "2025-01-31 10:00:00", "2025-02-30 10:00:00"),
            "line 4: .* is not a time",
        ),
        (with_times("13/01/2025 10:00", "01/13/2025 10:00"), "swap places"),
        ("t,voltage,Gauge,GAUGE\n0,1,2,3\n", "could each be"),
        ("t,voltage,gauge\n0,5 V,1\n1,500 mV,1\n", "mixes the units"),
        ("t,voltage,gauge\n0,5,high\n1,5,low\n", "holds no numbers"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_evidence_late_in_a_long_log_changes_how_its_start_is_read(read, monkeypatch):
    monkeypatch.setattr(sources, "CHUNK", 500)
    monkeypatch.setattr(spool, "BLOCK", 64)
    days = [f"01/{day:02}/2025 {hour}:00" for day in range(31, 0, -1) for hour in range(23, -1, -1)]
    table = read(
        "time;voltage;gauge\n" + "".join(f"{day};1.500;1\n" for day in days[:-1]) + f"{days[-1]};2,5;1\n"
    )
    assert_array_equal(table[:2], [3600 * np.arange(744), [2.5] + [1500] * 743])


@pytest.mark.parametrize(
    ("file", "columns", "rows", "seconds", "first"),
    [
        ("wincc_long_lect_test.csv", ("CauQ1_RCEa", "TempT1_RCEa"), 439, 132_120, (-4.340278e-4, 15.7)),
        ("bms_newest_first_Step_B.csv", ("320.002-SB401_R_Tl", "320.002-RT502_Tl"), 1000, 28_450, (40, 30.9)),
        (
            "labview_with_comments.lvm",
            ("Pressão ABS.", "Temperatura (°C)"),
            9,
            9.723275,
            (1.833787, 5.479238),
        ),
    ],
)
def test_real_exports_replay_with_a_row_per_time(tmp_path, data, file, columns, rows, seconds, first):
    path, chosen = data / "exports" / file, dict(zip(("voltage", "gauge"), columns, strict=True))
    log = Log(path, plant(), LogOptions(columns=chosen)).whole()
    assert tuple(column[np.isfinite(column)][0] for column in log.values.values()) == first
    cli(
        "replay",
        CONFIG / "pump.toml",
        path,
        "--out",
        tmp_path,
        *(f"--column={n}={c}" for n, c in chosen.items()),
    )
    t = read_table(tmp_path / "estimates.csv")["t"]
    assert (len(t), t[-1] - t[0]) == (rows, pytest.approx(seconds))
