"""What happened in a fit, and its summary in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Ints
from windcore.data.grid import describe
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.errors import listed
from windcore.models.interface import Description


@dataclass(frozen=True)
class Record:
    origin: pd.Timestamp
    readings: int
    missing: int
    below_zero: int
    above_capacity: int
    warnings: tuple[str, ...]
    seconds: float
    threads: int

    @classmethod
    def of(cls, used: Observations, steps_off: Ints, seconds: float, threads: int) -> "Record":
        names, shares, notes = used.fleet.sites.index, used.history.shares, []
        if used.stuck.any():
            notes.append(
                f"{used.stuck.sum():,} readings of {listed(names[used.stuck.sum(axis=0) > 0])} look "
                "stuck, and count as missing; --keep-stuck uses them."
            )
        if steps_off.any():
            notes.append(
                f"{listed(names[steps_off > 0])} stand at zero while their neighbours produce, and "
                "are forecast as off."
            )
        missing = int(np.isnan(shares).sum())
        return cls(
            origin=used.history.origin,
            readings=shares.size - missing,
            missing=missing,
            below_zero=int((shares < 0).sum()),
            above_capacity=int((shares > 1).sum()),
            warnings=tuple(notes),
            seconds=seconds,
            threads=threads,
        )


def summarise(model: Description, record: Record, history: History) -> str:
    lines = [
        f"Model {model.title}: {history.shares.shape[1]} sites, every {describe(history.step)}, "
        f"fitted at {record.origin}, last reading at {history.origin}",
        f"Readings: {record.readings:,} ({record.missing:,} missing); clipped {record.below_zero:,} "
        f"below zero and {record.above_capacity:,} above capacity",
        *model.facts,
        f"Time: {record.seconds:.2f} s on {record.threads} thread{'s' * (record.threads > 1)}",
        "",
        *model.estimates,
        *(f"Warning: {warning}" for warning in (*record.warnings, *model.warnings)),
    ]
    return "\n".join(lines)
