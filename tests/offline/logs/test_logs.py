import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import InputError
from mapest.offline.logs import Log, LogOptions, spool, text
from mapest.offline.logs.units import conflict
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
    "numpy header": "# voltage gauge temp\n5 0.25 20\n6.5 0.5 20\n7 0.125 20\n",
    "aligned names with spaces": "Row No  voltage  gauge  p\n0  5  0.25  9\n1  6.5  0.5  9\n2  7  0.125  9\n",
    "aligned names with units": "time (ms) voltage (V) gauge\n0 5 0.25\n1000 6.5 0.5\n2000 7 0.125\n",
    "aligned under a title": "Log of voltage and gauge\n" + CLEAN.replace(",", " "),
    "aligned row numbers": "# voltage gauge\n1 5 0.25\n2 6.5 0.5\n3 7 0.125\n",
    "aligned remarks": "t voltage gauge note\n0 5 0.25\n1 6.5 0.5 valve shut\n2 7 0.125\n",
    "one name above date and time": "time  voltage  gauge  Tank temp\n"
    + "".join(f"2025-03-04 10:00:0{row.replace(',', '  ')}  20\n" for row in CLEAN.split()[1:]),
    "equal time columns": "t,voltage,t,gauge\n0,5,0,0.25\n1,6.5,1,0.5\n2,7,2,0.125\n",
    "a temperature T": "t,voltage,T,gauge\n0,5,20,0.25\n1,6.5,21,0.5\n2,7,22,0.125\n",
    "time in two units": "time [s],time [h],voltage,gauge\n0,0,5,0.25\n1,0,6.5,0.5\n2,0,7,0.125\n",
    "a duration that is no time": "Duration,voltage,gauge\n4,5,0.25\n9,6.5,0.5\n2,7,0.125\n",
    "a machine's status": "voltage,gauge,Status\n5,0.25,RUN\n6.5,0.5,STOP\n7,0.125,OK\n",
    "totals without times": "n,voltage,gauge\n0,5,0.25\n1,6.5,0.5\n2,7,0.125\n,,\nSum,18.5,1\nMax,7,0.5\n",
    "a mode called max": "mode,voltage,gauge\nauto,5,0.25\nmax,6.5,0.5\nmax,7,0.125\nTotal,18.5,1\n",
    "blank lines without times": "voltage,gauge\n\n5,0.25\n\n6.5,0.5\n\n\n7,0.125\n,\n,\n",
    "a header repeated in capitals": "voltage,gauge\n5,0.25\nVOLTAGE,GAUGE\n6.5,0.5\n7,0.125\n",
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
        ("2025-03-09 01:59:59 EST", "2025-03-09 03:00:00 EDT", "2025-03-09 07:00:01 UTC"),
        ("Sun Mar 30 01:59:59 CET 2025", "Sun Mar 30 03:00:00 CEST 2025", "Sun Mar 30 01:00:01 2025"),
        ("11:59:59.000 PM 12/31/2025", "12:00:00.000 AM 01/01/2026", "00:00:01 01/01/2026"),
        ("0 days 23:59:59", "1 days 00:00:00", "1 day, 0:00:01"),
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
    assert_array_equal(table[1:], [[5, NAN, NAN, -1, NAN], [NAN, 0.5, NAN, NAN, NAN]])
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
    [
        ("Validity", 1, 0),
        ("dataintegrity", 192, 0),
        ("IsGood", True, False),
        ("Quality", 192, 0),
        ("Status", 0, 2147483648),
        ("Quality", "Good", "Uncertain"),
    ],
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


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("t_stamp", "174108240{}000"),
        ("_start;_stop;_time", "2025-03-04T10:00:00Z;2025-03-04T11:00:00Z;2025-03-04T10:00:0{}Z"),
        ("BatchStart;Time", "2025-03-04 10:00:00;{}"),
        ("BatchDate;Date;Time", "2025-03-01;2025-03-04;10:00:0{}"),
        (";secs", "{0};{0}"),
        (";millis", "{0};{0}000"),
        (";Duration (s)", "{0};{0}"),
        ("", "0 days 00:00:0{}"),
        ("Time (mm:ss)", "00:0{}"),
    ],
)
def test_the_column_that_holds_the_time_is_found(read, name, cell):
    assert_allclose(read(with_times(*map(cell.format, (0, 2, 5)), name=name))[0], [0, 2, 5], atol=1e-6)


def test_labviews_delta_x_spaces_the_rows(read):
    content = "Delta_X\t2,0\t2,0\n***End_of_Header***\nX_Value\tvoltage\tgauge\tComment\n" + "\t5\t1\n" * 3
    assert read(content)[0].tolist() == [0, 2, 4]
    untimed = content.replace("2,0", "1")
    with pytest.raises(InputError, match="--time Delta_X"):
        read(untimed, {"step": 0.5})
    assert read(untimed, {"step": 0.5}, time="Delta_X")[0].tolist() == [0, 1, 2]
    assert read(untimed, {"step": 0.5}, time="none")[0].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("header", "pair"),
    [
        ("Timestamp,gauge,Timestamp,voltage", "2025-03-04 10:00:0{},{}"),
        ("gauge Time,gauge,voltage Time,voltage", "2025-03-04 10:00:0{},{}"),
        ("Date,Time,gauge,Date,Time,voltage", "2025-03-04,10:00:0{},{}"),
        ("t,gauge,t.1,voltage", "{},{}"),
        ("gauge,time,voltage,time", "{1},{0}"),
    ],
)
def test_each_value_is_paired_with_its_own_time(read, header, pair):
    gauge = [pair.format(t, value) for t, value in ((0, 0.25), (1, 0.5), (2, 0.75))]
    voltage = [pair.format(0, 5), pair.format(3, 6), "," * pair.count(",")]
    table = read("\n".join([header, *map(",".join, zip(gauge, voltage, strict=True))]))
    assert_array_equal(table, [[0, 1, 2, 3], [5, NAN, NAN, 6], [0.25, 0.5, 0.75, NAN]])


@pytest.mark.parametrize(
    ("header", "pair", "good", "bad"),
    [
        ("voltage,Quality,gauge,Quality", "{},{}", "Good", "Bad"),
        ("voltage,Quality,gauge,Quality.1", "{},{}", 192, 0),
        ("voltage,Status,gauge,Status", "{},{}", "Good", "Bad"),
        ("Quality,voltage,Quality,gauge", "{1},{0}", "Good", "Bad"),
        ("voltage,IsGood,gauge,IsGood", "{},{}", 1, 0),
    ],
)
def test_each_value_is_judged_by_its_own_quality(read, header, pair, good, bad):
    rows = [f"{t},{pair.format(5, a)},{pair.format(2, b)}\n" for t, a, b in ((0, bad, good), (1, good, bad))]
    assert_array_equal(read(f"t,{header}\n" + "".join(rows))[1:], [[NAN, 5], [2, NAN]])


def test_off_is_zero_only_in_a_column_of_switch_states(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 4)
    table = read("t,voltage,gauge\n0,OFF,OFF\n1,ON,0\n2,1,0.5\n")
    assert_array_equal(table[1:], [[0, 1, 1], [NAN, 0, 0.5]])


@pytest.mark.parametrize("chunk", [1, 1000])
def test_an_empty_row_is_a_step_where_there_are_no_times(read, monkeypatch, chunk):
    monkeypatch.setattr(text, "CHUNK", chunk)
    table = read("voltage,gauge\n5,1\n,\n,\n,\n6,2\n7,3\n,\n")
    assert_array_equal(table[:2], [range(6), [5, NAN, NAN, NAN, 6, 7]])


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        ("t,voltage,gauge [mm]\n0,5,250\n", True),
        ("t,voltage,gauge\ns,V,mm\n0,5,250\n", True),
        ("t,voltage,gauge\n0,5,250 mm\n", True),
        ("t,voltage,gauge (Metres)\n0,5,250\n", False),
    ],
)
def test_a_unit_other_than_the_plants_is_warned_of(read, caplog, content, warned):
    assert read(content, {"sensors__gauge__unit": "m"})[2].tolist() == [250]
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert ["is in mm but the plant has gauge in m," in line for line in warnings] == [True] * warned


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
            with_times(*["2025-03-04"] * 3, name="Date"),
            "not advance.*--time none",
            {"time": "none"},
            0,
            range(3),
        ),
        (
            with_times(*(f"{k};{4 * k}" for k in range(5)), name=";x"),
            '--time "x"',
            {"time": "x"},
            0,
            range(0, 20, 4),
        ),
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
        (b"TDSm\x0e\0\0\0", "TDMS file"),
        (b"MDF     4.10    ", "MDF file"),
        (b"MATLAB 5.0 MAT-file, Platform", "MAT file"),
        (b"PAR1 and no more", "parquet"),
        (bytes(range(256)) * 9, "binary"),
        (CLEAN + "3,5,5,0,25\n", "line 5: has more cells"),
        (
            with_times("2025-01-30 10:00:00", "2025-01-31 10:00:00", "2025-02-30 10:00:00"),
            "line 4: .* is not a time",
        ),
        (with_times("13/01/2025 10:00", "01/13/2025 10:00"), "swap places"),
        (
            "Sample No voltage gauge temp\n0 5 0.25 20\n1 6 0.5 20\n",
            "line 1: the header's names do not match",
        ),
        ("# voltage gauge\n5 0.25 20\n5 0.5 20\n", "line 1: the header's names do not match"),
        ("t voltage gauge\n0 5 0.25\n1 0.5\n2 7 0.125\n", "line 3: has too few cells"),
        (CLEAN + "t,gauge,voltage\n3,0.25,5\n", "line 5: the header is repeated"),
        (CLEAN + "t,voltage,temp\n3,5,20\n", "line 5: the header is repeated"),
        ((CLEAN + "# t,gauge,voltage\n3,0.25,5\n").replace(",", " "), "line 5: the header is repeated"),
        ("t,voltage,gauge,Quality,Quality\n0,5,1,Good,Bad\n", 'which "Quality" belongs'),
        ("t,voltage,t,gauge\n10:00:00,5,10:00:01,1\n10:00:02,5,10:00:03,1\n", "time columns that differ"),
        (with_times("2025-03-04 10:00:00 IST", "2025-03-04 10:00:01 IST", name=""), "unknown form or zone"),
        (
            with_times(*(f"Tue Mar 04 10:00:00 {zone} 2025" for zone in ("CET", "CET", "XYZ"))),
            "line 4: .* not a time",
        ),
        ("Delta_X\t2\t4\nX_Value\tvoltage\tgauge\n\t5\t1\n\t5\t1\n", "one spacing"),
        ("t,voltage,Gauge,GAUGE\n0,1,2,3\n", "could each be"),
        ("t,voltage,gauge\n0,5 V,1\n1,500 mV,1\n", "mixes the units"),
        ("t,voltage,gauge\n0,5,high\n1,5,low\n", "holds no numbers"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_evidence_late_in_a_long_log_changes_how_its_start_is_read(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 500)
    monkeypatch.setattr(spool, "BLOCK", 64)
    days = [f"01/{day:02}/2025 {hour}:00" for day in range(31, 0, -1) for hour in range(23, -1, -1)]
    table = read(
        "time;voltage;gauge\n" + "".join(f"{day};1.500;1\n" for day in days[:-1]) + f"{days[-1]};2,5;1\n"
    )
    assert_array_equal(table[:2], [3600 * np.arange(744), [2.5] + [1500] * 743])


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("planned", "column", "found"),
    [("1/min", "n [RPM]", None), ("1/s", "n [RPM]", "RPM"), ("1", "n [m]", None)],
)
def test_a_speed_may_be_spelt_either_way(planned, column, found):
    assert conflict(planned, column, []) == found
