"""How long the dashboard takes to open on a year's history, in Chromium."""

import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.report import machine, table
from tests.browser import opened
from tests.view.test_dashboard import address_of
from tests.view.test_overview import StandIn
from tests.view.year import add_year

ROUNDS = 3
LISTED = "document.querySelector('#events li') && document.querySelectorAll('#slow .chart').length === 2"
CHARTS = "[...document.querySelectorAll('.chart')]"
BELOW = "c.getBoundingClientRect().top > innerHeight"
STAGES = {
    "The status and the events": LISTED,
    "Every chart in sight": f"{LISTED} && {CHARTS}.every((c) => c.data || {BELOW})",
    "Every chart": f"{LISTED} && {CHARTS}.every((c) => c.data)",
}
WATCH = f"""
window.reached = [];
const stages = [{", ".join(f"() => {condition}" for condition in STAGES.values())}];
setInterval(() => {{ while (stages[reached.length]?.()) reached.push(performance.now() / 1000); }}, 10);
"""


def opening(address: str) -> list[list[float]]:
    """For a new browser's first visit and its next: the time to each stage, and the processor time."""
    visits = []
    with opened(f"{address}style.css") as page:  # so that the browser's own start is not counted
        page.add_init_script(WATCH)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        for _ in range(2):
            page.goto(address)
            while len(reached := page.evaluate("reached")) < len(STAGES):
                page.wait_for_timeout(100)
            metrics = {
                each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]
            }
            visits.append([*reached, metrics["TaskDuration"]])
            page.goto(f"{address}style.css")
    return visits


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
    medians = np.median(rounds, axis=0)
    rows = zip([*STAGES, "Processor time of the page's thread"], *medians.tolist(), strict=True)
    table("Opening the dashboard; the target is 2 s", ("Seconds", "First visit", "Next visit"), rows)


if __name__ == "__main__":
    main()
