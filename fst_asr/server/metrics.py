"""What a server counts, for Prometheus."""

import os
from collections.abc import Iterable
from typing import Any

import prometheus_client as prometheus
from prometheus_client import multiprocess

from fst_asr import Result
from fst_asr.server.workers import METRICS_VARIABLE

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DELAYS = 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.5, 10.0


class Metrics:
    """The counts of one process. Those of several workers are added up through files."""

    def __init__(self) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        own: dict[str, Any] = {"namespace": "fst_asr", "registry": registry}
        self.clients = prometheus.Gauge(
            "clients", "Clients being served.", ["protocol"], multiprocess_mode="livesum", **own
        )
        self.refusals = prometheus.Counter(
            "refusals", "Clients that were turned away or dropped.", ["reason"], **own
        )
        self.audio_seconds = prometheus.Counter(
            "audio_seconds", "Audio that was recognised.", ["protocol"], **own
        )
        self.reloads = prometheus.Counter("reloads", "Changes of the served grammars.", **own)
        self._results = prometheus.Counter(
            "results", "Utterances and entries of keys.", ["protocol", "status"], **own
        )
        self._delays = prometheus.Histogram(
            "result_delay_seconds",
            "From the audio that ends an utterance to its result.",
            ["protocol"],
            buckets=_DELAYS,
            **own,
        )

    def count_results(self, protocol: str, results: Iterable[Result], delay: float) -> None:
        """Count results that were ready so many seconds after their last audio came."""
        for result in results:
            self._results.labels(protocol, result.status).inc()
            self._delays.labels(protocol).observe(delay)

    def exposition(self) -> bytes:
        """Return all the metrics in Prometheus's text format."""
        registry = self._registry
        if os.environ.get(METRICS_VARIABLE):
            multiprocess.MultiProcessCollector(registry := prometheus.CollectorRegistry())
        return prometheus.generate_latest(registry)
