"""`create_app`, which builds the service's FastAPI application, and all of its routes.

The routes' docstrings are published in the OpenAPI document.
"""

import gzip
import json
import sqlite3
from collections.abc import Hashable
from datetime import datetime
from functools import cache
from importlib import resources
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.concurrency import run_in_threadpool

from windcore._system.runtime import build_info
from windcore.errors import InputError
from windcore.live.change import Receipt
from windcore.live.health import Ages
from windcore.live.loop import Live, memo_of
from windcore.live.service import answers, bodies
from windcore.live.service.guard import Guard, Rules
from windcore.live.service.metrics import Metrics, Stopwatch

_Span = Annotated[
    str, Query(pattern=r"^([1-9]|[1-9]\d)[hD]$", description="Back from the last reading")
]
_MOST_LISTED = 1000  # of the readings that were set aside
_FILES = {"index.html": "text/html", "page.js": "text/javascript", "page.css": "text/css"}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def _json(text: str | bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(text, status, headers, "application/json")


def create_app(live: Live, rules: Rules) -> FastAPI:
    """Build the HTTP service around a `Live`, as an ASGI application.

    Its routes take in readings, weather runs, schedules and sites, and give forecasts, scores, health
    and metrics. `/` is a page for the control room, and `/openapi.json` describes the API. The
    service has no TLS of its own, so put a proxy in front of it on an open network.

    Args:
        live: The model to serve. Open it with `background=True`, so that requests do not wait for
            refits. The caller closes it after the server has stopped.
        rules: The access token, and the limits on requests and answers.

    Returns:
        A FastAPI application, to run with a server such as Uvicorn, in one process.
    """
    app, metrics = FastAPI(title="windcore", version=build_info()["version"]), Metrics(live)
    app.add_middleware(Stopwatch, metrics=metrics)
    app.add_middleware(Guard, rules=rules)
    _add_refusals(app)
    _add_changes(app, live, metrics)
    _add_forecasts(app, live, rules)
    _add_monitoring(app, live, metrics)
    _add_page(app)
    return app


def _add_refusals(app: FastAPI) -> None:
    def refusal(detail: str, status: int = 422) -> Response:
        return _json(json.dumps({"detail": detail}), status)

    @app.exception_handler(InputError)
    def bad_input(_: Request, error: InputError) -> Response:
        return refusal(str(error))

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        return refusal(
            "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
        )

    @app.exception_handler(sqlite3.OperationalError)
    def no_store(_: Request, error: sqlite3.OperationalError) -> Response:
        return refusal(
            f"The store cannot be used ({error}). Check the disk, and send it again.", 503
        )


def _add_changes(app: FastAPI, live: Live, metrics: Metrics) -> None:
    def told(receipt: Receipt) -> dict[str, Any]:
        fit = live.fit
        ages = Ages.of(fit, live.clock(), fit.newest_run)
        times = {"readings_age": ages.readings, "weather_age": ages.weather}
        return {"origin": fit.origin.isoformat(), **times, "warnings": receipt.warnings}

    @app.post("/readings")
    def post_readings(body: bodies.Readings) -> dict[str, Any]:
        """Answers once they are on disk. Those that are not used are listed, with the reason."""
        receipt = live.take(bodies.power_of(body, live.fit))
        metrics.readings.labels("accepted").inc(receipt.accepted)
        metrics.readings.labels("set aside").inc(len(receipt.set_aside))
        aside = answers.records(receipt.set_aside[:_MOST_LISTED])
        return {"accepted": receipt.accepted, "set_aside": aside, **told(receipt)}

    @app.post("/weather")
    def post_weather(body: bodies.WeatherRows) -> dict[str, Any]:
        """A run, or a part of one. The warnings say what was set aside."""
        return told(live.take(weather=bodies.weather_of(body, live.fit)))

    @app.post("/availability")
    def post_availability(body: bodies.Notices) -> dict[str, Any]:
        """The capacity in service, which output scales with."""
        return told(live.take(availability=bodies.notices_of(body, live.fit)))

    @app.post("/limit")
    def post_limit(body: bodies.Notices) -> dict[str, Any]:
        """The most that may be delivered."""
        return told(live.take(limit=bodies.notices_of(body, live.fit)))

    @app.get("/sites")
    def get_sites() -> dict[str, Any]:
        return {"sites": answers.records(live.fit.sites.reset_index())}

    @app.put("/sites")
    def put_sites(body: bodies.Sites) -> dict[str, Any]:
        """The whole table as it now stands. A farm that is not in it is removed."""
        return told(live.take(sites=bodies.sites_of(body)))

    @app.post("/refit", status_code=202)
    def refit() -> dict[str, bool]:
        """Starts a refit in the background."""
        live.refit()
        return {"refitting": True}


def _add_forecasts(app: FastAPI, live: Live, rules: Rules) -> None:
    @app.get("/forecast")
    async def forecast(asked: Annotated[answers.Question, Query()]) -> Response:
        """A row for each name and lead. The headers give the feeds' ages, and any warnings."""
        memo, now = memo_of(live), live.clock()
        delivery = answers.delivery_of(asked, memo, now)
        key: Hashable = (asked, delivery)
        made = memo.peek(key) or await run_in_threadpool(
            memo.get,
            key,
            lambda: answers.answer(asked, delivery, memo, rules),
            lambda a: len(a.body),
        )
        ages = Ages.of(memo.fit, now, memo.newest_run)
        headers = made.headers | {"Windcore-Readings-Age": f"{ages.readings:.0f}"}
        if ages.weather is not None:
            headers["Windcore-Weather-Age"] = f"{ages.weather:.0f}"
        return _json(made.body, headers=headers)

    @app.get("/issued")
    def issued(
        origin: datetime | None = None, level: str = "total", name: str | None = None
    ) -> Response:
        """The forecast that was issued from an origin. Without one, the origins."""
        if origin is None:
            return _json(json.dumps([time.isoformat() for time in live.origins()]))
        time = bodies.times_of([origin], live.fit)[0]
        try:
            table = live.issued(time, level)
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        return _json(answers.as_json(answers.named(table, level, name)))

    @app.get("/readings")
    def get_readings(level: str = "total", name: str | None = None, span: _Span = "2D") -> Response:
        """The latest readings of farms, groups or the total."""
        return _json(answers.as_json(answers.recent(live, level, name, span, rules)))


def _add_monitoring(app: FastAPI, live: Live, metrics: Metrics) -> None:
    @app.get("/health")
    def health(request: Request) -> dict[str, Any]:
        """Without the token, where there is one, it gives the status alone."""
        found = live.health()
        return found if request.scope["trusted"] else {"status": found["status"]}

    @app.get("/scores")
    def scores(span: _Span = "7D") -> dict[str, Any]:
        """How the issued forecasts of the total have turned out, in % of capacity."""
        return answers.summary(live.scores(span))

    @app.get("/findings")
    def findings(span: _Span = "7D") -> Response:
        """The faults in the readings and the weather."""
        return _json(answers.as_json(live.findings(span)))

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/page/overview", include_in_schema=False)
    def overview() -> dict[str, Any]:
        return answers.overview(live)


@cache
def _plotly() -> bytes:
    return gzip.compress((resources.files("plotly") / "package_data/plotly.min.js").read_bytes(), 4)


def _add_page(app: FastAPI) -> None:
    @app.get("/page/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        headers = {"Content-Encoding": "gzip", "Cache-Control": "max-age=86400"}
        return Response(_plotly(), headers=headers, media_type="text/javascript")

    @app.get("/page/{name}", include_in_schema=False)
    def file(name: str) -> Response:
        if name not in _FILES:
            raise HTTPException(404)
        data = (resources.files("windcore.live.service") / "page" / name).read_bytes()
        return Response(data, headers={"Content-Security-Policy": _POLICY}, media_type=_FILES[name])

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return file("index.html")
