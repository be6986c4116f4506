"""Telling a log's rows of data from comments, repeated headers and totals."""

import polars as pl

from mapest.offline.logs.names import bare
from mapest.offline.logs.options import Unreadable
from mapest.offline.logs.table import NUMERIC, Layout, is_value
from mapest.offline.logs.text import LINE

COMMENT = r"^(#[^A-Z]|#$|//)"
TOTAL = r"(grand |sub)?totals?|sum|summe|gesamt"
STATISTIC = r"average|avg|mean|median|std\.? ?(dev)?|stdev|count|mittelwert"
EXTREME = r"min|max|minimum|maximum"


class Rows:
    """Picks out the rows of data. Give it the chunks of one pass over the file, in order."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._cells = [pl.col(str(c)).str.strip_chars().fill_null("") for c in range(len(layout.header))]
        self.empty = pl.all_horizontal(cell == "" for cell in self._cells)
        self._other_header: int | None = None
        self.totals = 0
        self.seen: dict[int, set[str]] = {column: set() for column in layout.where}
        """Some of the values in each column by which rows are chosen."""

    def of_data(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The rows that hold data. In a log without times an empty row is kept, as a step without
        readings."""
        layout, cells = self._layout, self._cells
        first = next(iter(layout.signals.values()))
        skipped = cells[0].str.contains(COMMENT)
        if not NUMERIC.fullmatch(layout.header[first]):  # a channel's number may also be a value of it
            skipped |= cells[first] == layout.header[first]
        frame = frame.filter(~skipped & ~pl.col(LINE).is_in(self._headers(frame, first)))
        for column, value in layout.where.items():
            if len(self.seen[column]) < 1000:
                self.seen[column].update(frame.select(cells[column].unique().head(1000)).to_series())
            frame = frame.filter(cells[column] == value)
        if layout.time:
            return frame.filter(~self.empty)
        kept = frame.filter(~self._total())
        self.totals += len(frame) - len(kept)
        return kept

    def check(self, frame: pl.DataFrame) -> None:
        """Refuse rows whose cells may not line up with the header's names."""
        layout, width = self._layout, len(self._layout.header)
        if self._other_header and len(frame.filter(~self.empty, pl.col(LINE) > self._other_header)):
            raise Unreadable(
                f"line {self._other_header}: the header is repeated with other columns or in another order; "
                "split the file there, or export all of it with the same columns"
            )
        if (extra := frame.filter(pl.col(str(width)).str.contains(r"\d"))).height:
            raise Unreadable(
                f"line {extra[LINE][0]}: has more cells than the header has names. "
                "If commas are both separator and decimal mark, export the log with semicolons"
            )
        if layout.aligned and width > 2:
            filled = (c for c in range(width) if 2 * sum(map(is_value, layout.cells(c))) > len(layout.body))
            # The last line may be cut short by a logger that is still writing.
            short = frame.head(-1).filter(self._cells[max(filled, default=1)] == "", self._cells[1] != "")
            if short.height:
                raise Unreadable(
                    f"line {short[LINE][0]}: has too few cells, and spaces do not show which is missing; "
                    "write NaN for it, or export the log with commas or tabs"
                )

    def _headers(self, frame: pl.DataFrame, first: int) -> list[int]:
        """The lines that repeat the header. Notes the first whose columns differ."""
        layout = self._layout
        written = [name.lower().strip("# ") for name in layout.source.head[layout.header_row]]
        names = [name for name in written if name and not is_value(name)]
        texts = [pl.nth(c + 1).fill_null("") for c in range(len(layout.header) + 1) if c + 1 < frame.width]
        texts = [text.str.to_lowercase().str.strip_chars("# \t") for text in texts]
        found = frame.filter(self._cells[first].cast(pl.Float64, strict=False).is_null()).filter(
            pl.sum_horizontal(text.is_in(names) for text in texts) >= 2
        )
        lines = []
        for line, *row in found.select(LINE, self._cells[0].str.contains(COMMENT).alias("c"), *texts).rows():
            comment, *cells = row
            if (comment and not set(cells) <= {"", *written}) or any(
                is_value(cell) and cell not in written for cell in cells
            ):
                continue
            lines.append(line)
            if layout.aligned:
                same = all(a == b for a, b in zip(filter(None, cells), filter(None, written), strict=False))
            else:
                used = {*layout.signals.values(), *layout.qualities.values(), layout.tag} - {None}
                used |= {c for c in layout.time if written[c] in cells}
                same = all(bare(cells[c]) == bare(name) for c, name in enumerate(written) if c in used)
            if not same:
                self._other_header = self._other_header or line
        return lines

    def _total(self) -> pl.Expr:
        """Whether the first cell marks a summary row, such as "Total". A word that could be one of that
        column's values, such as a mode called "max", does not count."""
        cells, words = self._layout.cells(0), [TOTAL]
        if 2 * sum(not is_value(cell) for cell in cells) <= len(self._layout.body):
            words += [STATISTIC] if 0 in self._layout.signals.values() else [STATISTIC, EXTREME]
        return self._cells[0].str.contains(rf"(?i)^({'|'.join(words)})\b")
