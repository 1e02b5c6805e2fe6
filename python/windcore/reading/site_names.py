"""Matches the headers and labels in a file to the names of the farms in the sites table.

A name may differ in case or spacing, or carry a unit or a word such as "power".
"""

import re

import pandas as pd

from windcore.data.units import PERCENT, in_symbols, unit_of_output
from windcore.reading.cells import as_words, key

# Each in order of preference.
SITE_KEYS = (
    "site", "siteid", "uniqueid", "duid", "idons", "farm", "farmid", "windfarm", "plant", "plantid",
    "turbine", "turbineid", "turbid", "unitid", "asset", "station", "id", "sitename", "farmname",
    "name", "zoneid", "parkid", "wtgid", "pricearea", "area",
)  # fmt: skip
VALUE_KEYS = (
    "power", "y", "value", "scadavalue", "valgeracaoverificada", "activepower", "generation",
    "production", "output", "energy", "mw", "kw", "mwh", "kwh",
)  # fmt: skip
_OUTPUT = (
    r"power|p|patv|generation|gen|production|output|energy|leistung|erzeugung|puissance|potencia"
    r"|[kmg] ?wh?"
)
_BESIDE_OUTPUT = r"active|actual|measured|metered|net|avg|average|mean|in|wind|lv|grid"


def bare(name: str) -> str:
    """Without its unit, and what follows that."""
    if (unit := unit_of_output(name)) is None:
        return name
    if unit == PERCENT:
        return re.sub(r"\s*[(\[].*", "", name) or name
    last = r"\s*[(\[][^()\[\]\d]*?\b[kmg]wh?\b.*|(\s+in)?[\s_/-]*[(\[]?[kmg]?wh?[)\]]?$"
    return re.sub(last, "", in_symbols(name), flags=re.IGNORECASE) or name


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", as_words(text)))


def _says_output(words: str) -> bool:
    only = re.fullmatch(rf"(({_OUTPUT}|{_BESIDE_OUTPUT})( |$))+", words)
    return bool(only and re.search(rf"\b({_OUTPUT})\b", words))


def is_generic(header: str) -> bool:
    """Whether it says what the values are, and not whose."""
    return key(bare(header)) in VALUE_KEYS or _says_output(_words(bare(header)))


def _site_within(header: str, sites: dict[str, str]) -> str | None:
    """As in "Alder_power" or "Energy MWh Alder". sites: by their words."""
    words = _words(bare(header)).split()
    for cut in range(1, len(words)):
        left, right = " ".join(words[:cut]), " ".join(words[cut:])
        for site, rest in ((left, right), (right, left)):
            if site in sites and _says_output(rest):
                return sites[site]
    return None


def match_sites(names: list[str], known: pd.Index | None) -> list[str]:
    """The sites table's own spelling, where one differs only in case, spaces, a unit or a word
    for output."""
    if known is None:
        return [bare(name) for name in names]
    free = known[~known.isin(names)]
    if len(free) == 0:
        return names
    loose = pd.Series(known, [name.casefold() for name in known])
    spelled = loose[~loose.index.duplicated(keep=False) & known.isin(free)].to_dict()
    found = [
        name
        if name in known
        else spelled.get(name.casefold(), spelled.get(bare(name).casefold(), name))
        for name in names
    ]
    left = {_words(site): site for site in free[~free.isin(found)]}
    return [
        name if name in known or not left else _site_within(name, left) or name for name in found
    ]
