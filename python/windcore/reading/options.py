"""`ReadOptions`: the settings with which a user resolves what is ambiguous in a file.

They are the keyword options of `read_portfolio` and `read_weather`. The commands' flags and their
help are generated from them, so this module must not import pandas.
"""

import codecs
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from windcore.errors import InputError, check_choice


def _option(text: str, many: bool = False) -> Any:
    return field(default=None, metadata={"help": text, "many": many})


@dataclass(frozen=True)
class ReadOptions:
    """The options that `read_portfolio` describes. Each is also a flag, with dashes for underscores."""

    time_column: Sequence[str] | None = _option(
        "the readings' column of times; give it twice for a date and a time of day", True
    )
    site_column: Sequence[str] | None = _option(
        "the column that names the site in a long table; repeat it if several do so together", True
    )
    value_column: Sequence[str] | None = _option(
        "the column of readings in a long table; or repeat it for each site's column in a wide one",
        True,
    )
    capacity_column: str | None = _option("the sites table's column of capacities")
    issue_column: str | None = _option("the weather's column of issue times")
    valid_column: str | None = _option("the weather's column of valid times")
    lead_column: str | None = _option("the weather's column of lead times, by default in hours")
    stamps: str | None = _option(
        "start or end: which end of its interval a reading's time stamp marks"
    )
    resample: str | None = _option(
        "a step, such as 15min, onto which to average readings of mixed steps"
    )
    timezone: str | None = _option(
        "the time zone of stamps that state none, such as Europe/Copenhagen"
    )
    date_order: str | None = _option("dmy, mdy or ymd, for dates such as 01/02/2024")
    decimal: str | None = _option("the decimal mark, . or , for numbers such as 1,234")
    encoding: str | None = _option(
        "the encoding of text that is not UTF-8 or UTF-16, such as cp1250"
    )
    sheet: str | None = _option("the worksheet to read from a workbook")
    power_unit: str | None = _option(
        "the readings' unit: W, kW, MW or GW; or Wh, kWh, MWh or GWh per interval"
    )
    capacity_unit: str | None = _option(
        "the capacities' unit: W, kW, MW or GW; default: that in their header, or else MW"
    )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        known = {option.name: option for option in fields(cls)}
        values: dict[str, Any] = {}
        for name, value in given.items():
            check_choice("A reading option", name, known)
            values[name] = (
                [value] if known[name].metadata["many"] and isinstance(value, str) else value
            )
        return cls(**values)

    def __post_init__(self) -> None:
        if self.date_order is not None:
            check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.stamps is not None:
            check_choice("--stamps", self.stamps, ("start", "end"))
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"--encoding {self.encoding} is unknown; try one like cp1252."
            ) from None
        if self.timezone and not re.fullmatch(r"[-+]([01]\d|2[0-3]|\d)(:?[0-5]\d)?", self.timezone):
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"--timezone {self.timezone} is unknown; give a name such as Europe/Copenhagen "
                    "or UTC, or an offset such as +10:00."
                ) from None
