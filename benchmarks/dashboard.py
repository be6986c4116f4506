"""How long the dashboard takes to open on a year's history, in Chromium with an empty cache."""

import statistics
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.report import at_most, machine, table
from tests.browser import opened
from tests.view.test_dashboard import address_of
from tests.view.test_overview import StandIn
from tests.view.year import add_year

ROUNDS = 5
LISTED = "document.querySelector('#events li') && document.querySelectorAll('#slow .chart').length === 2"
CHARTS = "[...document.querySelectorAll('.chart')]"
STAGES = {
    "The status and the events": LISTED,
    "Every chart in sight": f"{LISTED} && {CHARTS}.every((c) => c.data || c.getBoundingClientRect().top > innerHeight)",
    "Every chart": f"{LISTED} && {CHARTS}.every((c) => c.data)",
}
WATCH = f"""
window.reached = [];
const stages = [{", ".join(f"() => {condition}" for condition in STAGES.values())}];
setInterval(() => {{ while (stages[reached.length]?.()) reached.push(performance.now() / 1000); }}, 10);
"""


def opening(address: str) -> list[float]:
    with opened(f"{address}style.css") as page:  # so that the browser's own start is not counted
        page.add_init_script(WATCH)
        page.goto(address)
        while len(reached := page.evaluate("reached")) < len(STAGES):
            page.wait_for_timeout(200)
        return list(reached)


def main() -> None:
    machine()
    with tempfile.TemporaryDirectory() as folder, closing(StandIn(Path(folder))) as plants:
        command = [sys.executable, "-m", "mapest", "dashboard", add_year(plants, every=600), "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = address_of(server)
                rounds = [opening(address) for _ in range(ROUNDS)]
            finally:
                server.terminate()
    medians = map(statistics.median, zip(*rounds, strict=True))
    rows = ((stage, *at_most(seconds, 2)) for stage, seconds in zip(STAGES, medians, strict=True))
    table("Opening the dashboard", ("Until it shows", "Seconds", "Target"), rows)


if __name__ == "__main__":
    main()
