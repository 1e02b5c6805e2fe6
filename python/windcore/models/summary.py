"""The text of `Fit.summary`, and the record of a fit that it draws on.

The lines here are those that every model has. A model adds its own through a `Description`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore.data.fleet import Fleet
from windcore.data.grid import describe
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.screening.checks import in_words
from windcore.data.screening.findings import Finding
from windcore.models.interface import Description


@dataclass(frozen=True)
class FitRecord:
    """When a model was fitted, on how many readings, and how long that took.

    Attributes:
        origin: The time of the last row of readings at the fit.
        readings: The number of readings in the rows that the model could learn from.
        missing: The number of values in those rows that were missing or impossible.
        below_zero: How many of the readings were negative, and so were clipped.
        above_capacity: How many exceeded the capacity, and so were clipped.
        warnings: Warnings about the data. Only a model that was saved in format 1 has any, since
            findings have taken their place.
        seconds: The time that the fit took, by the wall clock.
        threads: The number of threads that it could use.
    """

    origin: pd.Timestamp
    readings: int
    missing: int
    below_zero: int
    above_capacity: int
    warnings: tuple[str, ...]
    seconds: float
    threads: int

    @classmethod
    def of(cls, training: Observations, seconds: float, threads: int) -> "FitRecord":
        """Return the record of a fit that learned from these observations."""
        shares = training.history.shares
        missing = int(np.isnan(shares).sum())
        return cls(
            origin=training.history.origin,
            readings=shares.size - missing,
            missing=missing,
            below_zero=int((shares < 0).sum()),
            above_capacity=int((shares > 1).sum()),
            warnings=(),
            seconds=seconds,
            threads=threads,
        )


def summarise(
    model: Description,
    record: FitRecord,
    fleet: Fleet,
    history: History,
    findings: Sequence[Finding],
) -> str:
    """Return the text of `Fit.summary`: the facts of the fit, its estimates, and any warnings."""
    faults = in_words(findings, history.origin)
    for site, cap in zip(fleet.sites.index, history.caps.in_force, strict=True):
        if not np.isnan(cap) and site in fleet.table.index:
            faults.append(f"{site!r} tops out at {cap * fleet.sites['capacity'][site]:.4g}.")
    threads = "threads" if record.threads > 1 else "thread"
    lines = [
        f"Model {model.title}: {len(fleet.listed)} sites, every {describe(history.step)}, "
        f"fitted at {record.origin}, last reading at {history.origin}",
        f"Readings: {record.readings:,} ({record.missing:,} missing); clipped {record.below_zero:,} "
        f"below zero and {record.above_capacity:,} above capacity",
        *model.facts,
        f"Time: {record.seconds:.2f} s on {record.threads} {threads}",
        "",
        *model.estimates,
        *(f"Warning: {warning}" for warning in (*record.warnings, *faults, *model.warnings)),
    ]
    return "\n".join(lines)
