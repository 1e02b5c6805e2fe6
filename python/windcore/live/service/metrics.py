"""The Prometheus metrics that the service gives at `/metrics`, and the timing of its requests."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Receive, Scope, Send

from windcore.live.loop import Live
from windcore.live.service.answers import summary


class Metrics(Collector):
    def __init__(self, live: Live) -> None:
        self._live, self.registry = live, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self.latency = Histogram(
            "windcore_request_seconds", "Time to answer", ["route"], registry=self.registry
        )
        self.readings = Counter(
            "windcore_readings", "Posted readings, by their fate", ["fate"], registry=self.registry
        )

    def collect(self) -> Iterator[Metric]:
        health, scores = self._live.health(), summary(self._live.scores())
        gauges = (
            ("degraded", "1 if /health lists a problem", health["status"] != "ok"),
            ("readings_age_seconds", "Since the last reading", health["readings_age"]),
            ("weather_age_seconds", "Since the newest run's issue", health["weather_age"]),
            ("refitting", "1 during a refit", health["refitting"]),
            ("coverage_percent", "Of the total's 90% interval, over 7 days", scores["covered"]),
            ("crps_percent", "Of the total, in % of capacity", scores["crps"]),
            ("error_percent", "Mean absolute, of the total's median", scores["error"]),
            ("persistence_error_percent", "The same for persistence", scores["persistence_error"]),
        )
        for name, text, value in gauges:
            if value is not None:
                yield GaugeMetricFamily(f"windcore_{name}", text, float(value))
        refits = CounterMetricFamily("windcore_refits", "Since the start", labels=["outcome"])
        for outcome, count in self._live.refits.items():
            refits.add_metric([outcome], count)
        yield refits


class Stopwatch:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        await self.app(scope, receive, send)
        if route := scope.get("route"):  # Unknown paths would make labels without end.
            self.metrics.latency.labels(route.path).observe(time.perf_counter() - started)
