"""A forecast service.

    python examples/service.py --state model.npz --power power.csv --sites sites.csv

POST /readings   {"readings": [{"time": "2025-01-15T00:00", "site": "farm01", "power": 3.2}]}
GET  /forecast   ?level=total|site|<a column of the sites>&name=...&horizon=5h
POST /refit      starts a refit now; otherwise one starts when --refit has passed
GET  /health
"""

import argparse
import logging
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import uvicorn
import windcore as wc
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from filelock import FileLock, Timeout
from pydantic import BaseModel, Field

MOST_BYTES = 2_000_000
LONGEST_HORIZON = pd.Timedelta("48h")
LONGEST_JUMP = pd.Timedelta("30D")  # a mistyped year must not carry the model off
ARCHIVE = pd.Timedelta("60D")  # of readings that are kept to refit on


class Reading(BaseModel):
    time: datetime
    site: str
    power: float = Field(allow_inf_nan=False)


class Batch(BaseModel):
    readings: list[Reading] = Field(min_length=1)


class Forecaster:
    """Requests read `fit` with no lock, since a Fit never changes. Writers take turns to swap it."""

    def __init__(self, state: Path, every: pd.Timedelta) -> None:
        self.state, self.every, self.fit = state, every, wc.load(state)
        self.archive = state.with_suffix(".readings")
        self.archive.mkdir(exist_ok=True)
        self.lock, self.background = threading.Lock(), ThreadPoolExecutor(1)
        self.refit: Future[None] | None = None
        self.since_refit: list[pd.DataFrame] = []

    def keep(self, power: pd.DataFrame) -> None:
        """Adds to the archive, which has a file a day. It serves only to refit."""
        for day, rows in power.groupby(pd.DatetimeIndex(power.index).strftime("%F")):
            path = self.archive / f"{day}.parquet"
            merged = rows.combine_first(pd.read_parquet(path)) if path.exists() else rows
            merged.to_parquet(path.with_suffix(".tmp"))
            path.with_suffix(".tmp").replace(path)

    def accept(self, power: pd.DataFrame) -> None:
        """Returns only once the readings are on disk."""
        with self.lock:
            updated = self.fit.update(power)
            if (latest := power.index.max()) - self.fit.origin > LONGEST_JUMP:
                raise wc.InputError(f"{latest} is too far past {self.fit.origin}.")
            power = power.tz_convert(updated.origin.tz) if updated.origin.tz else power
            self.keep(power)
            updated.save(self.state)
            self.fit = updated
            if self.refitting:
                self.since_refit.append(power)
        if updated.origin - updated.fitted_at >= self.every:
            self.start_refit()

    @property
    def refitting(self) -> bool:
        return self.refit is not None and not self.refit.done()

    def start_refit(self) -> None:
        with self.lock:
            if not self.refitting:
                self.since_refit = []
                self.refit = self.background.submit(self._refit, self.fit)

    def _refit(self, fit: wc.Fit) -> None:
        first = f"{fit.origin - ARCHIVE:%F}"
        days = [
            pd.read_parquet(p) for p in sorted(self.archive.glob("*.parquet")) if p.stem >= first
        ]
        fit = fit.refit(pd.concat(days) if days else None, threads=1)
        with self.lock:
            for power in self.since_refit:
                fit = fit.update(power)
            fit.save(self.state)
            self.fit = fit


def create_app(forecaster: Forecaster) -> FastAPI:
    app = FastAPI(title="windcore")

    @app.middleware("http")
    async def limit_size(
        request: Request, proceed: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        if "transfer-encoding" in request.headers:
            return JSONResponse({"detail": "Send a Content-Length."}, 411)
        if int(request.headers.get("content-length", 0)) > MOST_BYTES:
            return JSONResponse({"detail": f"Send at most {MOST_BYTES} bytes at a time."}, 413)
        return await proceed(request)

    @app.exception_handler(wc.InputError)
    def bad_input(_: Request, error: wc.InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 422)

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        causes = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5]]
        return JSONResponse({"detail": "; ".join(causes)}, 422)

    @app.post("/readings")
    def readings(batch: Batch) -> dict[str, Any]:
        fit = forecaster.fit
        if far := [r.time for r in batch.readings if not 1900 < r.time.year < 2200]:
            raise wc.InputError(f"{far[0]} is centuries away; correct it.")
        table = pd.DataFrame([dict(r) for r in batch.readings]).drop_duplicates()
        if len(unknown := table["site"][~table["site"].isin(fit.sites.index)]):
            raise wc.InputError(f"There is no site {unknown.iloc[0]!r}.")
        if {r.time.tzinfo is None for r in batch.readings} != {fit.origin.tz is None}:
            raise wc.InputError(f"Write every time like {fit.origin.isoformat()}.")
        table["time"] = pd.to_datetime(table["time"], utc=fit.origin.tz is not None)
        if table.duplicated(["time", "site"]).any():
            raise wc.InputError("A site has two different readings for one time.")
        forecaster.accept(table.pivot(index="time", columns="site", values="power"))
        return {"accepted": len(table), "origin": forecaster.fit.origin.isoformat()}

    @app.get("/forecast")
    def forecast(
        level: str = "total",
        name: str | None = None,
        horizon: Annotated[str, Query(pattern=r"^\d{1,4}(min|h)$")] = "5h",
    ) -> Response:
        if pd.Timedelta(horizon) > LONGEST_HORIZON:
            raise wc.InputError("The horizon can be at most 48h.")
        paths = forecaster.fit.forecast(horizon, seed=0, threads=1)
        if level != "site":
            paths = paths.aggregate(None if level == "total" else level)
        if name is not None and name not in paths.sites.index:
            raise HTTPException(404, f"There is no {level} named {name!r}.")
        table = paths.to_pandas().assign(time=lambda t: t["time"].map(pd.Timestamp.isoformat))
        table = table if name is None else table[table["name"] == name]
        return Response(table.to_json(orient="records"), media_type="application/json")

    @app.post("/refit", status_code=202)
    def refit() -> dict[str, bool]:
        forecaster.start_refit()
        return {"refitting": True}

    @app.get("/health")
    def health() -> dict[str, Any]:
        fit, last = forecaster.fit, forecaster.refit
        error = last.exception() if last and last.done() else None
        times = {"origin": fit.origin.isoformat(), "fitted_at": fit.fitted_at.isoformat()}
        return {**times, "refitting": forecaster.refitting, "refit_error": error and str(error)}

    return app


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--state", type=Path, required=True)
    parser.add_argument("--power", help="the history, needed only until the state file exists")
    parser.add_argument("--sites")
    parser.add_argument("--model", default="adaptive")
    parser.add_argument("--refit", type=pd.Timedelta, default="7D")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    options = parser.parse_args()
    logging.captureWarnings(True)
    if not options.state.exists() and not options.power:
        parser.error("the first start needs --power and --sites")
    try:
        with FileLock(f"{options.state.resolve()}.lock", timeout=5):
            history = (
                None if options.state.exists() else wc.read_portfolio(options.power, options.sites)
            )
            if history:
                wc.fit(history, options.model).save(options.state)
            forecaster = Forecaster(options.state, options.refit)
            if history:
                forecaster.keep(history.power[history.times > history.times[-1] - ARCHIVE])
            uvicorn.run(create_app(forecaster), host=options.host, port=options.port)
    except (wc.InputError, Timeout) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
