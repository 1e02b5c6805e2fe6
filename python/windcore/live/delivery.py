"""The delivery periods that a forecast is asked for, such as tomorrow's hours in a market's zone.

`windcore forecast` and the service's `/forecast` both use this to find the horizon that they need,
to cut and average the forecast to those periods, and to add the bids to its table.
"""

from dataclasses import dataclass

import pandas as pd

from windcore._types import Span
from windcore.data.grid import duration
from windcore.data.periods import Moment, instant, is_date, midnight, zone_named
from windcore.data.samples import bid_level
from windcore.errors import InputError
from windcore.fitting import Fit
from windcore.forecast import Forecast

_LATE = pd.Timedelta("7D")  # readings may be this late, and still be of the present


@dataclass(frozen=True)
class Delivery:
    first: Moment | None
    last: Moment | None
    every: pd.Timedelta | None
    zone: str | None

    @classmethod
    def of(
        cls,
        day_ahead: bool,
        first: str | None,
        last: str | None,
        horizon: Span | None,
        every: str | None,
        zone: str | None,
    ) -> "Delivery":
        if day_ahead and (first or last or horizon):
            raise InputError("--day-ahead sets the times itself; drop --from, --to and --horizon.")
        if last and horizon:
            raise InputError("Give --to or --horizon, not both.")
        if first and not (last or horizon):
            raise InputError("--from needs --to, or a --horizon.")
        for moment in filter(None, (first, last)):
            instant(moment, pd.Timestamp(0, tz="UTC").tz)
        return cls(first, last, duration("--every", every) if every else None, zone)

    @property
    def has_periods(self) -> bool:
        return bool(self.first or self.last or self.every)

    def tomorrow(self, fit: Fit, now: pd.Timestamp) -> "Delivery":
        """The day after the present, which for old files is the time of their last reading or run."""
        read = fit.origin - int(fit.stamps == "end") * fit.step
        clock = now.tz_convert(read.tz) if read.tz else now.tz_localize(None)
        present = max(
            time for time in (read, clock, fit.newest_run) if time and time <= read + _LATE
        )
        day = midnight(present.tz_convert(zone_named(self.zone, read)) if self.zone else present, 1)
        return Delivery(day.date(), day.date(), self.every, self.zone)

    def leads(self, fit: Fit) -> int:
        """Enough for the last period."""
        assert self.last is not None
        zone = zone_named(self.zone, fit.origin) if self.zone else fit.origin.tz
        end, read_until = (
            instant(self.last, zone, later=True),
            fit.origin + int(fit.stamps == "start") * fit.step,
        )
        if is_date(self.last):
            end = midnight(instant(self.last, zone), 1)
        elif fit.stamps == "start":
            end += (self.every or fit.step) + pd.Timedelta("1h") * int(
                bool(self.every and self.every > pd.Timedelta("1h"))
            )
        if end <= read_until:
            raise InputError(f"{self.last} is not after the last reading, at {fit.origin}.")
        return int(-(-(end - read_until) // fit.step))

    def applied(self, forecast: Forecast) -> Forecast:
        forecast = forecast.in_zone(self.zone) if self.zone else forecast
        forecast = forecast.resample(self.every) if self.every else forecast
        return forecast.between(self.first, self.last) if self.first or self.last else forecast


def checked_costs(shortfall: float | None, surplus: float | None) -> tuple[float, float] | None:
    if shortfall is None and surplus is None:
        return None
    if shortfall is None or surplus is None:
        raise InputError("Give both --shortfall-cost and --surplus-cost.")
    bid_level(shortfall, surplus)
    return shortfall, surplus


def table_of(forecast: Forecast, periods: bool, costs: tuple[float, float] | None) -> pd.DataFrame:
    """`Forecast.to_pandas`, with each period's start and end, and with the bid."""
    table, leads = forecast.to_pandas(), list(range(len(forecast.times))) * len(forecast.sites)
    if periods:
        table = table.assign(start=forecast.starts[leads], end=forecast.ends[leads])
    return table if costs is None else table.assign(bid=forecast.bid(*costs).to_numpy().T.ravel())
