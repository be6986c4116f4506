"""Dates and times as they are written in logs."""

import re

import polars as pl

from mapest.offline.logs.options import Unreadable

DAY = 86400.0
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": DAY}
FILETIME = "Windows file time"  # in units of 100 ns since 1601
FILETIME_UNIT, FILETIME_ZERO = 1e-7, -11_644_473_600.0
UNIT_WORDS = {
    word: unit
    for unit, words in {
        "s": "s sec secs second seconds sek",
        "ms": "ms msec millis milliseconds",
        "us": "us μs micros microseconds",
        "ns": "ns nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for word in words.split()
}
MONTHS = {
    name: str(number)
    for number, names in enumerate(
        (
            "jan",
            "feb fév",
            "mar mär mrz",
            "apr avr",
            "may mai",
            "jun",
            "jul",
            "aug aoû",
            "sep",
            "oct okt",
            "nov",
            "dec dez déc",
        ),
        1,
    )
    for name in names.split()
}
# Hours ahead of UTC. Names with several meanings are the North American ones, and BST is British.
ZONES = {
    name: offset
    for offset, names in {
        "-10": "hst",
        "-09": "akst",
        "-08": "pst akdt",
        "-07": "mst pdt",
        "-06": "cst mdt",
        "-05": "est cdt",
        "-04": "edt ast",
        "-03": "adt brt",
        "+00": "wet",
        "+01": "cet mez bst west",
        "+02": "cest mesz eet sast",
        "+03": "eest msk",
        "+08": "awst sgt hkt",
        "+09": "jst kst",
        "+0930": "acst",
        "+10": "aest",
        "+1030": "acdt",
        "+11": "aedt",
        "+12": "nzst",
        "+13": "nzdt",
    }.items()
    for name in names.split()
}
_CLOCK = (
    r"(?P<h>\d{1,4})[:.](?P<m>\d\d?)(?:[:.](?P<s>\d\d?))?(?:(?P<point>[.,:;])(?P<f>\d+))?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?"
)
_ZONE = r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(?P<a>\d{1,4}|[^\W\d]{3,})(?:st|nd|rd|"
    r"th)?(?P<mark>[-/.年 ])\s*"
    r"(?P<b>\d\d?|[^\W\d]{3,})(?:st|nd|rd|th)?[-/.,月 ]\s*(?P<c>\d{1,4})[日.]?"
)
STAMP = rf"^{_DATE}(?:[t ,_-]+{_CLOCK}{_ZONE})?$"
TIME_OF_DAY = rf"^(?:(?P<days>-?\d+) days?,? \+?)?{_CLOCK.replace('[:.]', ':', 2)}{_ZONE}$"
NUMBERED_DATE = r"^(?:\d{5}|(?:19|20)\d{6})$"  # a spreadsheet's count of days, or 20250304
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t _-]?([0-2]\d):?([0-5]\d):?([0-5]\d)"
_ORDERS = (
    # Java and C: Tue Mar 04 10:00:00 CET 2025
    (r"^((?:[a-z]{3} )?[a-z]{3}) +(\d\d?) (\d\d?:\d\d:[\d.,:;]+(?: \S+)?) (\d{4})$", "$1 $2 $4 $3"),
    # LabVIEW: 10:00:00.000 AM 03/04/2025
    (r"^(\d\d?:\d\d[\d:.,;]*(?: ?[ap]m)?)\s+(\d+[-/.]\w+[-/.]\d+)$", "$2 $1"),
)


def _tidy(cells: pl.Series) -> pl.Series:
    text = cells.str.normalize("NFKC").str.to_lowercase().str.strip_chars(" \t'\"=")
    for pattern, usual in _ORDERS:
        if text.str.contains(pattern).any():
            text = text.str.replace(pattern, usual)
    if text.str.contains(r" [a-z]{3,4}$").any():
        for zone in ZONES.keys() & set(text.str.extract(r" ([a-z]{3,4})$").unique()):
            text = text.str.replace(f" {zone}$", ZONES[zone])
    return text.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")


def as_dates(cells: pl.Series) -> pl.Series:
    """The cells, with any NUMBERED_DATE written out."""
    if not cells.str.contains(NUMBERED_DATE).any():
        return cells
    days = cells.str.extract(r"^(\d{5})$").cast(pl.Int32) - 25_569  # those before 1970
    return (
        days.cast(pl.Date).cast(pl.String).fill_null(cells.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3"))
    )


def kind_of(cells: list[str]) -> str | None:
    """ "stamp", "date" or "clock" if most of the cells are that."""
    text = _tidy(pl.Series(cells, dtype=pl.String))
    if text.str.contains(STAMP).sum() > len(cells) / 2:
        return "stamp" if text.str.extract_groups(STAMP).struct.field("h").is_not_null().any() else "date"
    return "clock" if text.str.contains(TIME_OF_DAY).sum() > len(cells) / 2 else None


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _seconds_of_day() -> pl.Expr:
    hour = (
        pl.when(pl.col("half").is_null())
        .then(_whole("h"))
        .otherwise(_whole("h") % 12 + 12 * (pl.col("half") == "p"))
    )
    # After a colon or semicolon, milliseconds may come without their leading zeros: 7, 57, 107.
    digits = pl.col("f")
    counted = (digits.str.len_chars().max() == 3) & ~digits.str.contains(r"^0\d").any()
    digits = pl.when(counted & pl.col("point").is_in([":", ";"])).then(digits.str.zfill(3)).otherwise(digits)
    fraction = ("0." + digits).cast(pl.Float64).fill_null(0.0)
    zone = (pl.col("sign") + "1").cast(pl.Int64) * (3600 * _whole("zh") + 60 * _whole("zm").fill_null(0))
    return 3600 * hour + 60 * _whole("m") + _whole("s").fill_null(0) + fraction - zone.fill_null(0)


def parse_clock(cells: pl.Series, hourless: bool) -> pl.Series:
    """Seconds since midnight, or of a duration. "12:34.5" has no hours, nor has "12:34" if `hourless`."""
    parts = _tidy(cells).str.extract_groups(TIME_OF_DAY).struct.unnest()
    short = pl.col("s").is_null() & (pl.col("f").is_not_null() | hourless)
    shifted = {"h": pl.lit("0"), "m": pl.col("h"), "s": pl.col("m")}
    parts = parts.with_columns(
        pl.when(short).then(new).otherwise(pl.col(name)).alias(name) for name, new in shifted.items()
    )
    return parts.select(_seconds_of_day() + DAY * _whole("days").fill_null(0)).to_series()


def parse_stamps(cells: pl.Series) -> tuple[pl.Series, pl.Series, int]:
    """Unix seconds, read both ways: day first and month first. Then how many of them name their zone.

    A time without a zone counts as UTC.
    """
    parts = _tidy(cells).str.extract_groups(STAMP).struct.unnest()
    a, b = (
        pl.coalesce(
            _whole(name), pl.col(name).str.head(3).replace_strict(MONTHS, default=None).cast(pl.Int64)
        )
        for name in "ab"
    )
    c, year_first = _whole("c"), _whole("a").is_not_null() & (pl.col("a").str.len_chars() == 4)
    year = pl.when(year_first).then(a).when(c < 70).then(c + 2000).when(c < 100).then(c + 1900).otherwise(c)

    def seconds(day_first: bool) -> pl.Expr:
        known = _whole("b").is_null() | (pl.col("mark") == ".")
        leads = pl.when(_whole("a").is_null()).then(False).when(known).then(True).otherwise(day_first)
        month = pl.when(year_first | leads).then(b).otherwise(a)
        day = pl.when(year_first).then(c).when(leads).then(a).otherwise(b)
        date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
        return (date.cast(pl.Int64) * DAY + _seconds_of_day().fill_null(0.0)).alias(str(day_first))

    by_day, by_month = parts.select(seconds(True), seconds(False)).get_columns()
    return by_day, by_month, int((parts["utc"].is_not_null() | parts["sign"].is_not_null()).sum())


class DateOrder:
    """Weighs day-first against month-first over the whole log."""

    def __init__(self) -> None:
        self._impossible: dict[bool, tuple[int, str]] = {}
        self._days: set[tuple[float, float]] = set()
        self._leaps = {True: 0, False: 0}
        self._last: dict[int, pl.DataFrame] = {}

    def see(
        self, by_day: pl.Series, by_month: pl.Series, cells: pl.Series, lines: pl.Series, column: int
    ) -> None:
        for day_first, this, other in ((True, by_day, by_month), (False, by_month, by_day)):
            if (fails := this.is_null() & other.is_not_null()).any():
                self._impossible.setdefault(day_first, (lines.filter(fails)[0], cells.filter(fails)[0]))
        both = pl.DataFrame([by_day, by_month]).drop_nulls()
        self._days.update(both.select(pl.all() // DAY).unique().head(1000).iter_rows())
        both = pl.concat([self._last[column], both]) if column in self._last else both
        for day_first in self._leaps:
            self._leaps[day_first] += int((both[str(day_first)].diff().abs() > 0.9 * DAY).sum())
        self._last[column] = both.tail(1)

    def settle(self) -> tuple[bool, str]:
        """Whether the day comes first, and a note on why if it was in question."""
        if len(self._impossible) == 2:
            (one, first), (other, second) = self._impossible.values()
            raise Unreadable(
                f'line {one} has the date "{first}" but line {other} has "{second}": '
                "day and month swap places"
            )
        if self._impossible:
            day_first = False in self._impossible
        elif all(by_day == by_month for by_day, by_month in self._days):
            return True, ""
        elif len({round(by_day - by_month) for by_day, by_month in self._days}) == 1:
            return True, "day first is assumed, which changes no interval"
        elif self._leaps[True] != self._leaps[False]:
            day_first = (
                self._leaps[True] < self._leaps[False]
            )  # the order in which the log runs on over midnight
        else:
            raise Unreadable(
                "its dates can be read with the day or the month first; add --day-first or --month-first"
            )
        return day_first, "day first" if day_first else "month first"


def unit_in(*labels: str) -> str | None:
    """The time unit that a column's name or unit row gives."""
    words = [word for label in labels for word in re.findall(r"[^\W\d_]+", label)]
    return next((UNIT_WORDS[word] for word in reversed(words) if word in UNIT_WORDS), None)


def guess_unit(name: str, first: float, spacing: float, step: float) -> str:
    """The unit of a numeric time column that states none."""
    for unit in ("ms", "us", "ns"):
        if 1e8 < first * UNITS[unit] < 1e10 and first > 1e11:  # Unix time
            return unit
    if not 0.02 < spacing / step < 50 and spacing > 0:
        for unit, seconds in UNITS.items():
            if 0.2 < spacing * seconds / step < 5 and not (unit == "min" and first > 1e8):
                raise Unreadable(
                    f'the times in "{name}" are {spacing:g} apart but the plant\'s step is {step:g} s; '
                    f"give their unit with --time-unit {unit} or --time-unit s"
                )
    return "s"
