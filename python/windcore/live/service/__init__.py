"""The HTTP service around a `Live`, which `windcore serve` runs. It needs the extra `service`.

`routes` builds the application. `bodies` parses requests, `answers` builds responses, `guard`
controls access, and `metrics` reports to Prometheus.
"""

from windcore.live.service.guard import Rules
from windcore.live.service.routes import create_app

__all__ = ["Rules", "create_app"]
