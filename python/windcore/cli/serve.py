"""windcore serve."""

import argparse
import logging
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from windcore._system.extras import require
from windcore.cli import common
from windcore.cli.console import say
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.live.loop import Live

if TYPE_CHECKING:
    from windcore.live.service.guard import Rules

_SHORTEST_TOKEN = 16


def require_extra() -> None:
    for module in ("fastapi", "uvicorn", "prometheus_client", "plotly"):
        require(module, "service")


def _token(options: argparse.Namespace) -> str | None:
    from windcore.live.service.guard import is_loopback

    token = (
        Path(options.token_file).read_text("latin-1")
        if options.token_file
        else os.environ.get("WINDCORE_TOKEN")
    )
    if token is None and not is_loopback(options.host):
        raise InputError(
            f"To listen on {options.host!r}, give a token in WINDCORE_TOKEN or --token-file."
        )
    if token is not None and (len(token.strip()) < _SHORTEST_TOKEN or not token.isascii()):
        raise InputError(
            f"The token needs {_SHORTEST_TOKEN} or more ASCII characters; try openssl rand -hex 24."
        )
    return token and token.strip()


def bound(host: str, port: int) -> socket.socket:
    try:
        door = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}); choose another --port or --host."
        ) from None
    door.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return door


def listen(live: Live, rules: "Rules", door: socket.socket) -> None:
    """Until the process is told to stop."""
    import uvicorn

    from windcore.live.service.routes import create_app

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("windcore").setLevel(logging.INFO)
    logging.captureWarnings(True)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(create_app(live, rules), access_log=False)).run([door])


def run(options: argparse.Namespace) -> None:
    require_extra()
    from windcore.live.service.guard import Rules

    rules = Rules(_token(options))

    def history() -> Portfolio:
        if not options.power:
            raise InputError(
                f"There is no {options.state} yet, so the first start needs --power and --sites."
            )
        return common.read_input(options)

    settings = {name: getattr(options, name) for name in ("refit", "horizon", "threads")}
    with Live(options.state, history, options.model, background=True, **settings) as live:
        if options.model not in (None, live.fit.model.name):
            raise InputError(
                f"{options.state} holds a {live.fit.model.name!r} model. Drop --model, or use another state file."
            )
        live.take(keep_stuck=options.keep_stuck, weather_delay=options.weather_delay)
        with bound(options.host, options.port) as door:
            say(
                f"Listening on http://{options.host}:{door.getsockname()[1]}/, with readings to {live.fit.origin}."
            )
            listen(live, rules, door)
