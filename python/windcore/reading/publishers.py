"""Recognises the exports of known publishers of readings, such as ENTSO-E and Elexon.

Each `Publisher` supplies what its files do not state, such as the zone, the unit and the columns to
use. Columns are named here in the normalised form that `cells.key` gives.
"""

import re
from dataclasses import dataclass, field

from windcore.reading.cells import Cells, key


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    signs: tuple[str, ...] = ()  # columns that it always has, and that others do not
    time: tuple[str, ...] = ()
    site: tuple[str, ...] = ()  # these together name a site
    if_several: str | None = None  # one of them, which counts only where it varies
    value: str | None = None  # a pattern for the headers of readings
    rows: dict[str, str] = field(default_factory=dict)  # the rows to keep, by a column's text
    zone: str | None = None
    unit: str | None = None
    stamps: str | None = None
    date_order: str | None = None


AEMO = Publisher("AEMO", zone="+10:00", stamps="end")  # told by its records, in `parts.py`
PUBLISHERS = (
    Publisher(
        "Elexon B1610",
        signs=("bmunit", "settlementdate", "settlementperiod", "quantity"),
        time=("settlementdate", "settlementperiod"),
        site=("bmunit",),
        value="quantity",
        zone="Europe/London",
        unit="mwh",
    ),
    Publisher(
        "ENTSO-E, per unit",
        signs=("datetime", "generationunitname", "actualgenerationoutput"),
        time=("datetime",),
        site=("generationunitname",),
        value="actualgenerationoutput.*",
        zone="UTC",
    ),
    Publisher(
        "ENTSO-E, per type",
        signs=("mtu", "area", "productiontype"),
        site=("area", "productiontype"),
        if_several="area",
        date_order="dmy",
    ),
    Publisher("ENTSO-E", signs=("mtu",), date_order="dmy"),
    Publisher(
        "Energinet",
        signs=("pricearea", "forecasttype"),
        site=("pricearea", "forecasttype"),
        if_several="forecasttype",
    ),
    Publisher(
        "ERCOT",
        signs=("deliverydate", "hourending", "dstflag"),
        value="(gen|actual)_(?!system).+",
        zone="America/Chicago",
        unit="mw",
        date_order="mdy",
    ),
    Publisher(
        "EIA-930",
        signs=("balancingauthority", "utctimeatendofhour"),
        time=("utctimeatendofhour",),
        site=("balancingauthority",),
        value=r"net generation \(mw\) from wind( without integrated battery storage)?",
        date_order="mdy",
    ),
    Publisher(
        "IESO",
        signs=("deliverydate", "generator", "fueltype", "measurement"),
        site=("generator",),
        rows={"measurement": "output"},
        zone="-05:00",
        unit="mw",
    ),
    Publisher(
        "Elia",
        signs=("datetime", "measuredupscaled"),
        site=("offshoreonshore", "region", "gridconnectiontype"),
        value="measured & upscaled.*",
        unit="mw",
    ),
    Publisher("SMARD", signs=("datumvon", "datumbis"), zone="Europe/Berlin", date_order="dmy"),
)


def publisher_of(cells: Cells) -> Publisher:
    keys = set(map(key, cells.names))
    return next((own for own in PUBLISHERS if keys.issuperset(own.signs)), Publisher())


def value_columns(cells: Cells, publisher: Publisher) -> list[str]:
    pattern = re.compile(publisher.value or "(?!)", re.IGNORECASE)
    return [name for name in cells.names if pattern.fullmatch(name)]
