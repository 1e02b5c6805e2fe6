"""The store: a SQLite database that lies beside the state file of a `Live`.

It keeps the readings and the weather that a refit learns from, the faults that were found, and the
forecasts that were issued. docs/format.md describes its tables.
"""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.runs import ALWAYS, Runs
from windcore.data.screening.findings import Finding
from windcore.data.weather import Weather
from windcore.errors import InputError

VERSION = 1
KEPT = {
    "readings and weather": pd.Timedelta("1100D"),  # as much as a fit learns from
    "findings": pd.Timedelta("400D"),
    "forecasts of the total": pd.Timedelta("90D"),
    "other forecasts": pd.Timedelta("7D"),
}
_POWER, _LATEST = "", 2**63 - 1
_TABLES = f"""
BEGIN;
CREATE TABLE notes (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE sites (position INTEGER PRIMARY KEY, site TEXT UNIQUE);
CREATE TABLE series (name TEXT, time INTEGER, issued INTEGER, cells BLOB, UNIQUE (name, time, issued));
CREATE TABLE findings (site TEXT, fault TEXT, start INTEGER, end INTEGER, readings INTEGER,
                       PRIMARY KEY (site, fault, start)) WITHOUT ROWID;
CREATE TABLE forecasts (level TEXT, origin INTEGER, about TEXT, quantiles BLOB, UNIQUE (level, origin));
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Store:
    """Threads may share it. What a transaction has written is on disk when it ends."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            ((version,),) = self._all("PRAGMA user_version")
            if version > VERSION:
                raise InputError(f"{path} is from a later release; upgrade windcore.")
            if version == 0:
                self._db.executescript(_TABLES)
            self._all("SELECT * FROM notes")
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def _all(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def note(self, name: str) -> Any:
        found = self._all("SELECT value FROM notes WHERE name = ?", name)
        return found[0][0] if found else None

    def set_note(self, name: str, value: str | bytes | int | None) -> None:
        self._all("REPLACE INTO notes VALUES (?, ?)", name, value)

    def _sites(self) -> pd.Index:
        names: list[str] = [
            site for (site,) in self._all("SELECT site FROM sites ORDER BY position")
        ]
        return pd.Index(names)

    def _rows(self, name: str, first: int, last: int, width: int) -> Runs:
        query = "SELECT issued, time, cells FROM series WHERE name = ? AND time BETWEEN ? AND ?"
        rows = self._all(query, name, first, last)
        keys = np.array([row[:2] for row in rows], dtype=np.int64).reshape(-1, 2)
        order, values = np.lexsort(keys.T[::-1]), np.full((len(rows), width), np.nan)
        for at, row in enumerate(order.tolist()):
            cells = np.frombuffer(rows[row][2], "<f8")  # shorter, if farms have joined since
            values[at, : len(cells)] = cells
        return Runs(keys[order, 0], keys[order, 1], values)

    def _add(self, name: str, table: pd.DataFrame, replace: bool) -> None:
        table = table.dropna(how="all")
        if table.empty:
            return
        for site in table.columns.difference(self._sites(), sort=False):
            self._all("INSERT INTO sites (site) VALUES (?)", site)
        sites = self._sites()
        new = Runs.of(table.reindex(columns=sites))
        old = self._rows(name, int(new.times.min()), int(new.times.max()), len(sites))
        places = {key: at for at, key in enumerate(_keys(old))}
        rows: Ints = np.array([places.get(key, -1) for key in _keys(new)])
        held: Floats = np.vstack([old.values, np.full(len(sites), np.nan)])[rows]
        first, second = (new.values, held) if replace else (held, new.values)
        merged = np.where(np.isnan(first), second, first).astype("<f8")
        changed = np.flatnonzero(((merged != held) & ~np.isnan(merged)).any(axis=1))
        self._db.executemany(
            "REPLACE INTO series VALUES (?, ?, ?, ?)",
            (
                (name, int(new.times[at]), int(new.issued[at]), merged[at].tobytes())
                for at in changed
            ),
        )

    def add(self, power: pd.DataFrame | None, weather: Weather, replace: bool = True) -> None:
        """A missing value replaces nothing. replace: whether the others replace what is there."""
        for name, table in (weather | ({} if power is None else {_POWER: power})).items():
            self._add(name, table, replace)

    def _table(self, name: str, like: pd.Timestamp, first: int, last: int) -> pd.DataFrame:
        with self._lock:
            sites = self._sites()
            return self._rows(name, first, last, len(sites)).table(like.tz, sites)

    def power(self, first: pd.Timestamp, last: pd.Timestamp | None = None) -> pd.DataFrame:
        """The rows that have any reading, in the zone of `first`."""
        return self._table(_POWER, first, first.value, _LATEST if last is None else last.value)

    def weather(self, first: pd.Timestamp) -> Weather:
        names = self._all("SELECT DISTINCT name FROM series WHERE name > ?", _POWER)
        tables = {name: self._table(name, first, first.value, _LATEST) for (name,) in names}
        return {name: table for name, table in tables.items() if len(table)}

    def last_reading(self) -> int | None:
        ((last,),) = self._all("SELECT max(time) FROM series WHERE name = ?", _POWER)
        return None if last is None else int(last)

    def change_findings(self, gone: Iterable[Finding], new: Iterable[Finding]) -> None:
        query = "DELETE FROM findings WHERE site = ? AND fault = ? AND start = ?"
        self._db.executemany(query, ((f.site, f.fault, f.start) for f in gone))
        self._db.executemany("REPLACE INTO findings VALUES (?, ?, ?, ?, ?)", map(astuple, new))

    def findings(self, since: int = ALWAYS) -> list[Finding]:
        return [Finding(*row) for row in self._all("SELECT * FROM findings WHERE end >= ?", since)]

    def add_forecast(
        self, level: str, origin: int, about: dict[str, Any], quantiles: Floats
    ) -> None:
        values = json.dumps(about | {"shape": quantiles.shape}), quantiles.astype("<f4").tobytes()
        self._all("REPLACE INTO forecasts VALUES (?, ?, ?, ?)", level, origin, *values)

    def forecasts(self, level: str, first: int, last: int) -> Iterator[tuple[int, Any, Floats]]:
        """Each one's origin, and what `add_forecast` was given."""
        query = "SELECT origin, about, quantiles FROM forecasts WHERE level = ? AND origin BETWEEN ? AND ?"
        for origin, text, cells in self._all(query, level, first, last):
            about = json.loads(text)
            yield origin, about, np.frombuffer(cells, "<f4").astype(float).reshape(about["shape"])

    def origins(self) -> Sequence[int]:
        query = "SELECT origin FROM forecasts WHERE level = 'total' ORDER BY origin"
        return [origin for (origin,) in self._all(query)]

    def forget(self, now: pd.Timestamp) -> None:
        """All that is older than `KEPT` says. SQLite uses the room again."""
        series, findings, totals, others = (now.value - span.value for span in KEPT.values())
        self._all("DELETE FROM series WHERE time < ?", series)
        self._all("DELETE FROM findings WHERE end < ?", findings)
        self._all("DELETE FROM forecasts WHERE origin < iif(level = 'total', ?, ?)", totals, others)


def _keys(runs: Runs) -> Iterator[tuple[int, int]]:
    return zip(runs.issued.tolist(), runs.times.tolist(), strict=True)
