"""The screen's false alarms, and what schedules are worth.

python bench/operations.py [alarms] [laid_over] [notices]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import windcore as wc
from common import SHARED, read_case, show
from day_ahead import HOUR, contest
from windcore import scores

HORNSEA = SHARED / "data" / "hornsea1"
SET_ASIDE = ["impossible", "wrong unit", "wrong sign", "dropout", "stray time"]


def hornsea(notices: bool) -> wc.Portfolio:
    files = HORNSEA / "power.csv.gz", HORNSEA / "sites.csv"
    return wc.read_portfolio(*files, availability=HORNSEA / "notices.csv" if notices else None)


def alarms() -> None:
    cases = {name: read_case(name)[0] for name in ("australia", "taiwan", "gefcom2014")}
    cases |= {f"gefcom{year}_contest": wc.Portfolio(*contest(year)) for year in (2014, 2012)}
    rows = []
    for name, portfolio in (cases | {"hornsea1": hornsea(False)}).items():
        counts = portfolio.check().groupby("fault")["readings"].sum()
        shares = 100 * counts / portfolio.power.count().sum()
        found = [shares.reindex(kinds).sum() for kinds in (SET_ASIDE, ["stuck"], ["outage"])]
        weather = int(counts[counts.index.str.contains("weather")].sum())
        rows.append([name, *found, weather])
    names = ["Case", "Bad values and stamps", "Stuck", "Outages", "Weather set aside"]
    show(pd.DataFrame(rows, columns=names))


def random_schedule(like: pd.DataFrame, levels: tuple[float, float], seed: int) -> pd.DataFrame:
    """Spells of 3 to 72 hours, a sixth of the time."""
    rng, values = np.random.default_rng(seed), np.full(like.shape, np.nan)
    for _ in range(like.size // 200):
        first, site = rng.integers(len(like)), rng.integers(like.shape[1])
        values[first : first + rng.integers(3, 73), site] = rng.uniform(*levels)
    return pd.DataFrame(values, like.index, like.columns)


def laid_over() -> None:
    power, sites, weather = contest(2014)
    availability, limit = random_schedule(power, (0, 0.9), 1), random_schedule(power, (0, 0.7), 2)
    cut = (power * availability.fillna(1)).clip(upper=limit.fillna(1))
    found, above = [], 0
    for start in pd.date_range("2012-07-01 09:00", periods=3, freq="60D"):
        clean = wc.fit(wc.Portfolio(power.loc[:start], sites, weather))
        fit = wc.fit(
            wc.Portfolio(cut.loc[:start], sites, weather, availability=availability, limit=limit)
        )
        for seed, origin in enumerate(pd.date_range(start, periods=45, freq="1D")):
            new, ahead = slice(fit.origin + HOUR, origin), slice(origin + HOUR, origin + 39 * HOUR)
            clean, fit = clean.update(power.loc[new]), fit.update(cut.loc[new])
            most, cap = (table.loc[ahead].fillna(1).to_numpy() for table in (availability, limit))
            ours, best = (own.forecast(39, 300, seed).samples for own in (fit, clean))
            above += int((ours > np.minimum(most, cap) + 1e-9).sum())
            both = ours, np.minimum(best * most, cap)
            found.append([scores.crps(paths, cut.loc[ahead]).mean(axis=1) for paths in both])
    ours, best = 100 * np.nanmean(found, axis=0)
    for name, leads in (("the first 5 hours", slice(5)), ("the day ahead", slice(15, None))):
        print(
            f"CRPS over {name}: {ours[leads].mean():.3f}, against {best[leads].mean():.3f} when clean"
        )
    print(f"Values above their schedule: {above}\n")


def notices() -> None:
    rows = []
    for known in (False, True):
        portfolio = hornsea(known)
        start = int((portfolio.times < pd.Timestamp("2023-01-01", tz="UTC")).sum())
        result = wc.backtest(
            portfolio,
            "adaptive",
            horizon="36h",
            start=start,
            stride="7h",
            refit="30D",
            samples=300,
        )
        table = result.summary("lead").query("model == 'adaptive' and level == 'site'")
        cells = ["With notices" if known else "Without"]
        for leads in (10, 72):
            own = table[table["lead"] <= leads]
            cells += [
                f"{part['crps'].mean():.2f} ({part['coverage90'].mean():.1f})"
                for part in (own, own[-1:])
            ]
        rows.append(cells)
    show(pd.DataFrame(rows, columns=["", "To 5 h", "At 5 h", "To 36 h", "At 36 h"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    for job in sys.argv[1:] or ("alarms", "laid_over", "notices"):
        {"alarms": alarms, "laid_over": laid_over, "notices": notices}[job]()
