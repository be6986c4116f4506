import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest.maps.map import describe
from mapest.offline import advice
from mapest.offline.report.map_charts import draw_map
from mapest.offline.report.page import Page
from mapest.view.map_views import views_of
from mapest.view.terminal import _map_row
from tests.rigs import MAPS, learned, rig

NOW = {"a": 1.0, "b": 2.0, "c": 2.9, "d": 0.2, "angle": 700.0, "heat": None, "k": 2.0}


def seen(kind):
    plant = rig(MAPS[kind])
    chart = learned(plant).map("k", plant)
    return plant, chart, views_of(describe(chart), plant.maps["k"], NOW)


def test_a_map_of_four_axes_is_shown_in_slices_with_the_operating_point_on_the_nearest():
    _, chart, views = seen("four axes")
    assert [tuple(view["at"].values()) for view in views] == [(c, d) for c in (1, 3, 4) for d in (0, 3)]
    (marked,) = (view for view in views if "now" in view)
    assert (marked["at"], marked["now"]) == ({"c": 3, "d": 0}, [1, 2])
    assert_allclose(marked["values"], chart.values[:, :, 2, 0])


@pytest.mark.parametrize("kind", ["periodic", "periodic cubic", "log", "log cubic"])
def test_the_dashboards_curve_is_the_map(kind):
    _, chart, (view,) = seen(kind)
    x = np.array(view["curve"]["x"])
    assert_allclose(view["curve"]["y"], chart(x))
    assert x[0] <= view["now"][0] <= x[-1]
    assert np.ptp(x) == chart.periods.get("angle", 4)
    assert min(view["curve"]["low"]) > 0


@pytest.mark.parametrize("kind", [kind for kind in MAPS if "table" not in kind])
def test_every_kind_of_map_is_drawn_in_a_report_and_a_terminal(tmp_path, kind):
    (plant, chart, views), page = seen(kind), Page("", "")
    page.advice(advice.on_visits(plant, chart))
    draw_map(page, plant, chart, chart.visits >= 1)
    page.write(tmp_path / "report.html")
    titles = re.findall("<h2>(.*?)</h2>", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(set(titles)) == len(views)
    assert kind != "three axes" or titles == ["Map: k at c = 1 bar", "Map: k at c = 2 bar"]
    _, line, visited, _ = _map_row(describe(chart) | {"views": views})
    assert {"▁", "█"} <= set(line)
    assert visited.endswith(f"of {chart.values.size}")
