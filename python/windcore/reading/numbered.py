"""Gives ordinary time stamps to a file of readings that numbers the hours or periods of each day.

The numbers may be in a column or across the header. `parts` calls this, and `day_periods` does the
arithmetic.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from windcore._types import Ints
from windcore.errors import InputError, warn
from windcore.reading import day_periods
from windcore.reading.cells import Cells, key
from windcore.reading.columns import distinct, without_footers
from windcore.reading.layout import find_layout
from windcore.reading.options import ReadOptions
from windcore.reading.time_columns import has_clock

_MADE = "\0time"  # the column of stamps made from dates and periods


def with_stamps(
    cells: Cells,
    times: list[int],
    options: ReadOptions,
    given: ReadOptions,
    known: pd.Index | None,
    zone: str | None,
    step: pd.Timedelta | None,
) -> tuple[Cells, ReadOptions, bool] | None:
    """With stamps in place of dates and numbered periods, and whether those mark ends.

    options: the `given` ones, with the publisher's defaults. None if the file numbers nothing.
    """
    last, whole = key(cells.names[times[-1]]), not given.value_column and not given.time_column
    hours = len(times) == 2 and last in day_periods.HOUR_KEYS
    if hours or (len(times) == 2 and last in day_periods.PERIOD_KEYS):
        date, numbers = times[:-1], day_periods.numbers_in(cells, times[-1])
        ending = last in ("hourending", "he") or numbers.max() >= 24
        if hours and not (ending and np.mean(numbers == 0) < 0.02):
            return None  # They count from 0, and are clock times.
        if hours and zone is None and numbers.max() <= 24:
            return cells, options, True
        count = day_periods.periods_a_day(
            cells, times[-1], numbers, None if given.resample else step
        )
        cells = cells.hiding(times[-1])
    elif whole and len(times) == 1 and (found := day_periods.period_columns(cells.names)):
        farms = known is not None and known.isin([cells.names[at] for at in found[0]]).any()
        if farms or times[0] in found[0] or has_clock(cells, times[0]):
            return None
        warn(
            f"{cells.source} is read as a row for each day. If its columns are farms, give --time-column."
        )
        cells, date, numbers = day_periods.melted(
            without_footers(cells, times[0]), found[0], times, "power"
        )
        count, options = found[1], replace(options, value_column=["power"])
    else:
        return None
    if len(numbers) == 0:
        raise InputError(f"{cells.source} has no readings: every value is missing.")
    draft = find_layout(
        cells, replace(options, time_column=[cells.names[at] for at in date]), known
    )
    series: Ints = (
        distinct([cells.columns[at] for at in draft.sites])[1] if draft.sites else 0 * numbers
    )
    stamps = day_periods.starts(cells, date, numbers, count, series, zone, options.date_order)
    if (undated := np.asarray(stamps.isna()) & (numbers > 0)).any() and undated[
        : np.flatnonzero(stamps.notna()).max(initial=len(numbers))
    ].any():
        raise InputError(
            f"{cells.where(int(undated.argmax()))}: its date cannot be read; correct it."
        )
    for at in date:
        cells = cells.hiding(at)
    column = pa.array((stamps + pd.Timedelta(hours=int(hours))).as_unit("s"))
    return cells.gaining(_MADE, column), replace(options, time_column=[_MADE]), hours
