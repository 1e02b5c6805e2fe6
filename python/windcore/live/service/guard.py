"""The service's access control and its limits on the size of requests.

`Rules` holds the settings. `Guard` is the ASGI middleware that checks each request's token, host,
origin and length before any route sees it.
"""

import base64
import ipaddress
import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

import pandas as pd
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send


@dataclass(frozen=True)
class Rules:
    """Who may use the HTTP service, and how large a request or an answer may be.

    Attributes:
        token: A secret that clients must send, as a bearer token or as the password of HTTP basic
            authentication. Without it they get only the bare status from `/health`. If this is None,
            no token is asked for.
        any_host: Whether a service with no token answers requests for any host name. By default it
            answers only those addressed to localhost or to a loopback address, which guards against
            DNS rebinding.
        most_bytes: The largest body that a request may have, in bytes.
        longest_horizon: The longest horizon that a forecast may be asked for. By default 35 days.
        most_values: The most values that a forecast may have: samples times leads times farms.
        most_rows: The most rows that an answer of forecasts or readings may have.
    """

    token: str | None = None
    any_host: bool = False
    most_bytes: int = 20_000_000
    longest_horizon: pd.Timedelta = pd.Timedelta("840h")  # noqa: RUF009, since it never changes
    most_values: float = 100e6
    most_rows: float = 500_000


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _token_in(headers: Headers) -> bytes:
    """A bearer's, or the password that a browser has asked for."""
    scheme, _, given = headers.get("authorization", "").partition(" ")
    try:
        basic = scheme.lower() == "basic"
        return base64.b64decode(given).partition(b":")[2] if basic else given.encode("latin-1")
    except ValueError:
        return b""


def _host(headers: Headers) -> str:
    try:
        return urlsplit(f"//{headers.get('host', '')}").hostname or ""
    except ValueError:
        return ""


def _from_another_page(headers: Headers) -> bool:
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


class Guard:
    def __init__(self, app: ASGIApp, rules: Rules) -> None:
        self.app, self.rules = app, rules

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self.app(scope, receive, send)
            return
        asks = {"WWW-Authenticate": 'Basic realm="windcore"'} if refusal[0] == 401 else None
        await JSONResponse({"detail": refusal[1]}, refusal[0], asks)(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers, rules = Headers(scope=scope), self.rules
        scope["trusted"] = not rules.token or secrets.compare_digest(
            _token_in(headers), rules.token.encode()
        )
        if not scope["trusted"] and scope["path"] != "/health":
            return 401, "Send the token, as 'Authorization: Bearer ...' or as the password."
        # A page elsewhere could otherwise reach loopback through a name that it controls.
        if not (rules.token or rules.any_host or is_loopback(_host(headers))):
            return 403, "Address the service as localhost, or give it a token."
        if scope["method"] not in ("GET", "HEAD") and _from_another_page(headers):
            return 403, "Other web pages may not change anything here."
        if "transfer-encoding" in headers:
            return 411, "Send a Content-Length."
        if int(headers.get("content-length", 0)) > rules.most_bytes:
            return 413, f"Send at most {rules.most_bytes} bytes at a time."
        return None
