"""Exports that a reader could take for something else, the advice in its refusals, and its limits."""

import gzip
import re
import shlex
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import InputError
from mapest.offline.logs import Log, LogOptions, text
from tests.offline.logs.layouts import workbook
from tests.support import cli, plant

PLANT = """name = "level"
step = {}
sensors.level = {{ reads = "x", noise = 1 }}
parameters.x = {{ initial = 0, sd = 100 }}
"""
START = datetime(2025, 3, 4, 10)
UNIX = START.replace(tzinfo=UTC).timestamp()
K = range(12)


def at(seconds, start=START, form="%Y-%m-%d %H:%M:%S"):
    return f"{start + timedelta(seconds=seconds):{form}}"


def table(header, row, ks=K):
    return "\n".join([header, *map(row, ks)]) + "\n"


def influx(*tanks):
    notes = "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime,double,string,string\n"
    rows = (f",,{n},{at(k)}Z,{k + 50 * n},level,{tank}\n" for n, tank in enumerate(tanks) for k in K)
    return notes + ",result,table,_time,_value,_field,sensor_id\n" + "".join(rows)


def scope(times):
    block = "Name\tpump\tName\tlevel\nData-Type\tREAL64\tData-Type\tREAL64\n"
    block += "SampleTime[ms]\t1\tSampleTime[ms]\t1000"
    return (
        table(f"Name\tscope\n\n{block}\nPort\t851\tPort\t851\n", lambda k: f"{k}\t5\t{times(k)}\t{k}")
        + "EOF\n"
    )


def trace(flags, second, others=3):
    def block(number, name, ks):
        top = f"{number}.Variable; {name}\n{number}.Size; 4\n{number}.Data; "
        return table(top, lambda k: f"; {(k + 2) * second}; {k}", ks)

    return f"[key]; [value]\nFlags; {flags}\n" + block(0, "PRG.pump", range(others)) + block(1, "level", K)


def recorder(zone="0", summer="Off", tags="level\tflow"):
    block = f"Time Zone\t{zone}\nDST\t{summer}\nCh\t0001\t0001\nCh Id\t1\t1\nTag\t{tags}\nUnit\tm\tm\n"
    return table(block + "Kind\tMin\tMax\nSampling Data", lambda k: f"{at(k)}\t{k}\t{k + 1}")


@pytest.fixture
def read(tmp_path):
    def read(content, step=1, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return Log(tmp_path / "log", plant(PLANT.format(step)), LogOptions(**options))

    return read


ONE_A_SECOND = {
    "InfluxDB": (influx("a"), UNIX),
    "InfluxDB with tabs": (influx("a").replace(",", "\t"), UNIX),
    "InfluxDB with spaces after commas": (influx("a").replace(",", ", "), UNIX),
    "a spreadsheet's count of days": (table("Date,Time,level", lambda k: f"45720,10:00:{k:02},{k}"), UNIX),
    "a date as one number": (table("Date,Time,level", lambda k: f"20250304,10:00:{k:02},{k}"), UNIX),
    "TwinCAT": (scope(lambda k: 1000 * k), 0),
    "TwinCAT with file times": (scope(lambda k: int(UNIX + 11_644_473_600 + k) * 10**7), UNIX),
    "ring buffer": (table("time,level", lambda k: f"{at(k)},{k}", np.roll(K, 5).tolist()), UNIX),
    "WinCC's codes": (table("time;level;Quality", lambda k: f"{at(k)};{k};{(128, 192)[k % 5 == 0]}"), UNIX),
    "zone in a name": (table('"Time, GMT+01:00",level', lambda k: f"{at(k + 3600)},{k}"), UNIX),
    "zone in a title": (
        table("Time zone:,America/Chicago\ntime,level", lambda k: f"{at(k - 21600)},{k}"),
        UNIX,
    ),
    "12-hour clock": (
        table("time,level", lambda k: f"{at(10795 + k, form='%F %I:%M:%S')},{k}"),
        UNIX + 10795,
    ),
    "12-hour clock at midnight": (
        table("time,level", lambda k: f"{at(50395 + k, form='%F %I:%M:%S')},{k}"),
        UNIX + 50395,
    ),
    "12-hour clock without dates": (
        table("time,level", lambda k: f"{at(10795 + k, form='%I:%M:%S')},{k}"),
        46795,
    ),
    "a column for each part": (
        table(
            "Year,Month,Day,Hour,Minute,Second,level", lambda k: at(50395 + k, form=f"%Y,%m,%d,%H,%M,%S,{k}")
        ),
        UNIX + 50395,
    ),
    "parts in German, with a short year": (
        table("Tag;Monat;Jahr;Std;Min;Sek;level", lambda k: f"4;3;25;10;0;{k},5;{k}"),
        UNIX + 0.5,
    ),
    "parts with two mm": (table("YYYY MM DD hh mm ss level", lambda k: f"2025 3 4 10 0 {k} {k}"), UNIX),
    "parts with milliseconds": (
        table("Date,Hours,Minutes,Seconds,ms,level", lambda k: at(55 + k, form=f"%F,%H,%M,%S,50,{k}")),
        UNIX + 55.05,
    ),
    "parts of the date": (table("Year,Month,Day,Time,level", lambda k: f"2025,3,4,10:00:{k:02},{k}"), UNIX),
    "parts of the time of day": (table("Hour,Min,Sec,level", lambda k: f"10.0,0.0,{k}.0,{k}"), 36000),
    "statistics are no parts": (table("level,std,min", lambda k: f"{k},0.{k % 3},{k % 2}.5"), 0),
    "a unit of time in the name": (table("Sample,X(ms),level", lambda k: f"{k},{1000 * k + 500},{k}"), 0.5),
    "a unit of time below the name": (table("n,X,level\n,us,m", lambda k: f"{k},{k + 3}000000,{k}"), 3),
    "X in capitals, after the signal": (table("level,X(MS)", lambda k: f"{k},{1000 * k + 500}"), 0.5),
    "millisiemens": (table("n,k [mS],level", lambda k: f"{k},{k + 3},{k}"), 0),
    "CODESYS": (trace(16, 1000), 2),
    "CODESYS in microseconds": (trace(33, 10**6), 2),
    "CODESYS with a long first block": (trace(16, 1000, 900), 2),
    "Home Assistant": (
        table("entity_id,state,last_changed,battery", lambda k: f"level,{k},{at(k)}Z,80"),
        UNIX,
    ),
    "the only column of numbers": (table("t,tag,x,status", lambda k: f"{k},level,{k},192"), 0),
    **{
        f"a zone of {zone}": (recorder(zone), UNIX - 60 * minutes)
        for zone, minutes in {"60": 60, "-300": -300, "5.5": 330, "0100": 60, "7200": 120, "0": 0}.items()
    },
    **{
        f"a fraction after {mark} between {separator!r}": (
            table(f"time{separator}level", lambda k, m=mark, s=separator: f"{at(k)}{m}050{s}{k}"),
            UNIX + 0.05,
        )
        for mark in ",:;"
        for separator in ",;\t "
    },
    "workbook": (
        workbook(a=[["x"]], b=[["when", "level"], *([START + timedelta(0, k), k] for k in K)]),
        UNIX,
    ),
}


@pytest.mark.parametrize("kind", ONE_A_SECOND)
def test_each_kind_gives_its_values_at_their_times(read, kind):
    content, first = ONE_A_SECOND[kind]
    log = read(content).whole()
    assert_allclose(log.t - first, K, atol=1e-4)
    assert_array_equal(log.values["level"], K)


def test_a_column_of_milliseconds_is_part_of_the_time(read):
    log = read(table("Time,Millitm,level", lambda k: f"{at(k // 2)},{k % 2 * 500},{k}"), 0.5).whole()
    assert_array_equal(log.t - UNIX, np.arange(12) / 2)


def test_a_number_in_a_workbook_has_no_thousands_mark(read):
    content = workbook(a=[["level"], [1.234], ["0,5"], [987]])
    assert read(content).whole().values["level"].tolist() == [1.234, 0.5, 987]


@pytest.mark.parametrize(("night", "jump"), [(datetime(2025, 10, 26, 1), -1), (datetime(2025, 3, 30, 0), 1)])
def test_a_change_of_the_clock_keeps_the_order_and_asks_for_the_zone(read, night, jump):
    content = table(
        "time,tag,value", lambda k: f"{at(900 * k + 3600 * jump * (k >= 8), night)},level,{k}", range(16)
    )
    log = read(content, 900)
    assert_array_equal(log.whole().values["level"], range(16))
    assert "--zone Europe/Berlin" in log.notes[-1]
    assert set(np.diff(read(content, 900, zone="Europe/Berlin").whole().t)) == {900}


def test_small_losses_are_noted(read):
    content = table("t,level,spare", lambda k: f"{k},{k},7", range(99)) + "98,5,7\n98.2,6,7\n,3,7\n50.5,1,7\n"
    notes = "; ".join(read(content).notes)
    for words in (
        "1 values of level have the time",
        "share a step",
        "1 rows without",
        "1 rows were out",
        '"spare"',
    ):
        assert words in notes


def test_two_exports_that_overlap_are_one_log(read):
    log = read(table("t,level", lambda k: f"{k},{k}", [*range(30), *range(15, 40)])).whole()
    assert np.all(np.diff(log.t) >= 0)


def test_runs_that_begin_alike_are_not_taken_for_copies(read):
    log = read(table("t,level", lambda k: f"{k % 30},{k * (k % 30 > 9)}", range(60))).whole()
    assert_array_equal(log.t, np.arange(60) % 30)


@pytest.mark.parametrize(
    "order", [[0, 1, 2, 25, *range(3, 25), *range(26, 40)], [*range(10), *range(25, 40), *range(10, 25)]]
)
def test_a_tags_rows_that_stand_too_early_are_sorted_in(read, order):
    assert_array_equal(read(table("t,tag,value", lambda k: f"{k},level,{k}", order)).whole().t, range(40))


TEMPERATURES = [21.3, 21.9, 22.4, 22.1, 23.0, 23.6, 23.2, 24.4, 24.9, 25.2, 25.8, 26.1]
# The log, the plant's step, and what stands for a word in capitals in the advice.
REFUSED = {
    "two series in turn": (influx("a", "b"), 1, ""),
    "two series at other times": (
        table("t,unit,level", lambda k: f"{k},{'AB'[k % 2]},{k + k % 2 * 99}", range(40)),
        1,
        "",
    ),
    "two values at one time": (table("t,level", lambda k: f"{k // 2},{k}"), 1, ""),
    "two values of a tag at one time": (table("t,tag,value", lambda k: f"{k // 2},level,{k}"), 1, ""),
    "coarse times": (table("time,level", lambda k: f"10:0{k // 6},1"), 1, ""),
    "rows without a time": (table("t,level", lambda k: f"{k if k % 3 else ''},{k}"), 1, ""),
    "a time that stands still": (table("time,n,level", lambda k: f"{at(0)},{k},{k}"), 1, "n"),
    "a time that is none": (
        table("time,n,level", lambda k: f"{at(k) if k != 5 else '10:6:1:2:3'},{k},{k}"),
        1,
        "n",
    ),
    "minutes": (table("time,level", lambda k: f"{k},{k}"), 60, ""),
    "a temperature T": (table("level,T", lambda k: f"{k},{TEMPERATURES[k]}"), 1, ""),
    "an index with a gap": (table(",level", lambda k: f"{k + 45 * (k > 4)},{k}"), 1, ""),
    "a name with quotes": (table('"the ""time"" $x",level', lambda k: f"{k},{k}"), 1, ""),
    "times of unknown form": (table("x,level", lambda k: f"{at(k)} IST,{k}"), 1, ""),
    "one unknown quality": (table("t,level,Quality", lambda k: f"{k},{k},24"), 1, "24"),
    "no column of values": (table("t,tag,x,y", lambda k: f"{k},level,{k},0"), 1, "x"),
    "tags without a time": (table("n,tag,value", lambda k: f"{k},level,{k}"), 1, "n"),
    "another column": (table("t,LT1", lambda k: f"{k},{k}"), 1, "LT1"),
    "another tag": (table("t,tag,value", lambda k: f"{k},LT1,{k}"), 1, "LT1"),
    "two columns alike": (table("t,Level,LEVEL", lambda k: f"{k},{k},0"), 1, ""),
    "two columns of one name": (table("t,level,level", lambda k: f"{k},{k},0"), 1, ""),
    "either mark": (table("t,level", lambda k: f'{k},"1,23{k % 9 + 1}"'), 1, ""),
    "either date": ("time,level\n01/02/2025 10:00,1\n02/03/2025 10:00,2\n", 86400, ""),
    "Delta_X of 1": (table("Delta_X\t1\nX_Value\tlevel", lambda k: f"\t{k}"), 2, ""),
    "two sheets": (workbook(a=[["level"], [1], [2]], b=[["level"], [3], [4]]), 1, ""),
    "a time that the zone lacks": (table("time,level", lambda k: f"2025-03-30 02:00:{k:02},{k}"), 1, ""),
}
ADVICE = r"""--[a-z-]+(?: (?:"[^"]*"|'[^']*'|\w+=[A-Z]+|[A-Z]{3,}\b|none|Delta_X|(?<=unit )\w+))?"""


@pytest.mark.parametrize("kind", REFUSED)
def test_every_flag_that_a_refusal_advises_works(tmp_path, kind):
    (content, step, word), file, log = REFUSED[kind], tmp_path / "plant.toml", tmp_path / "log"
    file.write_text(PLANT.format(step))
    log.write_bytes(content.encode() if isinstance(content, str) else content)
    command = ["predict", file, log, *["--zone", "Europe/Berlin"] * ("zone" in kind)]
    advice = re.findall(ADVICE, cli(*command, status=2).stderr)
    assert advice
    for flag in advice:
        cli(*command, *shlex.split(re.sub(r"\b(COLUMN|VALUE|TAG)$", word, flag)))


def test_one_series_is_chosen_and_a_misspelt_one_is_named(read):
    assert read(influx("a", "b"), where={"sensor_id": "b"}).whole().values["level"].tolist() == [
        50 + k for k in K
    ]
    with pytest.raises(InputError, match=r'no row has "tank2".*"tank1"'):
        read(influx("tank1"), where={"sensor_id": "tank2"})


@pytest.mark.parametrize("kind", ["text", "parquet"])
def test_of_thousands_of_columns_the_signal_keeps_its_time_and_quality(read, tmp_path, kind):
    filler = {f"Plant.Area.Unit{c}.Transmitter.PV": [1] * 3 for c in range(5000)}
    frame = pl.DataFrame(filler).insert_column(2500, pl.Series("level", [5, 6, 7]))
    frame = frame.insert_column(900, pl.Series("t", [0, 2, 3])).insert_column(
        99, pl.Series("level quality", [192, 0, 192])
    )
    frame.write_parquet(tmp_path / "wide")
    log = read(frame.write_csv() if kind == "text" else (tmp_path / "wide").read_bytes()).whole()
    assert_array_equal([log.t, log.values["level"]], [[0, 2, 3], [5, np.nan, 7]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: "t,level" + ",c" * text.MAX_COLUMNS + "\n0,1\n", "20,002 columns, and the limit is 20,000"),
        (lambda: "7" * (text.MAX_LINE + 1), "line 1: is longer than the limit"),
        (
            lambda: gzip.compress(b"t,level\n" + b"0,1\n" * 600) + gzip.compress(b"7" * (1 << 24)) * 256,
            "line 602: is longer than the limit",
        ),
        (lambda: "A title\n" * text.HEAD_LINES + "t,level\n0,1\n", "in its first 400 lines"),
    ],
)
def test_what_is_beyond_a_limit_is_refused_by_it(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content())


def test_a_trace_keeps_its_variable_from_one_chunk_to_the_next(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 30)
    assert_array_equal(read(trace(16, 1000)).whole().values["level"], K)


@pytest.mark.parametrize("mark", ":;")
def test_milliseconds_may_lack_their_leading_zeros(read, mark):
    log = read(table("time,level", lambda k: f"{at(0)}{mark}{5 + 40 * k},{k}"), 0.04).whole()
    assert_allclose(log.t - UNIX, 0.005 + 0.04 * np.arange(12), atol=1e-6)


def test_a_decimal_comma_after_the_time_is_no_fraction_of_it(read):
    with pytest.raises(InputError, match="more cells"):
        read(table("time,level", lambda k: f"{at(k)},{120 + k},5"))


def test_of_two_channels_with_one_number_either_can_be_chosen(read):
    with pytest.raises(InputError, match=r'"0001" appears twice.*--column "level=0001#1"'):
        read(recorder(tags="\t"), columns={"level": "0001"})
    for place in (0, 1):
        log = read(recorder(tags="\t"), columns={"level": f"0001#{place + 1}"})
        assert_array_equal(log.whole().values["level"], np.add(K, place))
        assert "without a time" not in "".join(log.notes)


def test_channels_without_rows_are_refused(read):
    with pytest.raises(InputError, match="has no"):
        read("Ch\t0001\t0002\n")


def test_one_spoilt_cell_does_not_hide_a_time_column(read):
    log = read(table("X(ms),level", lambda k: f"{'#N/A' if k == 5 else 10 * k},{k}"), 0.01).whole()
    assert_allclose(log.t, np.delete(K, 5) / 100)


def test_a_value_that_equals_its_channels_number_is_kept(read):
    log = read(table("t,1,2", lambda k: f"{k},{k},0"), columns={"level": "1"}).whole()
    assert_array_equal(log.values["level"], K)


def beside(name, cell):
    return table(f"time,level,{name}", lambda k: f"{at(k)},{k},{cell(k)}")


# The log, words of its one warning, and the options that settle it.
WARNED = {
    "a part alone": (table("level,Minute", lambda k: f"{k},{k // 5}"), '"Minute" may', {"time": "none"}),
    "ticks": (table("level,n,tick_ms", lambda k: f"{k},{k},{k * k}"), '"tick_ms" may', {"time": "tick_ms"}),
    "a day without a month": (table("Day,Hour,Min,Sec,level", lambda k: f"4,1,0,{k},{k}"), '"Day" may', {}),
    "another clock": (beside("PLC", lambda k: at(k * k)), '"PLC" may hold the time', {"time": "time"}),
    "a quality code": (beside("QC", lambda k: k % 2), '"QC" may hold a quality', {}),
    "a status code": (beside("Status", lambda k: 192 * (k != 3)), '"Status" may hold a quality', {}),
    "words of quality": (beside("x", lambda k: "Bad" if k == 3 else "Good"), '"x" may hold a quality', {}),
    "always 0": (beside("Quality", lambda k: 0), "is 0 in every row", {"good": ("0",)}),
    "always 1": (beside("Quality", lambda k: 1), "is 1 in every row", {"good": ("1",)}),
    "never valid": (beside("Valid", lambda k: 0), "count as bad", {"good": ("0",)}),
    "an unknown zone": (recorder("W. Europe Standard Time"), "not understood", {"zone": "Europe/Berlin"}),
    "summer time": (recorder("60", "On"), "keeps summer time", {"zone": "Europe/Berlin"}),
}
HARMLESS = {
    "the same time again": beside("epoch", lambda k: int(UNIX) + k),
    "a part of the same time": beside("Second", lambda k: k),
    "the start of a batch": beside("batch time", lambda k: at(0)),
    "a measured duration": beside("cycle time [ms]", lambda k: 20 + k % 3),
    "a measured quality": beside("steam quality", lambda k: f"0.9{k}"),
    "a machine's status": beside("Status", lambda k: ("RUN", "STOP")[k % 2]),
    "another channel's quality": beside("flow,flow quality", lambda k: f"{k % 3},192"),
    "always good": beside("Quality", lambda k: 192),
    "always valid": beside("Valid", lambda k: 1),
    "InfluxDB": influx("a"),
    "TwinCAT": scope(lambda k: 1000 * k),
    "a recorder": recorder("60"),
}


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("kind", WARNED)
def test_a_doubt_about_time_or_quality_is_warned_of_until_it_is_settled(read, caplog, kind):
    content, words, options = WARNED[kind]
    read(content)
    if options:
        read(content, **options)
    assert [words in warning for warning in warnings_in(caplog)] == [True]


@pytest.mark.parametrize("kind", HARMLESS)
def test_a_column_that_changes_nothing_gives_no_warning(read, caplog, kind):
    read(HARMLESS[kind])
    assert warnings_in(caplog) == []


NOISE = np.random.default_rng(0).bytes(3000)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"ULog\x01\x12\x35\x01" + NOISE, "ULog file, a binary"),
        (b"\x03\x7d\x03\x04" + bytes(28) + b"Date".ljust(11, b"\0") + b"C" + NOISE, "dBase table, a binary"),
        (NOISE, "binary"),
        (gzip.compress(NOISE), "binary"),
        (np.arange(500.0).tobytes(), "binary"),
        (np.arange(500, dtype="<i2").tobytes(), "binary"),
    ],
    ids=range(6),
)
def test_a_binary_file_is_called_that(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_no_message_holds_a_control_character(read):
    odd = "\x1b[2J\x07\x0b\x9b\u202e"
    with pytest.raises(InputError, match=r"choose from.*--column") as refusal:
        read(table(f"t,a{odd}b", lambda k: f"{k},{k}"))
    notes = read(table(f"t,level,QC {odd}", lambda k: f"{k},{k if k else 'x' + odd},1")).notes
    assert "[2J" in notes[-1]
    assert "".join([str(refusal.value), *notes]).isprintable()
