"""Putting a report together. It has no script and refers to no other file."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mapest import __version__
from mapest.support.files import write_atomically

STYLE = Path(__file__).parents[2] / "view" / "static" / "style.css"
MARK = '<meta name="generator" content="mapest'
DRAWING: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mapest",
    "text.parse_math": False,  # a user's "$" is a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8793a1",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef1f4",
    "legend.frameon": False,
}


def report_path(folder: Path) -> Path:
    """Where to write the report, without overwriting a report.html that mapest did not write."""
    path = folder / "report.html"
    return (
        folder / "mapest-report.html"
        if path.is_file() and MARK.encode() not in path.read_bytes()[:500]
        else path
    )


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title = escape(title)
        self._parts = [
            f'<header><h1>{self._title}</h1><span class="quiet">{escape(subtitle)}</span></header>'
        ]

    def advice(self, lines: Iterable[str]) -> None:
        items = "".join(f"<li>{escape(line)}</li>" for line in lines) or "<li>Nothing stands out.</li>"
        self._parts.append(f'<ul class="advice">{items}</ul>')

    def verdict(self, headline: str, good: bool, reasons: Iterable[str]) -> None:
        items = "".join(f"<li>{escape(line)}</li>" for line in reasons)
        self._parts.append(
            f'<section class="advice{" good" * good}"><h2>{escape(headline)}</h2><ul>{items}</ul></section>'
        )

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        def cell(value: Any) -> str:
            return (
                f"{value:.5g}"
                if isinstance(value, float)
                else f"{value:,}"
                if isinstance(value, int)
                else escape(value or "")
            )

        body = "".join(f"<tr>{''.join(f'<td>{cell(value)}</td>' for value in row)}</tr>" for row in rows)
        if body:
            self._card(
                title, f"<table><tr>{''.join(f'<th>{cell(name)}</th>' for name in header)}</tr>{body}</table>"
            )

    @contextmanager
    def figure(self, title: str, height: float = 3.0) -> Iterator[Figure]:
        with (
            matplotlib.rc_context(DRAWING | {"svg.hashsalt": str(len(self._parts))}),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # such as a glyph that only the browser's fonts have
            yield (figure := Figure((9, height), layout="constrained"))
            figure.savefig(drawing := io.StringIO(), format="svg", dpi=150)
        svg = drawing.getvalue()
        self._card(
            title,
            re.sub(
                r'<metadata>.*?</metadata>| xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], flags=re.S
            ),
        )

    def _card(self, title: str, content: str) -> None:
        self._parts.append(
            f'<section class="card"><h2>{escape(title)}</h2><div class="scroll">{content}</div></section>'
        )

    def write(self, path: Path) -> None:
        head = (
            f'<meta charset="utf-8">{MARK} {__version__}"><meta name="viewport" '
            'content="width=device-width, initial-scale=1">'
        )
        head += f"<title>{self._title}</title><style>{STYLE.read_text(encoding='utf-8')}</style>"
        body = "\n".join(self._parts)
        write_atomically(
            path,
            f'<!doctype html><html lang="en"><head>{head}</head><body '
            f'class="report">{body}</body></html>'.encode(),
        )
