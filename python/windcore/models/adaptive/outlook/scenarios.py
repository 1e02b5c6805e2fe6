"""Drawing the leads of some paths from their quantiles, in step with the leads before them."""

from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.observations import Observations
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.model import Outlook

# Held-out errors lie among the times that were learned from. Those of the weeks after a fit are
# larger, above all in the part that the sites share, which is widened by this.
_DRIFT = 1.08


@dataclass(frozen=True)
class Scenarios:
    processes: list[
        _core.ScoreProcess
    ]  # the weather forecast's errors, and the climate's anomalies
    climate: Floats  # (site, level)
    rng: np.random.Generator
    threads: int

    @classmethod
    def of(
        cls, outlook: Outlook, observations: Observations, sites: Ints, seed: int, threads: int
    ) -> "Scenarios":
        neighbours = observations.fleet.monitor.neighbours
        strange = outlook.strangeness(len(neighbours))
        processes = [
            dependence.with_sites(neighbours).process(sites, observations.step, strange, _DRIFT)
            for dependence in (outlook.errors, outlook.climate.dependence)
        ]
        climate = outlook.climate.at(len(neighbours))[sites]
        return cls(processes, climate, np.random.default_rng([seed, 2]), threads)

    def draw(
        self,
        paths: Floats,
        first: int,
        quantiles: Floats,
        climate_part: Floats,
        before: Floats | None = None,
    ) -> None:
        """Writes (sample, lead, site) paths from lead `first` on, for (lead, site, level) quantiles.

        before: the (site, level) quantiles of the lead before, if the paths are to go on from it.
        """
        start: Floats = np.empty((0, 0))
        if before is not None:
            start = q.scores_of(before, paths[:, first - 1], self.rng)
        part = climate_part.clip(0, 1)
        _core.draw_scenarios(
            paths,
            self.processes,
            first,
            quantiles.reshape(-1, quantiles.shape[2]),
            np.column_stack([1 - part, part]),
            start,
            seed=int(self.rng.integers(2**63)),
            threads=self.threads,
        )

    def tend_to_climate(self, paths: Floats, first: int, stop: int) -> None:
        """Each path goes on from where it stands, and forgets it as fast as the wind does."""
        quantiles = np.tile(self.climate, (stop - first, 1, 1))
        self.draw(paths, first, quantiles, np.ones(stop - first), self.climate if first else None)
