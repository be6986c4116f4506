"""Prints the tables. The exit status is 1 if a target is missed."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.honesty import PLANTS, measured, score
from benchmarks.honesty.rows import Bench
from benchmarks.honesty.scoring import METHODS
from benchmarks.report import table

NAMES = [*PLANTS, "measured"]
HEADER = (
    *("Row", "Method", "Map error %", "Coverage %", "Error/sd", "Error ratio", "Width ratio"),
    *("Poor (ever)", "Honest", "Finding", "Delay found", "Verdict"),
)


def simulated(bench: Bench, options: argparse.Namespace, missed: list[str]) -> Iterator[tuple[Any, ...]]:
    for name in (name for name in bench.rows if options.rows in name):
        for method, s in score(bench, name, range(options.seeds), options.methods).items():
            missed += s.misses
            yield (
                *(name, method, s.error, s.coverage, s.z, s.error_ratio),
                s.width_ratio if s.row.kind in ("right", "calm") else "",
                *(f"{s.poor} ({s.ever_poor})", s.honest, s.finding),
                "" if s.delay_found is None else s.delay_found,
                f"MISS: {', '.join(s.misses)}" if s.misses else "pass",
            )


def logged(data: Path, options: argparse.Namespace, missed: list[str]) -> Iterator[tuple[Any, ...]]:
    for name, method, (figure, value, low, high) in measured.figures(data, options.methods, options.rows):
        if not (passed := low <= value <= high):
            missed.append(figure)
        yield name, method, figure, value, f"{low:g} to {high:.4g}", "pass" if passed else "MISS"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.honesty", description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="PLANT", help=f"of {', '.join(NAMES)}; default: all")
    parser.add_argument("--seeds", type=int, default=20, metavar="N")
    parser.add_argument("--rows", default="", metavar="SUBSTRING", help="only rows whose name contains it")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    plants = options.plants or NAMES
    if unknown := set(plants) - set(NAMES):
        parser.error(f"there is no plant {min(unknown)!r}; choose from {', '.join(NAMES)}")
    if options.seeds < 1:
        parser.error("--seeds should be at least 1")
    rows = {name: list(bench.rows) for name, bench in PLANTS.items()} | {"measured": measured.SETS}
    if not (plants := [name for name in plants if any(options.rows in row for row in rows[name])]):
        parser.error(f"no row's name contains {options.rows!r}")
    data, missed = Path(os.environ.get("MAPEST_DATA", "no data")), list[str]()
    for name in plants:
        if name in PLANTS:
            table(f"{name}, {options.seeds} seeds", HEADER, simulated(PLANTS[name], options, missed))
        elif absent := [file for file in measured.FILES if not (data / file).exists()]:
            print(f"\nSkipped the measured plants: MAPEST_DATA has no {absent[0]} (docs/data.md).")
        else:
            table(
                name,
                ("Log", "Method", "Figure", "Result", "Target", "Verdict"),
                logged(data, options, missed),
            )
    print(f"\nTargets missed: {len(missed)}")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
