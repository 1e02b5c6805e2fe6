"""What a summary and a forecast have to say about the weather."""

import numpy as np

from windcore._types import Bools, Ints
from windcore.data.observations import Observations
from windcore.data.variables import source_of
from windcore.errors import listed
from windcore.models.adaptive.outlook.model import Ahead, Outlook

_SELDOM_MEAN = 17  # m/s, over all sites and leads


def weather_facts(outlook: Outlook | None) -> list[str]:
    if outlook is None or not (outlook.sources or outlook.curves):
        return ["Weather: none"]
    facts = []
    for source in outlook.sources:
        runs = "no issue times" if source.oldest is None else f"runs to {source.oldest:.0f} h ahead"
        facts.append(f"Weather: {', '.join(source.scales)} ({runs})")
    if unlearned := outlook.curves.keys() - {source.driver for source in outlook.sources}:
        facts.append(f"Weather: {', '.join(sorted(unlearned))} (through a generic curve)")
    facts.append(f"Past weather: {outlook.days:.1f} days")
    if outlook.trust < 0.95:
        facts[-1] += (
            f", which is little, so a generic power curve makes {1 - outlook.trust:.0%} of the "
            "outlook; fit again with more"
        )
    return facts


def _at_leads(ahead: Ahead, observations: Observations) -> Ints:
    """The archive's rows at the leads that have weather."""
    vintages, covered = ahead.archive.vintages, ~np.isnan(ahead.quantiles[:, 0, 0])
    serials = observations.history.step_index + 1 + np.flatnonzero(covered)
    return np.unique(vintages.locate(np.zeros(len(serials), dtype=int), serials).before)


def borrowed_weather(ahead: Ahead, observations: Observations) -> Bools:
    """(row with weather, site): where no source has a value for the site itself."""
    archive, rows = ahead.archive, _at_leads(ahead, observations)
    own = [archive.has(n)[rows, None] & ~lent[rows] for n, lent in archive.borrowed.items()]
    return np.asarray(~np.any(own, axis=0))


def fallbacks(outlook: Outlook, ahead: Ahead, observations: Observations, sites: Ints) -> list[str]:
    """Each thing that the forecast of these sites had to do without."""
    archive, rows, notes = ahead.archive, _at_leads(ahead, observations), []
    present = [archive.has(source.driver)[rows] for source in outlook.sources]
    learned = sum(present, np.zeros(len(rows))) > 0
    if not learned.all():
        speeds = [name for name in archive.ages if archive.has(name)[rows[~learned]].any()]
        notes.append(
            f"The model has learned little or nothing of {listed(speeds)}, so it goes through a "
            "generic power curve, in m/s, with wide intervals. Fit with past weather to do better."
        )
        for name in speeds:
            if (mean := np.nanmean(archive.values[name][rows[~learned]])) > _SELDOM_MEAN:
                notes.append(
                    f"{name!r} averages {mean:.0f} m/s, which is a lasting storm. If it is in km/h "
                    "or knots, say so in its name, as in 'wind_speed (km/h)'."
                )
    for source, has in zip(outlook.sources, present, strict=True):
        if learned.any() and not has.any():
            name = source_of(source.driver).removesuffix(":") or source.driver
            notes.append(f"The source {name!r} has nothing for this forecast, so the others serve.")
        if absent := [name for name in source.scales if (has & ~archive.has(name)[rows]).any()]:
            notes.append(f"The weather lacks {listed(absent)} at some leads, which go without it.")
    if (lacking := np.any(borrowed_weather(ahead, observations)[:, sites], axis=0)).any():
        names = observations.fleet.sites.index[sites[np.flatnonzero(lacking)]]
        notes.append(f"{listed(names)} lack weather at some leads, and follow their neighbours.")
    if ahead.skill[rows].min() < 0.9:
        notes.append(
            "The runs reach further ahead than those that the model has learned from, so their far "
            "leads are drawn towards each site's climatology."
        )
    return notes
