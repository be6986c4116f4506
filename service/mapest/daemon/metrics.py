"""Prometheus metrics. The server's thread reads only what the loop has already published."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mapest.daemon.service import Service
from mapest.errors import MapestError
from mapest.estimate import STATUSES
from mapest.findings import FITS
from mapest.kernels.protection.records import VERDICTS
from mapest.plant.service import split_address


class _Published(Collector):
    def __init__(self, service: Service) -> None:
        self._service, self._plant = service, service.estimator.plant.name

    def _family(self, kind: Any, name: str, text: str, labels: list[str], rows: dict[Any, Any]) -> Any:
        family = kind(f"mapest_{name}", text, labels=["plant", *labels])
        for key, value in rows.items():
            if value is not None:
                family.add_metric([self._plant, *(key if isinstance(key, tuple) else (key,))], float(value))
        return family

    def collect(self) -> Iterator[Metric]:
        status, estimate = self._service.last_status, self._service.last_estimate
        if not status:
            return
        readings = {(name, v): sensor[v] for name, sensor in status["sensors"].items() for v in VERDICTS}
        # To Prometheus, a counter that falls has been reset.
        counters = status["counters"] | {"lost": self._service.intake.losses.settled}
        yield self._family(CounterMetricFamily, "events", "The status's counters", ["event"], counters)
        yield self._family(
            CounterMetricFamily, "readings", "Steps by verdict", ["sensor", "verdict"], readings
        )
        wear = {
            body["name"]: body["wear"]["percent"] for _, body in self._service.last_reports if "wear" in body
        }
        found = {
            (finding["code"], finding["signal"] or ""): finding["value"] for finding in status["findings"]
        }
        noise = {name: sensor["noise"] for name, sensor in status["sensors"].items()}
        for name, text, labels, rows in (
            ("fit", "1 for the present fit", ["fit"], {fit: fit == status["fit"] for fit in FITS}),
            ("finding", "1 while the finding stands", ["code", "signal"], dict.fromkeys(found, 1)),
            ("finding_value", "The finding's value, if it has one", ["code", "signal"], found),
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
            ("wear_percent", "Change from the baseline", ["map"], wear),
            ("estimate", "States and parameters", ["name"], estimate.values if estimate else {}),
            ("estimate_sd", "Their standard deviations", ["name"], estimate.sd if estimate else {}),
        ):
            yield self._family(GaugeMetricFamily, name, text, labels, rows)


def serve_metrics(address: str, service: Service) -> None:
    registry = CollectorRegistry()
    registry.register(_Published(service))
    ProcessCollector(registry=registry)
    host, port = split_address(address) or ("", 0)
    try:
        start_http_server(port, "0.0.0.0" if host == "*" else host, registry)
    except OSError as error:
        raise MapestError(f"cannot serve metrics on {address}: {error.strerror}") from None
