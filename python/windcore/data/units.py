"""Units of power and energy: recognise them in headers, convert them, and spot a wrong one.

The file readers call the functions that recognise and convert units. `Portfolio` calls
`check_units` on the whole table of readings, and `screening/` later finds single rows that are in
another unit.
"""

import re

import numpy as np
import pandas as pd

from windcore.data.screening.values import MIN_SHARE, is_code
from windcore.errors import InputError, listed, warn

UNITS = ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")
PERCENT = "%"  # the unit of readings that are percentages of the capacity
NEGATIVE_READINGS = "The readings are negative, and output must be positive. Change their sign."
_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}  # in one of each unit

# "kilowatts", "Mega-watt"
_SPELLED_OUT = re.compile(r"(k)ilo-?watts?|(m)ega-?watts?|(g)iga-?watts?", re.IGNORECASE)
# The ends of "MW hours", "kW-Stunden" and "MW·h"
_HOURS = re.compile(r"(?<=[kmg]w)(?:[ ·*-]?(?:hours?|stunden?)|[ ·*]h)\b", re.IGNORECASE)
# The ends of "MWh/h", "(MWe)" and "[MWac]", which all mean MW
_POWER_SUFFIX = re.compile(r"(?<=[kmg]w)(h ?/ ?h\b|(e|el|elec|ac)(?=[)\]]))", re.IGNORECASE)
# "EUR/MWh"
_PRICE = re.compile(r"(?:eur|usd|gbp|dkk|nok|sek|aud|ct|[€$£]) ?/ ?[kmg]wh?", re.IGNORECASE)
# Where a header may state its unit. The first pattern that matches counts.
_UNIT_PATTERNS = [
    r"(?i)(?:^|[\s_(\[/-])([kmg]wh?)[)\]]?\s*$",  # at the end: "Power (kW)", "capacity_mw"
    r"(?i)[(\[](wh?)[)\]]\s*$",  # plain watts, only in brackets: "Power [W]"
    # Anywhere in brackets, as in "Wind [net, MWh] measured", but not after a number. The lookahead
    # refuses a longer word, and a unit per metre such as "kW/m²". It lets "MW/min" through.
    r"(?i)[(\[](?:[^()\[\]\d]*[\s,])?([kmg]wh?)(?![a-z]|/m(?!in))",
    # Within a name only a unit's own spelling counts, since KW and GW may be a site's initials.
    r"(?<![A-Z\d])(?<!\d )(kWh?|MWh?|GWh)(?![a-z\d])",  # "Wind MW actual", not "Farm 50 MW east"
    r"(?:^|_)([kmg]wh|[km]w)_",  # "wind_mw_actual"
]

# Thresholds on a site's highest reading, as shares of its capacity.
_NO_OUTPUT = 0.02  # If all sites stay below this, negative readings suggest a wrong sign.
_FAR_TOO_HIGH = 1.5
_FAR_TOO_LOW = 0.005

# A site is in another unit if over this fraction of its positive readings are far too high.
_MOSTLY = 0.6

# Energy per step that is taken for power peaks at the step's length in hours, as a share of
# capacity: 0.25 for quarter-hours. A peak between these multiples of that length suggests it.
_ENERGY_PEAK_MIN = 0.6  # The wind may never have reached full power.
_ENERGY_PEAK_MAX = 1.05  # A farm may slightly exceed its capacity.


def in_symbols(text: str) -> str:
    """Return the text with its units as plain symbols, and without any unit of price.

    For example, "megawatt hours" becomes "MWh", and "MWh/h" becomes "MW".
    """
    text = _SPELLED_OUT.sub(lambda match: "kW" if match[1] else match[0][0].upper() + "W", text)
    text = _HOURS.sub("h", text)
    text = _POWER_SUFFIX.sub("", text)
    return _PRICE.sub("", text)


def stated_unit(text: str) -> str | None:
    """Return the unit in a header such as "Power (kW)" or "capacity_mw" in lower case, or None."""
    if "w" not in text.lower():
        return None
    text = in_symbols(text)
    for pattern in _UNIT_PATTERNS:
        if match := re.search(pattern, text):
            return match[1].lower()
    return None


def unit_of_output(text: str) -> str | None:
    """Return a header's unit as `stated_unit` does, or `PERCENT` for one such as "Output (%)"."""
    percent = re.search(r"(^|[(\[])(%|% of \w+|percent)($|[)\]])", text.strip())
    return stated_unit(text) or (PERCENT if percent else None)


def spelled(unit: str | None) -> str | None:
    """Return a unit with its proper capitals, such as "kW" for "kw". An unknown one is kept."""
    return next((proper for proper in UNITS if proper.lower() == (unit or "").lower()), unit)


def conversion(unit: str, target: str, step: pd.Timedelta) -> float:
    """Return the factor that converts readings in `unit` to power in the unit `target`.

    If `unit` is one of energy, each reading is taken to be the energy of one step.
    """
    unit = unit.lower()
    target = target.lower()
    if unit.removesuffix("h") not in _WATTS:
        raise InputError(f"--power-unit is {unit!r}; choose one of {listed(UNITS, 8)}.")
    if target not in _WATTS:
        raise InputError(f"--capacity-unit is {target!r}; choose one of {listed(UNITS[:4])}.")
    per_hour = pd.Timedelta("1h") / step if unit.endswith("h") else 1.0
    return _WATTS[unit.removesuffix("h")] * per_hour / _WATTS[target]


def check_units(power: pd.DataFrame, capacity: pd.Series, step: pd.Timedelta) -> None:
    """Check that the readings as a whole can be in the same unit as the capacities.

    Raises `InputError` if they have the wrong sign, or are far too high at most sites. Readings
    that are far too low only give a warning, since a calm can look the same.
    """
    values = power.to_numpy()
    capacities = capacity.to_numpy()
    # Loggers write codes such as -9999 or 9999 for "no value". Those must not count as extremes.
    if (invalid := is_code(values) | np.isinf(values)).any():
        values = np.where(invalid, np.nan, values)
    peaks = np.fmax.reduce(values, axis=0, initial=0) / capacities  # (site), shares
    if peaks.max() < _NO_OUTPUT:
        lows = np.fmin.reduce(values, axis=0, initial=0) / capacities
        all_negative = lows.min() < 0 and not (values >= 0).any()
        # MIN_SHARE is negative: it is the most that an idle farm can draw from the grid.
        if np.median(lows) < MIN_SHARE or all_negative:
            raise InputError(NEGATIVE_READINGS)
    if not (peaks > 0).any():
        return

    advice = "Say which with --power-unit and --capacity-unit."
    # One spike does not show a wrong unit, so count the high readings at each site with a high peak.
    suspects = np.flatnonzero(peaks > _FAR_TOO_HIGH)
    suspect_values = values[:, suspects]
    high_counts = (suspect_values > _FAR_TOO_HIGH * capacities[suspects]).sum(axis=0)
    positive_counts = (suspect_values > 0).sum(axis=0)
    sites_in_other_unit = suspects[high_counts > _MOSTLY * positive_counts]
    if len(sites_in_other_unit) > (peaks > 0).sum() / 2:
        raise InputError(
            f"The readings reach {np.median(peaks[sites_in_other_unit]):,.1f} times the capacity "
            f"(as at {listed(power.columns[sites_in_other_unit], 3)}), so they are in another "
            f"unit, such as kW against MW. {advice}"
        )

    if len(power) * step < pd.Timedelta("1D"):  # Low output for under a day may be a calm.
        return
    step_hours = step / pd.Timedelta("1h")
    peaks_like_energy = _ENERGY_PEAK_MIN * step_hours < peaks.max() < _ENERGY_PEAK_MAX * step_hours
    if peaks.max() < _FAR_TOO_LOW:
        warn(f"No reading reaches 0.5% of capacity. Is it MW against kW? {advice}")
    elif step_hours < 1 and peaks_like_energy:
        warn(
            f"No reading exceeds {peaks.max():.0%} of capacity. If the readings are energy per "
            "interval, say so with --power-unit MWh (or kWh)."
        )
