"""Since when each finding has stood. Its start and its end go to the log and the history."""

import logging
import time
from typing import Any

from mapest.daemon.chronicle import Chronicle
from mapest.findings import ALARMS, NOTES
from mapest.support.service_log import ALWAYS

log = logging.getLogger(__name__)
Found = dict[str, Any]


class Standing:
    def __init__(self, name: str, chronicle: Chronicle) -> None:
        self._name, self._chronicle = name, chronicle
        self._standing = {_key(found): found for found in chronicle.standing}
        self._inherited = set(self._standing)
        """From before the restart, and not seen again yet."""

    def dated(self, findings: list[Found], stepped: bool) -> list[Found]:
        """The present findings, each with its `since`. Until the plant has `stepped`, it is too early to say
        that one from before the restart has ended."""
        now, before = time.time(), self._standing
        dated = [found | {"since": before.get(_key(found), {}).get("since", now)} for found in findings]
        present = {_key(found): found for found in dated}
        for key in present.keys() & self._inherited:
            self._log(present[key], "still stands")
        self._inherited = set() if stepped else self._inherited - present.keys()
        self._standing = {key: before[key] for key in self._inherited} | present
        for key, found in before.items():
            if key not in self._standing:
                self._log(found, "ended")
                self._record("cleared", found, now)
        for key, found in present.items():
            if key not in before:
                self._log(found, "began")
                self._record("finding", found, now)
        if before.keys() != self._standing.keys():
            self._chronicle.stand(list(self._standing.values()))
        return dated

    def _log(self, found: Found, change: str) -> None:
        code = found["code"]
        level = logging.INFO if change == "ended" or code in NOTES else logging.WARNING
        limit = ALWAYS if code in ALARMS else {"kind": (self._name, code)}
        log.log(level, "%s: %s %s: %s", self._name, code, change, found["text"], extra=limit)

    def _record(self, kind: str, found: Found, now: float) -> None:
        self._chronicle.event(kind, when=now, alarm=found["code"] in ALARMS, **found)


def _key(found: Found) -> tuple[str, str | None]:
    return found["code"], found["signal"]
