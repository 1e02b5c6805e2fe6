"""Names the weather's variables, converts their units, and joins their parts into whole tables.

A `Piece` is the part of one variable that one file holds. Joining the pieces is the last stage of
reading weather.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore.data.variables import (
    HUB_HEIGHT,
    height_of,
    is_component,
    is_direction,
    is_speed,
    source_of,
    speed_factor,
    speed_unit_in,
    split_unit,
)
from windcore.data.weather import Weather
from windcore.errors import InputError, listed
from windcore.reading.cells import key

_TO_CELSIUS = {
    "k": (1, -273.15),
    "kelvin": (1, -273.15),
    "°f": (5 / 9, -160 / 9),
    "degf": (5 / 9, -160 / 9),
}


@dataclass(frozen=True)
class Piece:
    name: str
    table: pd.DataFrame  # indexed by any issue_time, time, and any member; a column for each site
    file: str
    unit: str = ""  # that the file states


def is_wind(name: str) -> bool:
    return (
        any(test(name) for test in (is_speed, is_direction, is_component)) or "gust" in name.lower()
    )


def name_and_unit(header: str) -> tuple[str, str]:
    """As in "Wind speed at 100m (km/h)", which gives "wind_speed_at_100m" and "km/h"."""
    found = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", header)
    name, unit = (found[1], found[2]) if found else (header, "")
    if not speed_unit_in(unit) and (own := speed_unit_in(re.sub(r"(?=Km?ph$)", " ", name))):
        rest = re.sub(rf"([\s_]+in)?[\s_(\[]*{re.escape(own)}[)\]]?(?![a-zA-Z])", "", name)
        name, unit = (rest, own) if is_wind(re.sub(r"\s+", "_", rest)) else (name, unit)
    return re.sub(r"\s+|:(?=\d+ ?m?$)", "_", name.strip()).lower(), unit.strip()


def converted(table: pd.DataFrame, name: str, unit: str) -> pd.DataFrame:
    """Into m/s or the unit that the name states, degrees, and °C."""
    if speed := speed_unit_in(unit):
        tenths = 10 if unit.startswith(("0.1", "1/10")) else 1
        return table * (speed_factor(f"x ({speed})") / speed_factor(name) / tenths)
    if re.fullmatch(r"bft|beaufort", unit, re.IGNORECASE):
        return 0.836 * table**1.5 / speed_factor(name)
    if is_direction(name) and unit.lower().startswith("rad"):
        return table * (180 / np.pi)
    if unit.lower() in _TO_CELSIUS:
        return table * _TO_CELSIUS[unit.lower()][0] + _TO_CELSIUS[unit.lower()][1]
    return table


@dataclass(frozen=True)
class Wanted:
    """What the user called some files: nothing, a variable, a source, or "source:variable"."""

    name: str
    of_power: bool = (
        False  # They hold a forecast of power, whose leads may be steps, and no weather.
    )

    @property
    def variable(self) -> str:
        return self.name.removeprefix(source_of(self.name))

    def among(self, held: Sequence[str], file: str) -> dict[str, str]:
        """The variables to take of those that a file holds, each with the name that it gets."""
        if not self.variable:
            return {name: self.name + name for name in held}
        bare = key(split_unit(self.variable)[0])
        same = [name for name in held if key(name) == bare]
        if len(held) == 1 and not same and is_wind(held[0]) and not is_wind(self.variable):
            return {held[0]: self.name if source_of(self.name) else f"{self.name}:{held[0]}"}
        if same or len(held) == 1:
            return {(same or held)[0]: self.name}
        if not is_wind(self.variable) and not source_of(self.name):
            same = [name for name in held if key(name).startswith(bare) or key(name) == "value"]
            return {same[0]: self.name} if same else {name: f"{self.name}:{name}" for name in held}
        kind = (
            is_speed
            if is_speed(self.variable)
            else is_direction
            if is_direction(self.variable)
            else None
        )
        alike = [name for name in held if kind and kind(name)] or [n for n in held if n == "value"]
        if (height := height_of(self.variable)) != HUB_HEIGHT or "100" in self.variable:
            alike = [name for name in alike if height_of(name) == height]
        if not alike:
            raise InputError(
                f"{file} has no {self.variable!r}, only {listed(held, 12)}. Name one of them, or none to take them all."
            )
        return {min(alike, key=lambda name: abs(height_of(name) - height)): self.name}


def combine(pieces: Sequence[Piece], corrections: bool = False) -> Weather:
    """Equal duplicates merge. Those that differ are an error, or else corrections of the earlier."""
    found = {}
    for name in dict.fromkeys(piece.name for piece in pieces):
        own = [piece for piece in pieces if piece.name == name]
        files = listed(dict.fromkeys(piece.file for piece in own), 3)
        zones = [pd.DatetimeIndex(p.table.index.get_level_values("time")).tz for p in own]
        if len({tuple(piece.table.index.names) for piece in own}) > 1:
            raise InputError(f"Only some of {files} have issue times or members; give them to all.")
        if len({zone is None for zone in zones}) > 1:
            raise InputError(
                f"Only some of {files} state a time zone; give the others' with --timezone."
            )
        table = pd.concat([_in_zone(piece.table, zones[-1]) for piece in own])
        if corrections:
            table = table.groupby(level=list(range(table.index.nlevels))).last()
        found[name] = _simplest(_once(table, name, files)).rename_axis(columns="site")
    return found


def _in_zone(table: pd.DataFrame, zone: object) -> pd.DataFrame:
    for level in {"issue_time", "time"}.intersection(table.index.names) if zone else ():
        table = table.tz_convert(zone, level=level)  # type: ignore[arg-type]
    return table


def _once(table: pd.DataFrame, name: str, files: str) -> pd.DataFrame:
    if not table.index.has_duplicates:
        return table.sort_index()
    rows = table.groupby(level=list(range(table.index.nlevels)))
    low, high = rows.min(), rows.max()
    if (clash := (high - low).to_numpy() > 1e-6 * np.abs(high.to_numpy())).any():
        row, column = np.argwhere(clash)[0]
        raise conflict(
            files,
            name,
            table.columns[column],
            low.index[row],
            low.iat[row, column],
            high.iat[row, column],
        )
    return low


def conflict(where: str, name: str, site: object, when: object, *values: object) -> InputError:
    cure = (
        "If these are runs that overlap, give each row its issue time in a column issue_time, or "
        "name each file by it, as in run_2025071400.csv. If the clocks went back, give --timezone."
    )
    if isinstance(when, tuple):
        when, cure = ", ".join(map(str, when)), "Remove one; an ensemble needs a column member."
    return InputError(
        f"{where}: {name!r} for {site!r} at {when} is both {values[0]} and {values[1]}. {cure}"
    )


def _simplest(table: pd.DataFrame) -> pd.DataFrame:
    """One member is no ensemble, and an analysis is no run."""
    index = table.index
    if "member" in index.names and index.get_level_values("member").nunique() == 1:
        table = table.droplevel("member")
    if "issue_time" in index.names and index.get_level_values("issue_time").equals(
        index.get_level_values("time")
    ):
        table = table.droplevel("issue_time")
    return table
