"""Columns and rows that are no wind farm's output: totals, weather, load and other fuels."""

import re
from collections.abc import Iterable

import numpy as np

from windcore._types import Floats

FUEL_KEYS = (
    "productiontype", "generationunittype", "fueltype", "fuel", "fuelcategory", "fueltech", "psrtype",
    "technology", "energysource", "forecasttype",
)  # fmt: skip
_WIND = re.compile(r"wind|\bwnd\b|[eé]ol|\bvind|^b1[89]$")  # B18 and B19 are ENTSO-E's codes
_JUST_WIND = re.compile(
    r"((on|off)shore )?(wind|[eé]ol\w+|vind)( ?((on|off)shore|power|generation|[kmg]wh?))*\s*([(\[].*)?"
)
_QUANTITY = re.compile(
    r"\b(speed|windspeed|ws|direction|wd|wdir|wspd|dir|gust|temp|temperature|pressure|humidity|rpm|pitch|yaw"
    r"|nacelle|theoretical|forecasts?|pr[eé]visions?|prognose|price|load|demand|consumption|consommation"
    r"|netzlast|capacity|availability|curtailment|setpoint|reactive|voltage|frequency|deviation|std|minimum"
    r"|maximum|flag|status|latitude|longitude|year|month|weekday|windgeschwindigkeit|windrichtung)\b"
    r"|m/s|km/h|°|\((deg|%|kvar|hz)\w*\)"
)
_FUEL = re.compile(
    r"\b(solar|solaire|pv|photovoltaik|hydro\w*|hydraulique|wasserkraft|nuclear|nucl[eé]aire|kernenergie|gas|gaz"
    r"|erdgas|coal|charbon|lignite|\w*kohle|oil|fioul|biomass\w*|biofuel|geothermal|thermal|imports?|exports?)\b"
)
_TOTAL = re.compile(r"(^|\s)(total|totals|totale|totaal|sum|summe|gesamt|system wide|all farms)\b")


def as_words(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()


def is_wind(label: str) -> bool:
    return bool(_WIND.search(as_words(label)))


def is_farm(label: str) -> bool:
    return not _TOTAL.fullmatch(as_words(label))


def farms_among(headers: dict[int, str], generic: Iterable[int]) -> list[int]:
    """Each rule applies only if it leaves a column. generic: those with a header such as Power."""
    words = {at: as_words(header) for at, header in headers.items()}
    kept = [at for at in words if not _QUANTITY.search(words[at])] or list(words)
    if len(kept) < len(words) and len(plain := set(kept) & set(generic)) == 1:
        return list(plain)  # one turbine's log, of which the rest are other sensors
    wind = [at for at in kept if _WIND.search(words[at]) and not _FUEL.search(words[at])]
    fuels = [at for at in kept if _FUEL.search(words[at]) and not _WIND.search(words[at])]
    # A farm may be called Coal Hill, but not a bare fuel, and not beside a bare Wind.
    bare = [
        at for at in fuels if _FUEL.fullmatch(re.sub(r"\s*([(\[].*|\b[kmg]wh?)$", "", words[at]))
    ]
    mix = bare and any(_JUST_WIND.fullmatch(words[at]) for at in wind)
    kept = wind if mix else [at for at in kept if at not in bare] or kept
    return [at for at in kept if not _TOTAL.search(words[at])] or kept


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
        at if (np.abs(rest.sum(axis=1) - rows[:, at]) <= 0.002 * rows[:, at].max()).all() else None
    )
