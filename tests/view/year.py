"""A made-up year of a pump that wears: its history, and its daemon's messages at the end."""

import time

import numpy as np

from mapest import history
from mapest.daemon.status import idle_status
from mapest.findings import Finding
from mapest.maps.map import describe
from mapest.maps.priors import table_map
from mapest.plant import Plant

DAY = 86400.0
WEAR = {
    "percent": 3.65,
    "sigmas": 9.0,
    "alarm": False,
    "rate": 0.01,
    "time_to_alarm": [100 * DAY, 135 * DAY, 190 * DAY],
    "covered": 0.9,
    "departure_percent": -3.5,
    "departure": False,
}
SENSOR = {"state": "fused", "trust": "trusted", "trust_reason": "", "noise": 0.002, "fused": 31_412_345}
SENSOR |= {"rejected": 12_345, "stuck": 3600, "missing": 107_000, "out_of_range": 0}


def status_with(*findings, word="ok", **wear):
    """Each finding is (code, text, since)."""
    config = {"path": "pump.toml", "loaded": time.time(), "reloads": 0, "error": None}
    found = [
        {"code": code, "signal": "gain", "value": 1.0, "text": text, "since": since}
        for code, text, since in findings
    ]
    return idle_status(Finding("", None, None, ""), 0.0, 0.0, config) | {
        "status": word,
        "fit": "good",
        "method": "dual",
        "reasons": [each["text"] for each in found],
        "findings": found,
        "sensors": {"gauge": SENSOR},
        "wear": {"gain": WEAR | wear},
    }


def map_after(plant, days):
    body = describe(table_map("gain", plant.maps["gain"]))
    new = 10 + 3 * np.sqrt(body["over"]["voltage"])
    worn = {"values": (new * (1 - 1e-4 * days)).tolist(), "baseline": new.tolist()}
    return body | worn | {"sd": [0.05] * len(new), "visits": [100.0] * len(new), "wear": WEAR}


def add_year(plants, every=DAY, note="baseline of gain"):
    """Give a `StandIn` such a pump. Its trend has a point `every` so many seconds, and more at its end."""
    path = plants.add("pump", status_with())
    path.write_text(path.read_text().replace("[parameters.gain]\n", "[parameters.gain]\nwear_alarm = 5\n"))
    plant, end, rng = Plant.load(path), time.time(), np.random.default_rng(0)
    writer, start = history.Writer(plant.history_path), end - 365 * DAY
    times = [*np.arange(start, end - DAY, every), *np.arange(end - DAY, end, max(every / 60, 10))]
    for k, now in enumerate(map(float, times)):
        days = (now - start) / DAY
        values = {"level": 0.5 + 0.02 * rng.normal(), "gain": 17 * (1 - 1e-4 * days)}
        writer.point(
            now, values, {"level": 0.002, "gain": 0.05}, {"gain": abs(0.01 * days + 0.03 * rng.normal())}
        )
        if k == 0 or now // 3600 != times[k - 1] // 3600:
            writer.maps(now, [map_after(plant, days)])
            writer.event(now, "finding", "sensor gauge is missing", code="missing")
        if k % 20 == 0:
            writer.commit()
    writer.event(end, "command", note)
    writer.close()
    state = {"t": 0.0, "seq": 0, "status": "ok", "values": values, "sd": {"level": 0.002, "gain": 0.05}}
    plants.messages |= {
        "pump/state": state | {"signals": {"voltage": 5.0, "gauge": 0.5}},
        "pump/offset": {"t": 0.0, "values": {"gain": 0.0}, "sd": {"gain": 0.01}},
        "pump/map": {"t": 0.0, **map_after(plant, 365)},
    }
    return path
