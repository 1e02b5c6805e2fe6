"""What happened in a fit, and its summary in words."""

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
    origin: pd.Timestamp
    readings: int
    missing: int
    below_zero: int
    above_capacity: int
    warnings: tuple[str, ...]  # only in a model that was saved in format 1
    seconds: float
    threads: int

    @classmethod
    def of(cls, used: Observations, seconds: float, threads: int) -> "FitRecord":
        shares = used.history.shares
        missing = int(np.isnan(shares).sum())
        return cls(
            origin=used.history.origin,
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
    found = in_words(findings, history.origin)
    for site, level in zip(fleet.sites.index, history.caps.in_force, strict=True):
        if not np.isnan(level) and site in fleet.table.index:
            found.append(f"{site!r} tops out at {level * fleet.sites['capacity'][site]:.4g}.")
    lines = [
        f"Model {model.title}: {len(fleet.listed)} sites, every {describe(history.step)}, "
        f"fitted at {record.origin}, last reading at {history.origin}",
        f"Readings: {record.readings:,} ({record.missing:,} missing); clipped {record.below_zero:,} "
        f"below zero and {record.above_capacity:,} above capacity",
        *model.facts,
        f"Time: {record.seconds:.2f} s on {record.threads} thread{'s' * (record.threads > 1)}",
        "",
        *model.estimates,
        *(f"Warning: {warning}" for warning in (*record.warnings, *found, *model.warnings)),
    ]
    return "\n".join(lines)
