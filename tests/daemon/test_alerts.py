"""The shipped alert rules, tried by Prometheus's own tool on the metrics that the daemon really serves."""

import json
import subprocess

from mapest.daemon.metrics import _Collector
from mapest.daemon.status import Published, idle_status
from mapest.findings import Finding
from tests.support import CONFIG, cli, program
from tests.view.year import DAY, status_with

RULES, ADDRESS = CONFIG / "mapest-alerts.yml", ("127.0.0.1", 9550)
FINE, SOON = status_with(), [10 * DAY, 20 * DAY, None]
CASES = [
    (FINE, []),
    (status_with(time_to_alarm=None, rate=None, departure_percent=None), []),
    (status_with(time_to_alarm=SOON), ["WearDue"]),
    (status_with(("wear", "", 0), alarm=True, time_to_alarm=[0, 0, 0]), ["Wear"]),
    (status_with(("departure", "", 0), word="degraded", departure=True), ["Departure", "StaleOrDegraded"]),
    (status_with(("no_baseline", "", 0)) | {"wear": {}}, ["NoBaseline"]),
    (status_with(word="fault"), ["Fault"]),
    (FINE | {"fit": "poor"}, ["PoorFit"]),
    (FINE | {"checkpoint": {"saved": None, "error": "full"}}, ["CheckpointFailing"]),
    (FINE | {"config": {"path": "pump.toml", "error": "typo"}}, ["EditRefused"]),
    (idle_status(Finding("broken", None, None, ""), 0.0, 0.0, FINE["config"]), ["NotRunning"]),
    (None, ["Down"]),
]


def scraped(status):
    """Each series of one scrape, with its value. Without a status the scrape fails."""
    target = 'job="mapest",instance="here"'
    series = {f"up{{{target}}}": int(status is not None)}
    if status:
        plant = Published("pump", ADDRESS, status | {"sensors": {}}, bool(status["method"]), None, 0)
        for family in _Collector(ADDRESS, lambda: [plant]).collect():
            for sample in family.samples:
                labels = "".join(f',{key}="{text}"' for key, text in sample.labels.items())
                series[f"{sample.name}{{{target}{labels}}}"] = sample.value
    return series


def promtool(*arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_are_valid_and_each_fires_on_its_trouble_alone(tmp_path):
    cli("init", RULES.name, "--out", tmp_path / RULES.name)
    promtool("check", "rules", tmp_path / RULES.name)
    tests = [
        {
            "interval": "1m",
            "input_series": [
                {"series": name, "values": f"{value:f}+0x70"} for name, value in scraped(status).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "65m",
                    "exp_samples": [
                        {"labels": f'{{alertname="Mapest{name}"}}', "value": 1} for name in names
                    ],
                }
            ],
        }
        for status, names in CASES
    ]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [RULES.name], "tests": tests}))
    promtool("test", "rules", tmp_path / "tests.yml")
    assert len({name for _, names in CASES for name in names}) == RULES.read_text().count("- alert:")


def test_wear_and_its_forecast_are_metrics():
    series = scraped(status_with(("frozen", "", 1234.0), time_to_alarm=SOON))

    def values(name):
        return [value for key, value in series.items() if key.startswith(f"mapest_{name}{{")]

    assert values("time_to_alarm_seconds") == SOON[:2]
    assert values("alarm") == [0, 0]
    names = "wear_percent", "wear_percent_per_day", "departure_percent", "baseline_covered"
    assert [values(name) for name in names] == [[3.65], [0.01], [-3.5], [0.9]]
    assert values("finding_since_seconds") == [1234]
