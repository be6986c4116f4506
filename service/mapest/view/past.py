"""A plant's stored history, cut down to what its page draws."""

import time
from typing import Any

import numpy as np

from mapest import history
from mapest.errors import MapestError
from mapest.maps.message import grid_in, map_in
from mapest.plant import Plant

Body = dict[str, Any]
SPANS = {"hour": 3600, "day": 86400, "month": 31 * 86400}  # seconds, back from the last stored point
PERIODS = {"month": "%Y-%m", "day": "%Y-%m-%d", "hour": "%Y-%m-%d %H:00"}
POINTS, EVENTS, CURVES = 400, 200, 13


def past_of(plant: Plant) -> Body:
    """The last events, each map through time, and the trend over each span. `note` says why there is none."""
    nothing: Body = {"events": [], "maps": [], "trends": {}}
    if (path := plant.history_path) is None:
        return nothing | {"note": 'No history is kept. The key "history" in the plant file names its file.'}
    try:
        if not path.exists():
            return nothing | {"note": f"There is no history in {path} yet."}
        whole = history.read(path, events=EVENTS, points=POINTS)
        times = whole["trend"]["time"]
        trends = {
            span: history.read(path, since=times[-1] - seconds, events=0, points=POINTS)["trend"]
            for span, seconds in SPANS.items()
            if times and times[-1] - seconds > times[0]
        }
    except (MapestError, OSError) as error:
        return nothing | {"note": str(error)}
    return {
        "events": whole["events"],
        "maps": [through_time(bodies) for bodies in whole["maps"].values() if len(bodies) > 1],
        "trends": trends | {"all": whole["trend"]} if times else {},
        "note": "",
    }


def through_time(bodies: list[Body]) -> Body:
    """A curve for the end of each month, or of each day or hour while the history is young.

    The curves run along the first axis, at the place `at` on the others where the plant has been most.
    """
    last = bodies[-1]
    bodies = [body for body in bodies if list(body["over"]) == list(last["over"])]
    for period in PERIODS:
        ends = {time.strftime(PERIODS[period], time.localtime(body["time"])): body for body in bodies}
        if len(ends) > 2:
            break
    labels, (axis, *others) = list(ends), last["over"]
    visits = np.sum(last["visits"], axis=0)
    place = np.unravel_index(np.argmax(visits), np.shape(visits))
    at = {other: last["over"][other][i] for other, i in zip(others, place, strict=True)}
    curves = []
    for k in np.linspace(0, len(labels) - 1, min(len(labels), CURVES)).round().astype(int):
        body = ends[labels[k]]
        x = grid_in(body).fine_axes()[0]
        y = map_in(body)(x, *(np.full_like(x, value) for value in at.values()))
        curves.append({"label": labels[k], "x": x.tolist(), "y": y.tolist()})
    shared = {key: last[key] for key in ("name", "unit", "scale") if key in last}
    return shared | {"axis": axis, "at": at, "period": period, "curves": curves}
