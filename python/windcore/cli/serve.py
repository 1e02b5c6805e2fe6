"""`windcore serve`, which runs the HTTP service of `windcore.live.service` on a state file.

The service's modules need the extra `service`, so they are imported only after it has been checked.
"""

import argparse
import logging
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from windcore._system.extras import require
from windcore.cli import common
from windcore.cli.console import print_message
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.live.loop import Live

if TYPE_CHECKING:
    from windcore.live.service.guard import Rules

# A token must have at least this many characters, so that it cannot be guessed.
_MIN_TOKEN_LENGTH = 16


def require_extra() -> None:
    """Check that the extra `service` is installed."""
    for module in ("fastapi", "uvicorn", "prometheus_client", "plotly"):
        require(module, "service")


def _access_token(options: argparse.Namespace) -> str | None:
    """Return the token that clients must send. Only a service on loopback may go without one."""
    from windcore.live.service.guard import is_loopback

    token = (
        Path(options.token_file).read_text("latin-1")
        if options.token_file
        else os.environ.get("WINDCORE_TOKEN")
    )
    if token is None:
        if not is_loopback(options.host):
            raise InputError(
                f"To listen on {options.host!r}, give a token in WINDCORE_TOKEN or --token-file."
            )
        return None
    if len(token.strip()) < _MIN_TOKEN_LENGTH or not token.isascii():
        raise InputError(
            f"The token needs {_MIN_TOKEN_LENGTH} or more ASCII characters; try openssl rand -hex 24."
        )
    return token.strip()


def bind_socket(host: str, port: int) -> socket.socket:
    """Return a socket that listens on this address. With port 0, the system picks a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}); choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Send small answers at once.
    return listener


def listen(live: Live, rules: "Rules", listener: socket.socket) -> None:
    """Serve requests on the socket, and log to standard error, until the process is told to stop."""
    import uvicorn

    from windcore.live.service.routes import create_app

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("windcore").setLevel(logging.INFO)
    logging.captureWarnings(True)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(create_app(live, rules), access_log=False)).run([listener])


def run(options: argparse.Namespace) -> None:
    """Open the state file, or create it from the input files, and serve it.

    The input files, and the flags that say how to read them, are used only to create the state.
    These flags apply at every start: --refit, --horizon, --threads, --keep-stuck, --weather-delay,
    and those for the address and the token. --model must agree with a saved model.
    """
    require_extra()
    from windcore.live.service.guard import Rules

    rules = Rules(_access_token(options))

    def read_history() -> Portfolio:
        """Read the input files. `Live` calls this only if it has no model to open or rebuild."""
        if not options.power:
            raise InputError(
                f"There is no {options.state} yet, so the first start needs --power and --sites."
            )
        return common.read_input(options)

    with Live(
        options.state,
        read_history,
        options.model,
        refit=options.refit,
        horizon=options.horizon,
        threads=options.threads,
        background=True,  # Refit and issue forecasts on other threads, so that no request waits.
    ) as live:
        if options.model not in (None, live.fit.model.name):
            raise InputError(
                f"{options.state} holds a {live.fit.model.name!r} model. Drop --model, or use "
                "another state file."
            )
        # `take` is how anything in a running model changes. Here it gets no data, only two settings
        # that replace the saved ones. A flag that was not given is None, and changes nothing.
        live.take(keep_stuck=options.keep_stuck, weather_delay=options.weather_delay)
        with bind_socket(options.host, options.port) as listener:
            port = listener.getsockname()[1]  # the one that the system picked, with --port 0
            last_reading_time = live.fit.origin
            print_message(
                f"Listening on http://{options.host}:{port}/, with readings to {last_reading_time}."
            )
            listen(live, rules, listener)
