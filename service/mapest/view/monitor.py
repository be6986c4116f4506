"""What a subscriber has heard from the daemon, in bounded memory whatever its rate."""

import math
import threading
import time
from collections import deque
from typing import Any

from mapest.client import Message, Subscriber
from mapest.findings import ALARMS, MISFITS
from mapest.plant import Plant
from mapest.view.map_views import views_of

TOPICS = ("state", "offset", "map", "posterior", "status")
POINTS = 600  # kept of each trend
SPACING = 0.2  # seconds between them, at least
GONE_AFTER = 3.0  # seconds; the daemon sends a status every second


class Monitor:
    def __init__(self, plant: Plant) -> None:
        self.plant, self._lock = plant, threading.Lock()
        self._newest: dict[str, Any] = {}
        self._maps: dict[str, dict[str, Any]] = {}
        self._history: deque[tuple[dict[str, Any], dict[str, Any]]] = deque(maxlen=POINTS)
        self._wear: deque[tuple[float, dict[str, Any]]] = deque(maxlen=POINTS)
        self._heard = self._kept = -math.inf

    def listen(self, daemon: Subscriber, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and (message := daemon.receive(left)):
            self.take(message)

    def take(self, message: Message, heard: float | None = None) -> None:
        """`heard` is when it came, on the monotonic clock, if that was not just now."""
        with self._lock:
            self._heard = time.monotonic() if heard is None else heard
            self._keep(message)

    def _keep(self, message: Message) -> None:
        body = message.body
        if message.topic == "map":
            self._maps[body["name"]] = body
        elif message.topic == "status":
            self._wear.append((time.time(), body.get("wear", {})))
        elif message.topic == "offset" and "state" in self._newest and self._heard - self._kept >= SPACING:
            if self._history and body["t"] < self._history[-1][0]["t"]:  # the source's clock began again
                self._history.clear()
            self._history.append((self._newest["state"] | {"heard": time.time()}, body))
            self._kept = self._heard
        self._newest[message.topic] = body

    def snapshot(self) -> dict[str, Any]:
        with self._lock:
            newest, maps, history = dict(self._newest), list(self._maps.values()), list(self._history)
            worn = list(self._wear)
        plant, silence = self.plant, time.monotonic() - self._heard
        state = newest.get("state", {})
        now = state.get("signals", {}) | state.get("values", {})
        return {
            "name": plant.name,
            "units": plant.units,
            "logarithmic": [name for name, p in plant.file.parameters.items() if p.scale == "log"],
            "misfits": MISFITS,
            "alarms": ALARMS,
            "kinds": self._kinds(),
            "limits": {name: p.wear_alarm for name, p in plant.file.parameters.items()},
            "gone": silence > GONE_AFTER or "status" not in newest,
            "silence": silence if silence < math.inf else None,
            **{topic: newest.get(topic) for topic in ("status", "state", "offset", "posterior")},
            "maps": [
                chart | {"views": views_of(chart, plant.maps.get(chart["name"]), now)} for chart in maps
            ],
            "t": [state["t"] for state, _ in history],
            "heard": [state["heard"] for state, _ in history],
            "trends": self._trends(history),
            "wear": {
                "time": [when for when, _ in worn],
                "percent": {
                    name: [wear.get(name, {}).get("percent") for _, wear in worn]
                    for name in (worn[-1][1] if worn else ())
                },
            },
        }

    def _kinds(self) -> dict[str, str]:
        file = self.plant.file
        kinds = dict.fromkeys(file.states, "state") | dict.fromkeys(file.outputs, "output")
        kinds |= dict.fromkeys(self.plant.disturbances, "disturbance")
        return kinds | dict.fromkeys(file.feedforward, "feedforward")

    def _trends(self, history: list[tuple[dict[str, Any], dict[str, Any]]]) -> list[dict[str, Any]]:
        file, trends = self.plant.file, []

        def add(name: str, kind: str, bodies: list[dict[str, Any]], key: str = "values") -> None:
            trend = {"name": name, "kind": kind, "values": [body[key].get(name) for body in bodies]}
            trends.append(
                trend | ({"sd": [body["sd"].get(name) for body in bodies]} if key == "values" else {})
            )

        states, offsets = [state for state, _ in history], [offset for _, offset in history]
        kinds = self._kinds()
        for name in states[-1]["values"] if history else ():
            add(name, kinds.get(name, "parameter"), states)
        for name in self.plant.signals if history else ():
            add(name, "input" if name in file.inputs else "sensor", states, "signals")
        for name in offsets[-1]["values"] if history and any(offsets[-1]["sd"].values()) else ():
            add(name, "offset", offsets)
        return trends
