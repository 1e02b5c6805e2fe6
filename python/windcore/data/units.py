"""Units of power and energy, and readings that cannot be in the unit of their capacities."""

import re

import numpy as np
import pandas as pd

from windcore.data.screening.values import LOWEST, is_code
from windcore.errors import InputError, listed, warn

_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}
UNITS = ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")
NEGATIVE = "The readings are negative, and output must be positive. Change their sign."
PERCENT = "%"  # of the capacity
_IN_WORDS = re.compile(r"(k)ilo-?watts?|(m)ega-?watts?|(g)iga-?watts?", re.IGNORECASE)
_HOURS = re.compile(r"(?<=[kmg]w)(?:[ ·*-]?(?:hours?|stunden?)|[ ·*]h)\b", re.IGNORECASE)
_PRICE = re.compile(r"(?:eur|usd|gbp|dkk|nok|sek|aud|ct|[€$£]) ?/ ?[kmg]wh?", re.IGNORECASE)
_PLACES = [
    r"(?i)(?:^|[\s_(\[/-])([kmg]wh?)[)\]]?\s*$",
    r"(?i)[(\[](wh?)[)\]]\s*$",
    r"(?i)[(\[](?:[^()\[\]\d]*[\s,])?([kmg]wh?)(?![a-z]|/m(?!in))",
    # Within a name only a unit's own spelling counts, since KW and GW may be a site's initials.
    r"(?<![A-Z\d])(?<!\d )(kWh?|MWh?|GWh)(?![a-z\d])",
    r"(?:^|_)([kmg]wh|[km]w)_",
]


def in_symbols(text: str) -> str:
    """With "MWh" for "megawatt hours" and "MW" for "MWh/h" or "(MWe)", and without any unit of price."""
    text = _IN_WORDS.sub(lambda found: "kW" if found[1] else found[0][0].upper() + "W", text)
    return _PRICE.sub(
        "", re.sub(r"(?i)(?<=[kmg]w)(h ?/ ?h\b|(e|el|elec|ac)(?=[)\]]))", "", _HOURS.sub("h", text))
    )


def stated_unit(text: str) -> str | None:
    """The unit that a header such as "Power (kW)", "capacity_mw" or "Wind [MWh] measured" states."""
    if "w" not in text.lower():
        return None
    text = in_symbols(text)
    return next((found[1].lower() for own in _PLACES if (found := re.search(own, text))), None)


def unit_of_output(text: str) -> str | None:
    """Also `PERCENT`."""
    percent = re.search(r"(^|[(\[])(%|% of \w+|percent)($|[)\]])", text.strip())
    return stated_unit(text) or (PERCENT if percent else None)


def spelled(unit: str | None) -> str | None:
    """As it is written: "kW" for "kw"."""
    return next((own for own in UNITS if own.lower() == (unit or "").lower()), unit)


def conversion(unit: str, target: str, step: pd.Timedelta) -> float:
    """The factor from power, or from energy per step, to power in `target`."""
    unit, target = unit.lower(), target.lower()
    if unit.removesuffix("h") not in _WATTS:
        raise InputError(f"--power-unit is {unit!r}; choose one of {listed(UNITS, 8)}.")
    if target not in _WATTS:
        raise InputError(f"--capacity-unit is {target!r}; choose one of {listed(UNITS[:4])}.")
    per_hour = pd.Timedelta("1h") / step if unit.endswith("h") else 1.0
    return _WATTS[unit.removesuffix("h")] * per_hour / _WATTS[target]


def check_units(power: pd.DataFrame, capacity: pd.Series, step: pd.Timedelta) -> None:
    values, sizes = power.to_numpy(), capacity.to_numpy()
    if (coded := is_code(values) | np.isinf(values)).any():
        values = np.where(coded, np.nan, values)
    peaks = np.fmax.reduce(values, axis=0, initial=0) / sizes
    if peaks.max() < 0.02:
        lows = np.fmin.reduce(values, axis=0, initial=0) / sizes
        if np.median(lows) < LOWEST or (lows.min() < 0 and not (values >= 0).any()):
            raise InputError(NEGATIVE)
    if not (peaks > 0).any():
        return
    cure = "Say which with --power-unit and --capacity-unit."
    over = peaks > 1.5
    high = values[:, over]
    over[over] = (high > 1.5 * sizes[over]).sum(axis=0) > 0.6 * (high > 0).sum(axis=0)
    if over.sum() > (peaks > 0).sum() / 2:
        raise InputError(
            f"The readings reach {np.median(peaks[over]):,.1f} times the capacity (as at "
            f"{listed(power.columns[over], 3)}), so they are in another unit, such as kW against "
            f"MW. {cure}"
        )
    # A calm can look like either of these, so they only warn.
    hours, long_enough = step / pd.Timedelta("1h"), len(power) * step >= pd.Timedelta("1D")
    if long_enough and peaks.max() < 0.005:
        warn(f"No reading reaches 0.5% of capacity. Is it MW against kW? {cure}")
    elif long_enough and hours < 1 and 0.6 * hours < peaks.max() < 1.05 * hours:
        warn(
            f"No reading exceeds {peaks.max():.0%} of capacity. If the readings are energy per "
            "interval, say so with --power-unit MWh (or kWh)."
        )
