"""Tells wind farms' output from the other series that a file of readings may hold.

Totals, weather, load and other fuels are recognised by their names, and sums and solar power also
by their values, so that they can be left out.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats
from windcore.reading.cells import as_words

FUEL_KEYS = (
    "productiontype", "generationunittype", "fueltype", "fuel", "fuelcategory", "fuelcode", "fuelname",
    "fueltech", "psrtype", "technology", "energysource", "forecasttype",
)  # fmt: skip
_WIND = re.compile(
    r"wind|\bwnd\b|eol|wiatr|tuuli|[風风]力|\bvind|^b1[89]$"
)  # B18 and B19 are ENTSO-E's codes
_JUST_WIND = re.compile(
    r"((on|off)shore )?(wind|eol\w+|vind)( ?((on|off)shore|power|generation|[kmg]wh?))*\s*([(\[].*)?"
)
_QUANTITY = re.compile(
    r"\b(speed|windspeed|direction|wdir|wspd|dir|gust|[ei]tmp|temp|temperatur[ea]?|pressure|humidity"
    r"|rpm|pitch|yaw|nacelle|theoretical|forecasts?|previsions?|prognos\w+|price|load|demand[ae]?"
    r"|consum(ption|o)|consommation|verbrauch|netzlast|capacity|capability|availab(le|ility)|curtail(ment|ed)"
    r"|setpoint|reactive|voltage|frequency|deviation|std|minimum|maximum|flag|status|quality|latitude"
    r"|longitude|year|month|weekday|windgeschwindigkeit|windrichtung|vitesse|velocida[de]+|velocity"
    r"|direccion|irradiance|profile|perc|percent|factor|w[sd]\d*m?|[uv](10|100))\b"
    r"|m/s|km/h|°|[€$£]|[(\[](deg|%|[km]?var|hz|h?pa|k?v\b|eur|usd|gbp|w/m)"
)
# These are no farms if they stand alone, though a farm may be called Last Chance.
_BARE = re.compile(
    r"index|row|id|no?|nr|#|hour|minute|second|day|week|last|average|mean|avg|all|portfolio|fleet"
    r"|end|stop|to|until"
)
_FUEL = re.compile(
    r"\b(solar|solaire|pv|[pf]h?otovoltai\w+|h[iy]dro(electric\w*|power)?|h[iy]draul\w+|wasserkraft|nuclear|nucleaire|kernenergie"
    r"|gas|gaz|erdgas|[co]cgt|coal|carbon|charbon|lignite|\w*kohle|oil|fioul|biomas\w*|biofuel"
    r"|geothermal|thermal|battery|batteries|storage|pumps|imports?|exports?)\b"
)
_TOTAL = re.compile(
    r"(^|\s)((sub)?total[se]?|totaal|sum|summe|gesamt|system wide|all farms|all sites)\b"
)
_SOME_DAYS, _NIGHT_HOURS = pd.Timedelta("70h"), 4


def is_wind(label: str) -> bool:
    return bool(_WIND.search(as_words(label)))


def is_quantity(label: str) -> bool:
    """Other than output."""
    return bool(_QUANTITY.search(as_words(label)))


def is_weather(header: str) -> bool:
    words = as_words(header)
    return bool(re.search(r"m/s|km/h|°|\b(wind ?speed|direction|temperature)\b", words))


def is_farm(label: str) -> bool:
    return not _TOTAL.fullmatch(as_words(label))


def _without_unit(words: str) -> str:
    return re.sub(r"( power| generation| energy)?\s*([(\[].*|\b[kmg]wh?)$", "", words)


def is_mix(labels: Iterable[str]) -> bool:
    """Whether they name fuels: a farm may be called Coal Hill, but not a bare Coal beside a bare Wind."""
    words = [_without_unit(as_words(label)) for label in labels]
    return any(map(_FUEL.fullmatch, words)) and any(map(_JUST_WIND.fullmatch, words))


def farms_among(headers: dict[int, str], generic: Iterable[int]) -> list[int]:
    """Each rule applies only if it leaves a column. generic: those with a header such as Power."""
    words = {at: as_words(header) for at, header in headers.items()}
    kept = [at for at in words if not _QUANTITY.search(words[at])] or list(words)
    wind = [at for at in kept if _WIND.search(words[at]) and not _FUEL.search(words[at])]
    fuels = [at for at in kept if _FUEL.search(words[at]) and not _WIND.search(words[at])]
    bare = [at for at in fuels if _FUEL.fullmatch(_without_unit(words[at]))]
    mix = bool(wind) and is_mix(headers[at] for at in kept)
    alike = {_FUEL.sub("wind", words[at]) for at in fuels} & {
        words[at] for at in wind
    }  # DE solar, DE wind
    if not mix and len(kept) < len(words) and len(plain := set(kept) & set(generic)) == 1:
        return list(plain)  # one turbine's log, of which the rest are other sensors
    kept = wind if mix or alike else [at for at in kept if at not in bare] or kept
    kept = [at for at in kept if not _BARE.fullmatch(_without_unit(words[at]))] or kept
    return [at for at in kept if not _TOTAL.search(words[at])] or kept


def solar_among(values: Floats, times: pd.DatetimeIndex) -> Bools:
    """(column) of (row, column) values: those that produce every noon and in no night, under any name."""
    if values.shape[1] < 2 or len(times) == 0 or times.max() - times.min() < _SOME_DAYS:
        return np.zeros(values.shape[1], dtype=bool)
    rows = np.unique(np.linspace(0, len(times) - 1, 1999).astype(int))
    hours = pd.DataFrame(values[rows]).groupby(times.hour[rows])
    dark = (hours.max() <= 0.002 * hours.max().max()).sum()
    return np.asarray((dark >= _NIGHT_HOURS) & ((hours.min() > 0).sum() >= _NIGHT_HOURS))


def sum_among(values: Floats) -> int | None:
    """The (row, column) values' one that is the sum of two or more others, under any name."""
    rows = values[:: max(len(values) // 200, 1)]
    rows = rows[~np.isnan(rows).any(axis=1) & (np.abs(rows) < 1e15).all(axis=1)]
    if rows.shape[1] < 3 or len(np.unique(rows, axis=0)) < 10:
        return None
    at = int(rows.sum(axis=0).argmax())
    rest = np.delete(rows, at, axis=1)
    if (rest.max(axis=0) > 0).sum() < 2:
        return None
    return (
        at if (np.abs(rest.sum(axis=1) - rows[:, at]) <= 0.01 * rows[:, at].max()).all() else None
    )
