"""What happened in a fit, and its summary in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.errors import listed
from windcore.fleet import Fleet
from windcore.grid import describe
from windcore.history import History
from windcore.latent import Latent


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
    def of(
        cls,
        shares: Floats,
        fleet: Fleet,
        steps_off: Ints,
        origin: pd.Timestamp,
        seconds: float,
        threads: int,
    ) -> "Record":
        names, notes = fleet.sites.index, []
        if not fleet.keep_stuck and (stuck := fleet.monitor.stuck(shares)).any():
            notes.append(
                f"{stuck.sum():,} readings of {listed(names[np.flatnonzero(stuck.any(axis=0))])} look stuck, and "
                "count as missing; --keep-stuck uses them."
            )
        if steps_off.any():
            notes.append(
                f"{listed(names[steps_off > 0])} stand at zero while their neighbours produce, and "
                "are forecast as off."
            )
        missing, below, above = (int(f.sum()) for f in (np.isnan(shares), shares < 0, shares > 1))
        return cls(
            origin, shares.size - missing, missing, below, above, tuple(notes), seconds, threads
        )


def summarise(latent: Latent, record: Record, history: History, notes: list[str]) -> str:
    model, estimate = latent.model, latent.estimate
    solver = estimate.solver + (", iterating over scattered gaps" if estimate.iterative else "")
    if latent.mesh is not None:
        solver += f"; mesh of {len(latent.mesh.vertices):,} vertices"
    likelihood = model.likelihood + (f" ({model.approximation})" * (model.likelihood != "gaussian"))
    lines = [
        f"Model {model.name}, {likelihood} likelihood: {history.shares.shape[1]} sites, every "
        f"{describe(history.step)}, fitted at {record.origin}, last reading at {history.origin}",
        f"Readings: {record.readings:,} ({record.missing:,} missing); clipped {record.below_zero:,} "
        f"below zero and {record.above_capacity:,} above capacity",
        *notes,
        f"Solver: {solver}",
        f"Search: {'converged' if estimate.converged else 'DID NOT CONVERGE'} after "
        f"{estimate.iterations} iterations and {estimate.evaluations} evaluations; "
        f"{len(estimate.weights)} integration points; log likelihood {estimate.log_likelihood:.2f}",
        f"Time: {record.seconds:.2f} s on {record.threads} thread{'s' * (record.threads > 1)}",
        "",
        latent.hyperparameters.to_string(float_format=lambda value: f"{value:.4g}"),
    ]
    first = len(estimate.effect_mean) - len(latent.scales)
    for at, (name, (_, scale)) in enumerate(latent.scales.items(), first):
        mean, sd = estimate.effect_mean[at] / scale, estimate.effect_sd[at] / scale
        lines.append(f"Effect of {name}: {mean:.4g} ± {sd:.2g} logits per unit")
    warnings = list(record.warnings)
    if not estimate.converged:
        warnings.append(
            "The hyperparameters are the best found, not a mode. Readings that hardly vary cause "
            "this; try a longer window, or fix some of them."
        )
    if not estimate.exact:
        warnings.append("At this size the gaps' effect on the log determinant is approximated.")
    return "\n".join(lines + [f"Warning: {warning}" for warning in warnings])
