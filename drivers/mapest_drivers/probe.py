"""Reading every tag once, to check a bridge file against the device."""

import time
from typing import Any

from mapest.support.text import format_table
from mapest_drivers.driver import Driver, Reading, Refused, refusal
from mapest_drivers.tags import INVALID_NOTE


def probe(driver: Driver) -> dict[str, dict[str, Any]]:
    """Nothing is written, and no sample is sent."""
    config, found = driver.config, Reading({}, 0.0)
    deadline = time.monotonic() + (0 if driver.POLLED else config.plant.stale_after + 2)
    try:
        driver.connect()
        for name in config.write:
            driver.check(name)
        while True:
            for reading in driver.read():
                for name in sorted(reading.refused):
                    raise Refused(refusal(config.key(name), reading.notes[name]))
                found.raw |= dict.fromkeys(reading.raw) if reading.halted else reading.raw
                found.notes |= dict.fromkeys(reading.raw, reading.halted) if reading.halted else reading.notes
            if found.raw.keys() == config.read.keys() or time.monotonic() >= deadline:
                break
    finally:
        driver.close()
    results = {}
    for name, tag in config.read.items():
        raw = found.raw.get(name)
        note = found.notes.get(name, INVALID_NOTE if name in found.raw else "no message came")
        results[name] = {
            "raw": raw,
            "value": tag.value(raw),
            "unit": config.plant.signals[name].unit if name in config.signals else "",
            "note": note if tag.value(raw) is None else "",
            "orders": {
                order: other * tag.scale + tag.offset for order, other in driver.alternatives(name).items()
            },
        }
    return results


def describe(results: dict[str, dict[str, Any]]) -> str:
    def remark(result: dict[str, Any]) -> str:
        return "  ".join(
            [result["note"], *(f"{order}: {value:.6g}" for order, value in result["orders"].items())]
        ).strip()

    rows = ((name, r["raw"], r["value"], r["unit"], remark(r)) for name, r in results.items())
    return format_table(("tag", "raw", "value", "unit", ""), rows)
