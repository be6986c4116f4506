"""The tags for alarms and wear, and the numbers that a status gives them."""

import math
from collections.abc import Iterable

from mapest.client import Status
from mapest.findings import ALARMS

ALARM = "alarm"
WITHOUT_BASELINE = {
    "wear": 0.0,
    "wear_alarm": 0.0,
    "departure": 0.0,
    "departure_alarm": 0.0,
    "covered": 0.0,
    "time_to_alarm": math.inf,  # written as the tag's limit, so that a PLC's "less than a week" stays false
}


def wear_tags(parameters: Iterable[str]) -> list[str]:
    return [ALARM, *(f"{name}_{tail}" for name in parameters for tail in WITHOUT_BASELINE)]


def wear_numbers(status: Status, parameters: Iterable[str]) -> dict[str, float]:
    """Nothing for a plant that does not run: its status knows of no alarm, but must not clear one."""
    if status.body.get("method") == "":
        return {}
    numbers = {ALARM: float(any(found["code"] in ALARMS for found in status.findings))}
    for name in parameters:
        known = {}
        if wear := status.body.get("wear", {}).get(name):
            _, likeliest, _ = wear["time_to_alarm"] or (None, None, None)
            known = {
                "wear": wear["percent"],
                "wear_alarm": wear["alarm"],
                "departure": wear.get("departure_percent"),
                "departure_alarm": wear.get("departure"),
                "covered": wear["covered"],
                "time_to_alarm": 0.0 if wear["alarm"] else likeliest,
            }
        for tail, absent in WITHOUT_BASELINE.items():
            numbers[f"{name}_{tail}"] = absent if known.get(tail) is None else float(known[tail])
    return numbers
