"""Prometheus metrics. The server's thread reads only what the loop has already published."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mapest.daemon.status import Published, attention
from mapest.estimate import SOLVED, STATUSES
from mapest.findings import ALARMS, FITS
from mapest.kernels.protection.records import VERDICTS

BOUNDS = ("earliest", "likeliest", "latest")
Series = tuple[Any, str, str, list[str], dict[Any, Any]]
"""A metric's class, name, help text and labels, and a value for each set of labels."""


def _wear(status: dict[str, Any]) -> Iterator[tuple[str, str, list[str], dict[Any, Any]]]:
    wear = status["wear"]
    alarms = {(code, name): 0 for name in wear for code in ALARMS}
    alarms |= {(f["code"], f["signal"]): 1 for f in status["findings"] if f["code"] in ALARMS}
    yield "alarm", "1 while the alarm stands", ["code", "signal"], alarms
    for metric, key, text in (
        ("wear_percent", "percent", "Change from the baseline"),
        ("wear_percent_per_day", "rate", "The rate of wear"),
        ("departure_percent", "departure_percent", "How far the plant now differs from its baseline"),
        ("baseline_covered", "covered", "The share of recent steps at which the baseline is known"),
    ):
        yield metric, text, ["map"], {name: worn.get(key) for name, worn in wear.items()}
    times = {
        (name, bound): seconds
        for name, worn in wear.items()
        for bound, seconds in zip(BOUNDS, worn["time_to_alarm"] or (), strict=False)
    }
    yield "time_to_alarm_seconds", "Running time until the wear alarm", ["map", "bound"], times


def _disturbances(status: dict[str, Any]) -> Iterator[tuple[str, str, list[str], dict[Any, Any]]]:
    found = status.get("disturbances", {})
    for metric, key, text in (
        ("disturbance_size", "size", "The disturbance's standard deviation"),
        ("disturbance_memory_seconds", "memory", "The disturbance's correlation time"),
        ("disturbance_value", "value", "The disturbance's present estimate"),
    ):
        rows = {(name, each["kind"], each["place"]): each[key] for name, each in found.items()}
        yield metric, text, ["name", "kind", "place"], rows
    yield "jitter", "Standard deviation of the jitter filtered out", ["input"], status.get("jitter", {})


def _series(plant: Published) -> Iterator[Series]:
    status, estimate = plant.status, plant.estimate
    readings = {(name, v): sensor[v] for name, sensor in status["sensors"].items() for v in VERDICTS}
    # To Prometheus, a counter that falls has been reset.
    counters = status["counters"] | {"lost": plant.lost}
    yield CounterMetricFamily, "events", "The status's counters", ["event"], counters
    yield CounterMetricFamily, "readings", "Steps by verdict", ["sensor", "verdict"], readings
    found = {(finding["code"], finding["signal"] or ""): finding["value"] for finding in status["findings"]}
    since = {(f["code"], f["signal"] or ""): f.get("since") for f in status["findings"]}
    noise = {name: sensor["noise"] for name, sensor in status["sensors"].items()}
    trust = {(name, s["trust"], s["trust_reason"]): 1 for name, s in status["sensors"].items()}
    form = {status["form"]: 1} if status.get("form") else {}
    advised = estimate.feedforward if estimate else {}
    solved = {(name, state): state == now for name, now in advised.items() for state in SOLVED}
    for name, text, labels, rows in (
        ("form", "1 for the form in which dual works", ["form"], form),
        ("trust", "1 for the present state of trust", ["sensor", "trust", "reason"], trust),
        ("fit", "1 for the present fit", ["fit"], {fit: fit == status["fit"] for fit in FITS}),
        ("finding", "1 while the finding stands", ["code", "signal"], dict.fromkeys(found, 1)),
        ("finding_value", "The finding's value, if it has one", ["code", "signal"], found),
        ("finding_since_seconds", "Unix time from which it has stood", ["code", "signal"], since),
        ("noise", "The noise level in force", ["sensor"], noise),
        ("status", "1 for the present status", ["status"], {s: s == status["status"] for s in STATUSES}),
        ("learning", "1 while it is being learned", ["parameter"], status["learning"]),
        ("step_seconds", "From sample to published estimate", ["statistic"], status["timing"]),
        ("age_seconds", "Age of the estimate", [], {(): status["age"]}),
        (
            "checkpoint_time_seconds",
            "Unix time of the last save",
            [],
            {(): status["checkpoint"]["saved"]},
        ),
        ("checkpoint_failing", "1 while saving fails", [], {(): bool(status["checkpoint"]["error"])}),
        (
            "config_refused",
            "1 while the plant file is refused",
            [],
            {(): bool(status["config"]["error"])},
        ),
        *_wear(status),
        *_disturbances(status),
        ("estimate", "The estimate's values", ["name"], estimate.values if estimate else {}),
        ("estimate_sd", "Their standard deviations", ["name"], estimate.sd if estimate else {}),
        ("feedforward", "1 for the present state of a feedforward", ["name", "state"], solved),
    ):
        yield GaugeMetricFamily, name, text, labels, rows


def _overview(plants: Sequence[Published]) -> Iterator[Metric]:
    counts = Counter(plant.status["status"] for plant in plants)
    totals = GaugeMetricFamily("mapest_plants", "Plants by status", labels=["status"])
    for status in STATUSES:
        totals.add_metric([status], counts[status])
    up = GaugeMetricFamily("mapest_up", "1 while the plant's estimator runs", labels=["plant", "file"])
    need = GaugeMetricFamily(
        "mapest_attention", "From 0 for no need to 3 for a fault", labels=["plant", "file"]
    )
    for plant in plants:
        labels = [plant.name, plant.status["config"]["path"]]
        up.add_metric(labels, plant.running)
        need.add_metric(labels, attention(plant.status))
    yield from (totals, need, up)


class _Collector(Collector):
    def __init__(self, address: tuple[str, int], plants: Callable[[], list[Published]]) -> None:
        self._address, self._plants = address, plants

    def collect(self) -> Iterator[Metric]:
        plants = sorted(self._plants(), key=lambda plant: (-attention(plant.status), plant.name))
        yield from _overview(plants)
        families: dict[str, Any] = {}
        for plant in plants:
            for kind, name, text, labels, rows in _series(plant) if plant.metrics == self._address else ():
                if name not in families:
                    families[name] = kind(f"mapest_{name}", text, labels=["plant", *labels])
                for key, value in rows.items():
                    if value is not None:
                        named = key if isinstance(key, tuple) else (key,)
                        families[name].add_metric([plant.name, *named], float(value))
        yield from families.values()


def serve_metrics(address: tuple[str, int], plants: Callable[[], list[Published]]) -> Any:
    """Start a server with the overview of all plants, and the details of those that name `address`."""
    registry = CollectorRegistry()
    registry.register(_Collector(address, plants))
    ProcessCollector(registry=registry)
    return start_http_server(address[1], address[0], registry)[0]
