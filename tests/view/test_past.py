"""Alarms, wear and the history on the pages. Made-up messages stand in for a daemon."""

import time
from contextlib import closing

import numpy as np
import pytest

from mapest.plant import Plant
from mapest.protocol.messages import Message
from mapest.view.monitor import Monitor
from mapest.view.overview import judge
from mapest.view.past import past_of, through_time
from mapest.view.server import dashboard, site_dashboard
from mapest.view.terminal import describe_overview, describe_snapshot
from tests.browser import TRAP, opened
from tests.support import wait_for
from tests.view.test_dashboard import shows
from tests.view.test_overview import StandIn
from tests.view.year import DAY, add_year, status_with

JULY = 1_752_580_800.0  # 2025-07-15, at noon in UTC
NOTE, WORN = ("frozen", "gain is frozen", JULY - 400 * DAY), ("wear", "wear alarm: gain has moved", JULY)


@pytest.fixture
def plants(tmp_path):
    with closing(StandIn(tmp_path)) as stand_in:
        yield stand_in


def trace(page, card, name):
    return page.evaluate(f"document.querySelector('{card} .chart')?.data?.find((t) => t.name === '{name}')")


@pytest.mark.parametrize(("word", "condition"), [("ok", "alarm"), ("degraded", "alarm"), ("fault", "fault")])
def test_an_alarm_is_the_first_reason_and_has_its_date(plants, word, condition):
    status = status_with(NOTE, WORN, word=word)
    row = judge(status, 0.0, None)
    assert (row["condition"], row["reasons"]) == (condition, [WORN[1], NOTE[1]])
    text = describe_overview({"plants": [row | {"name": "a", "file": "a.toml"}], "counts": {}})
    assert f"{WORN[1]} (since 2025-07-1" in text
    monitor = Monitor(Plant.load(plants.add("a")))
    monitor.take(Message("status", status | {"sensors": {}}))
    assert describe_snapshot(monitor.snapshot()).split("\n")[1].startswith(f"ALARM: {WORN[1]} (since 2025-07")


def test_a_year_gives_a_curve_for_each_month_and_a_trend_for_each_span(plants):
    past = past_of(Plant.load(add_year(plants)))
    ((*curves,),) = (chart["curves"] for chart in past["maps"])
    assert len({curve["label"] for curve in curves}) in (12, 13)
    assert np.all(np.diff([curve["y"] for curve in curves], axis=0) < 0)
    lengths = {span: np.ptp(trend["time"]) / DAY for span, trend in past["trends"].items()}
    assert lengths == pytest.approx({"hour": 1 / 24, "day": 1, "month": 31, "all": 365}, rel=0.25)
    assert past["events"][-1]["text"] == "baseline of gain"


def test_a_young_map_over_two_axes_is_cut_where_the_plant_runs_even_after_its_axes_changed():
    def body(day, over):
        shape = [len(nodes) for nodes in over.values()]
        values = np.broadcast_to(day + np.array(list(over.values())[-1]), shape)
        grid = {"name": "m", "unit": "", "interpolant": "linear", "over": over, "time": JULY + day * DAY}
        return grid | {
            "values": values.tolist(),
            "sd": np.ones(shape).tolist(),
            "visits": (values == day + 10).tolist(),
        }

    coarse, fine = {"a": [0, 1], "b": [0, 20]}, {"a": [0, 1, 2], "b": [0, 10, 20]}
    chart = through_time([body(0, {"c": [0, 1]}), body(1, coarse), body(2, fine), body(3, fine)])
    assert (chart["period"], chart["at"]) == ("day", {"b": 10})
    assert [set(np.round(curve["y"], 9)) for curve in chart["curves"]] == [{11}, {12}, {13}]


def test_a_missing_or_damaged_history_gives_a_note(plants):
    path = plants.add("a")
    plant = Plant.load(path)
    assert "no history" in past_of(plant)["note"]
    plant.history_path.write_bytes(b"not a database" * 100)
    assert "damaged" in past_of(plant)["note"]
    path.write_text(path.read_text().replace("[service]\n", "[service]\nhistory = false\n"))
    assert "No history is kept" in past_of(Plant.load(path))["note"]


@pytest.mark.slow
def test_the_page_shows_the_year_the_forecast_and_then_an_alarm_on_a_phone(plants):
    plant = Plant.load(add_year(plants, note=TRAP))
    with dashboard(plant, "127.0.0.1", 0) as address, opened(address, width=360) as page:
        shows(page, "#slow h2", "alarm in 140 days of running (100 to 190)")
        shows(page, "#slow h2", "month by month")
        shows(page, "#events li:first-child", TRAP)
        page.locator("#slow .chart").first.scroll_into_view_if_needed()
        forecast = wait_for(lambda: trace(page, "#slow", "forecast"))
        assert forecast["y"] == pytest.approx([3.65, 5])
        assert (forecast["x"][1] - forecast["x"][0]).total_seconds() == pytest.approx(135 * DAY)
        assert page.evaluate("sensors.parentElement.scrollWidth <= sensors.parentElement.clientWidth")
        page.get_by_role("button", name="all").click()
        page.locator("#trends .chart").first.scroll_into_view_if_needed()
        wait_for(
            lambda: (x := trace(page, "#trends", "")) and time.time() - x["x"][0].timestamp() > 360 * DAY
        )

        assert page.locator("#status").inner_text() == "ok"
        plants.statuses["pump"] = status_with(NOTE, WORN, alarm=True, percent=5.2, time_to_alarm=None)
        shows(page, "#alarms", "2025")
        assert (page.locator("#status").inner_text(), page.title()) == ("wear alarm", "wear alarm: pump")
        assert "2025" in page.locator("#meaning").inner_text()
        assert WORN[1] not in page.locator("#reasons").inner_text()


@pytest.mark.slow
def test_the_overview_puts_an_alarm_first_and_a_silent_plant_still_has_its_history(plants):
    add_year(plants)
    del plants.statuses["pump"]
    plants.messages.clear()
    plants.add("a", status_with(NOTE))
    plants.add("b", status_with(WORN))
    with site_dashboard([plants.folder], "127.0.0.1", 0) as address, opened(address) as page:
        shows(page, "#plants tr:nth-child(2)", "alarm")
        row = page.locator("#plants tr:nth-child(2)").inner_text()
        assert ("2025" in row, "ok" in row.split(), page.title()[:7]) == (True, False, "1 alarm")
        page.get_by_role("link", name="pump").click()
        shows(page, "#events", "baseline of gain")
        assert len(wait_for(lambda: trace(page, "#trends", ""))["y"]) > 20
