"""The output that the weather allows, as the nowcast's inputs."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.columns import Columns
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.timeline import Timeline
from windcore.models.adaptive.vintages import Expectation, Vintages
from windcore.models.adaptive.warp import warp

REACHES = ("own", "close", "wide")  # a site itself, and the averages of `Graph`
_TYPICAL = 0.45  # warped
_BOUNDS = {"low": 4, "high": 11}  # the levels of about 11 and 89%
_PAST_HOURS = (2, 5)  # before the origin, to set beside the trends of the readings


@dataclass(frozen=True)
class Potential:
    timeline: Timeline
    vintages: Vintages
    values: Floats  # (row, site, channel), warped: the reaches, then any bounds of the site's own

    @classmethod
    def expected(cls, expectation: Expectation, timeline: Timeline, graph: Graph) -> "Potential":
        quantiles = expectation.quantiles
        bounds = [warp(quantiles[..., level].clip(0, 1)) for level in _BOUNDS.values()]
        values = np.stack([*_around(q.mean(quantiles), graph), *bounds], axis=2)
        return cls(timeline, expectation.vintages, values)

    @classmethod
    def of_shares(cls, shares: Floats, timeline: Timeline, graph: Graph) -> "Potential":
        """From (row, site) shares on the timeline."""
        vintages = Vintages.single(1, timeline.start, len(shares))
        return cls(timeline, vintages, np.stack(_around(shares, graph), axis=2))

    def columns(
        self, site: Ints, now: Ints, lead: Ints, level: Floats, hidden: Bools | bool
    ) -> Columns:
        """How it changes from the rows `now` up to the target, beside the readings' `level`."""
        vintage = self.vintages.known_at(self.timeline.serials(now))

        def at(rows: Ints) -> Floats:
            serials = self.timeline.serials(np.maximum(rows, 0))
            return self.vintages.locate(vintage, serials).read(self.values, site)

        start, end = at(now), at(now + lead)
        has_bounds = self.values.shape[2] > len(REACHES)
        if has_bounds:  # A run often starts one step after the origin.
            start = np.where(np.isnan(start), at(now + self.vintages.stride), start)
        changes = {
            "change": end - start,
            "change_at_target": end - at(now + lead - 1),
            "change_at_origin": start - at(now - 1),
        }
        features: dict[str, Floats] = {
            f"{reach}_{name}": values[:, column]
            for name, values in changes.items()
            for column, reach in enumerate(REACHES)
        }
        features |= {
            "gap_at_target": end[:, 0] - level,
            "gap_at_origin": start[:, 0] - level,
            "gap_before_target": at(now + lead - 2)[:, 0] - level,
            "level_at_target": end[:, 0] - _TYPICAL,
        }
        if has_bounds:
            for column, name in enumerate(_BOUNDS, len(REACHES)):
                features[f"{name}_at_target"] = end[:, column] - end[:, 0]
                features[f"{name}_at_origin"] = start[:, column] - start[:, 0]
            for hours in _PAST_HOURS:
                earlier = at(now - hours * self.timeline.stride)
                features[f"own_past_{hours}h"] = start[:, 0] - earlier[:, 0]
        absent = np.isnan(start[:, 0] + end[:, 0]) | hidden
        features = {name: np.where(absent, 0, np.nan_to_num(v)) for name, v in features.items()}
        return Columns.of("weather", features | {"absent": absent.astype(np.float32)})


def _around(shares: Floats, graph: Graph) -> list[Floats]:
    """Each reach's (row, site) values."""
    own, everyone = warp(shares.T), np.ones((shares.shape[1], 1), dtype=np.float32)
    return [values.T for values in (own, *graph.average(own, everyone))]
