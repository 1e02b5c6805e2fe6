"""The loop over HTTP. It needs the extra `service`."""

from windcore.live.service.guard import Rules
from windcore.live.service.routes import create_app

__all__ = ["Rules", "create_app"]
