"""Reads a benchmark forecast, such as a vendor's, for `windcore backtest --compare`.

The weather's table reader does the work, so the file may have any layout that weather may have.
"""

from dataclasses import replace

import pandas as pd

from windcore.data.portfolio import Portfolio
from windcore.data.units import conversion, stated_unit
from windcore.reading.files import matching
from windcore.reading.options import ReadOptions
from windcore.reading.weather import Paths
from windcore.reading.weather.pieces import Wanted, combine
from windcore.reading.weather.tables import read_tables


def read_forecast(
    paths: Paths, portfolio: Portfolio, options: ReadOptions
) -> dict[str, pd.DataFrame]:
    """Tables by what they hold, such as "q05" or "power", with a column for any site and the total."""
    options = replace(options, time_column=None, site_column=None, value_column=None)
    sites = pd.DataFrame(index=portfolio.sites.index.union(pd.Index(["total"]), sort=False))
    pieces, target = [], portfolio.unit or "MW"
    for piece in read_tables(matching(paths), sites, options, Wanted("", of_power=True)):
        unit = stated_unit(f"({piece.unit})") or stated_unit(piece.name)
        gaps = piece.table.index.get_level_values("time").unique().sort_values().to_series().diff()
        step = gaps.min() if len(gaps) > 1 else portfolio.step
        pieces.append(
            replace(piece, table=piece.table * conversion(unit, target, step)) if unit else piece
        )
    return combine(pieces)
