"""Which plants need attention, and why."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from mapest.findings import ALARMS, MISFITS
from mapest.view.monitor import GONE_AFTER

Body = dict[str, Any]
CONDITIONS = (
    "broken",
    "silent",
    "fault",
    "alarm",
    "stale",
    "poor fit",
    "degraded",
    "notice",
    "removed",
    "ok",
)
"""From the most urgent to the least. A plant has the first that applies."""


def judge(status: Body | None, silence: float, error: str | None) -> Body:
    """A plant's condition and reasons, from its last status, that status's age and its file's mistake."""
    reasons = [error] if error else []
    if status is None or silence > GONE_AFTER:
        if status is not None:
            reasons.append(f"no status for {silence:.0f} s")
        elif not error:
            reasons.append("no status yet; is its daemon running?")
        return unheard("broken" if error else "silent", reasons)
    word, fit = status.get("status"), status.get("fit", "unknown")  # an older daemon sends no fit
    findings = status.get("findings", ())
    alarms = [found["text"] for found in findings if found["code"] in ALARMS]
    applies = {
        "broken": error or any(found["code"] == "broken" for found in findings),
        "fault": word not in ("ok", "degraded", "stale"),
        "alarm": alarms,
        "stale": word == "stale",
        "poor fit": fit == "poor",
        "degraded": word == "degraded",
        "notice": status.get("reasons"),
        "ok": True,
    }
    condition = next(condition for condition in CONDITIONS if applies.get(condition))
    misfits = [found["text"] for found in findings if found["code"] in MISFITS]
    others = [reason for reason in status.get("reasons", ()) if reason not in misfits + alarms]
    told = alarms + (misfits + others if condition == "poor fit" else others + misfits)
    # The daemon reports the file's mistake too, but may spell its path in another way.
    reasons += [
        reason for reason in told if not (error and reason.endswith(error.partition(": ")[2] or error))
    ]
    return {
        "condition": condition,
        "status": word,
        "fit": fit,
        "reasons": reasons,
        "alarms": alarms,
        "since": {found["text"]: found["since"] for found in findings if found.get("since") is not None},
    }


def unheard(condition: str, reasons: list[str]) -> Body:
    return {
        "condition": condition,
        "status": None,
        "fit": None,
        "reasons": reasons,
        "alarms": [],
        "since": {},
    }


def ranked(rows: Iterable[Body]) -> Body:
    """The rows with the most urgent first, and how many have each condition."""
    plants = sorted(rows, key=lambda row: (CONDITIONS.index(row["condition"]), row["name"], row["file"]))
    return {"plants": plants, "counts": dict(Counter(row["condition"] for row in plants))}
