"""Saving the samples that a running daemon uses."""

import csv
import logging
from collections.abc import Callable
from pathlib import Path

from mapest.client import Subscriber
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.protocol.wire import RECORDED, RECORDED_COLUMN
from mapest.support.files import as_cell

log = logging.getLogger(__name__)


def record(plant: Plant, out: Path, enough: Callable[[int], bool]) -> int:
    """Write a CSV log until `enough(rows so far)`. Returns the count of rows."""
    if out.exists():
        raise InputError(f"{out}: already exists; a recording never replaces a file, so choose another name")
    rows, number, heard = 0, None, False
    with (
        Subscriber.from_file(plant, topics=(RECORDED, "status")) as daemon,
        out.open("x", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            [
                "t",
                *(as_cell(signal.column or name) for name, signal in plant.signals.items()),
                RECORDED_COLUMN,
            ]
        )
        log.info("waiting for the daemon")
        while not enough(rows):
            if (message := daemon.receive(0)) is None:
                file.flush()
                if (message := daemon.receive(0.1)) is None:
                    continue
            if not heard:
                log.info("recording to %s", out)
                heard = True
            if message.topic == RECORDED:
                body = message.body
                if number is not None and body["number"] != number + 1:
                    log.warning("samples were missed, or the daemon restarted, before row %d", rows)
                values = (body["values"].get(name) for name in plant.signals)
                writer.writerow(
                    [body["t"], *("" if value is None else float(value) for value in values), body["number"]]
                )
                rows, number = rows + 1, body["number"]
    return rows
