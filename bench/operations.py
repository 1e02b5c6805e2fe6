"""Measure how windcore copes with faulty readings, outages and limits, on measured data.

    python bench/operations.py [JOB...] --data data

alarms     The share of each data set's readings that windcore's checks report as faults.
laid_over  Scores with random outages and limits laid over GEFCom2014, and given as schedules.
notices    Scores at Hornsea 1 with its published outage notices, and without them.

All jobs run by default. --data is a folder that holds the data sets under their names in
docs/data.md. `laid_over` needs gefcom2014_contest, and `notices` needs hornsea1. `alarms` needs
both, and also australia, taiwan, gefcom2014 and gefcom2012_contest.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from support import console, folders
from support.gefcom import HOUR, ContestData
from windcore import scores

BAD_VALUE_FAULTS = ["impossible", "wrong unit", "wrong sign", "dropout", "stray time"]
READINGS_PER_SPELL = 200  # with spells of 3 to 72 hours, this covers a sixth of the readings
DAY_AHEAD_LEADS = 39  # in hours, from 09:00 to the end of the next day
LEAD_RANGES = {"the first 5 hours": slice(5), "the day ahead": slice(15, None)}


def alarms(data: Path) -> None:
    """Print the % of readings with each kind of fault, and the count of faulty weather values."""
    portfolios = {}
    for name in ("australia", "taiwan", "gefcom2014"):
        portfolios[name] = folders.read_portfolio(data / name)
    for name in ("gefcom2014_contest", "gefcom2012_contest"):
        portfolios[name] = wc.Portfolio(*ContestData.read(data / name))
    portfolios["hornsea1"] = folders.read_portfolio(data / "hornsea1")

    rows = []
    for name, portfolio in portfolios.items():
        counts = portfolio.check().groupby("fault")["readings"].sum()
        percentages = 100 * counts / portfolio.power.count().sum()
        rows.append(
            {
                "Case": name,
                "Bad values and stamps": percentages.reindex(BAD_VALUE_FAULTS).sum(),
                "Stuck": percentages.get("stuck", 0.0),
                "Outages": percentages.get("outage", 0.0),
                "Weather set aside": int(counts[counts.index.str.contains("weather")].sum()),
            }
        )
    console.print_table(pd.DataFrame(rows))


def random_schedule(power: pd.DataFrame, highest_share: float, seed: int) -> pd.DataFrame:
    """Return a table like the readings, with spells of 3 to 72 rows at random shares of capacity.

    It is NaN outside the spells, which means that nothing restricts the farm.
    """
    rng = np.random.default_rng(seed)
    shares = np.full(power.shape, np.nan)
    for _ in range(power.size // READINGS_PER_SPELL):
        first_row = rng.integers(len(power))
        site = rng.integers(power.shape[1])
        share = rng.uniform(0, highest_share)
        length = rng.integers(3, 73)
        shares[first_row : first_row + length, site] = share
    return pd.DataFrame(shares, power.index, power.columns)


def laid_over(data: Path) -> None:
    """Print the CRPS of a model that sees only restricted readings, and is told their schedules.

    It is compared with the best that could be hoped for: a model that sees the unrestricted
    readings, and whose paths are then cut by the same schedules.
    """
    power, sites, weather = ContestData.read(data / "gefcom2014_contest")
    availability = random_schedule(power, highest_share=0.9, seed=1)
    limit = random_schedule(power, highest_share=0.7, seed=2)
    restricted = (power * availability.fillna(1)).clip(upper=limit.fillna(1))

    crps_by_origin = []  # (origin, model, lead)
    values_above_schedule = 0
    for start in pd.date_range("2012-07-01 09:00", periods=3, freq="60D"):
        clean_fit = wc.fit(wc.Portfolio(power.loc[:start], sites, weather))
        past = restricted.loc[:start]
        fit = wc.fit(wc.Portfolio(past, sites, weather, availability=availability, limit=limit))
        for seed, origin in enumerate(pd.date_range(start, periods=45, freq="1D")):
            new_times = slice(fit.origin + HOUR, origin)
            clean_fit = clean_fit.update(power.loc[new_times])
            fit = fit.update(restricted.loc[new_times])

            targets = slice(origin + HOUR, origin + DAY_AHEAD_LEADS * HOUR)
            in_service = availability.loc[targets].fillna(1).to_numpy()
            allowed = limit.loc[targets].fillna(1).to_numpy()
            paths = fit.forecast(DAY_AHEAD_LEADS, 300, seed).samples
            clean_paths = clean_fit.forecast(DAY_AHEAD_LEADS, 300, seed).samples
            cut_paths = np.minimum(clean_paths * in_service, allowed)
            values_above_schedule += int((paths > np.minimum(in_service, allowed) + 1e-9).sum())
            outcomes = restricted.loc[targets]
            crps_by_origin.append(
                [scores.crps(samples, outcomes).mean(axis=1) for samples in (paths, cut_paths)]
            )

    crps, clean_crps = 100 * np.nanmean(crps_by_origin, axis=0)
    for name, leads in LEAD_RANGES.items():
        print(
            f"CRPS over {name}: {crps[leads].mean():.3f}, "
            f"against {clean_crps[leads].mean():.3f} when clean"
        )
    print(f"Values above their schedule: {values_above_schedule}\n")


def notices(data: Path) -> None:
    """Print the CRPS and the 90% coverage at Hornsea 1 from 2023 on, without and with notices."""
    folder = data / "hornsea1"
    files = folders.table_path(folder, "power"), folders.table_path(folder, "sites")
    schedules = {"Without": None, "With notices": folders.table_path(folder, "notices")}
    rows = []
    for name, schedule in schedules.items():
        portfolio = wc.read_portfolio(*files, availability=schedule)
        start = int((portfolio.times < pd.Timestamp("2023-01-01", tz="UTC")).sum())
        result = wc.backtest(
            portfolio, "adaptive", horizon="36h", start=start, stride="7h", refit="30D", samples=300
        )
        by_lead = result.summary("lead").query("model == 'adaptive' and level == 'site'")
        row = {"": name}
        for hours in (5, 36):
            leads = by_lead[by_lead["lead"] <= hours * HOUR // portfolio.step]
            for heading, part in ((f"To {hours} h", leads), (f"At {hours} h", leads.tail(1))):
                row[heading] = f"{part['crps'].mean():.2f} ({part['coverage90'].mean():.1f})"
        rows.append(row)
    console.print_table(pd.DataFrame(rows))


JOBS = {"alarms": alarms, "laid_over": laid_over, "notices": notices}


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("jobs", nargs="*", type=console.one_of(JOBS), metavar="JOB")
    parser.add_argument(
        "--data", required=True, type=console.existing_folder, help="the folder of data sets"
    )
    arguments = parser.parse_args()
    console.hide_windcore_warnings()
    for job in arguments.jobs or JOBS:
        JOBS[job](arguments.data)


if __name__ == "__main__":
    main()
