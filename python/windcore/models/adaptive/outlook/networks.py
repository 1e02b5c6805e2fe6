"""From the weather to each site's quantiles: training the networks, and their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.neighbours import nearest
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import Archive
from windcore.models.adaptive.outlook.inputs import Hidden, Inputs
from windcore.models.adaptive.outlook.sources import Source
from windcore.models.adaptive.outlook.twins import lean_on_twins

_MEMBERS, _MEMBERS_OF_LARGE, _LARGE_FLEET = 10, 5, 40  # each holds weights for every site
_FOLD_HOURS = 96  # of a block, which is longer than most weather events
_NEIGHBOURS, _FURTHEST_RANK = 10, 60  # in a dense fleet the very nearest have the same weather
_CASES, _CHUNK = 400_000, 10_000  # to train on; whose inputs are made at once
_WIDTH, _BLOCKS = 64, 10
_CASES_A_STEP, _STEPS = 50, (300, 4000)
_RATE, _OWN_RATE, _DECAY, _OWN_DECAY, _DROPOUT = 6e-3, 1e-3, 0.17, 1.2, 0.04
# A shorter history holds few weather events, so the noise and the decay grow, by up to this factor.
_AMPLE_DAYS, _MOST_CAUTION = 180, 2.2
_SMOOTHING = 0.02  # of the loss, which also lets the low quantiles rest below zero
_ANONYMOUS = 0.15  # of the training goes without the sites' own weights: that is the fleet's curve
# The noise on the inputs. The season's is large, or one year's weather would be learned by heart.
_NOISE, _GROUP_NOISE = 0.18, {"constant": 0.0, "clock": 0.0, "drift": 0.0, "season": 0.5}
_SHARED_ONLY, _OWN_ONLY = ("season",), ("neighbour", "sector", "bend", "drift")  # groups of inputs
_SEASON_DAYS = 120  # with fewer, the season is left out
_FAMILIAR_DAYS = 15  # with which a site's own weights count in full
# The fleet's curve knows only how the fitted sites differ. The fewer they are, the wider it is made.
_STRANGER_WIDTH, _STRANGER_DOUBT = 1.05, 0.7


@dataclass(frozen=True)
class WeatherNetworks:
    """Each was trained without one fold of the history. Their mean forecasts."""

    sources: tuple[Source, ...]
    neighbours: Ints  # (fitted site, neighbour)
    fitted_at: int  # a serial
    names: tuple[str, ...]  # of the inputs
    members: list[list[Floats]]  # (fold left out, layer); the sites' own are in half precision
    site_days: Floats  # (fitted site): of readings with weather

    @classmethod
    def fit(
        cls,
        archive: Archive,
        sources: Sequence[Source],
        outcomes: Floats,
        places: Floats,
        threads: int,
    ) -> tuple["WeatherNetworks", Ints]:
        """outcomes: (row, site), NaN where unknown. Also returns each row's fold."""
        rng, serials = np.random.default_rng(0), archive.vintages.serials
        present = np.any([archive.has(source.driver) for source in sources], axis=0)
        known = ~np.isnan(outcomes) & present[:, None]
        site_days, days = archive.days_covered(known), archive.days(known.any(axis=1))
        count = _MEMBERS if len(places) <= _LARGE_FLEET else _MEMBERS_OF_LARGE
        block = max(1, round(min(_FOLD_HOURS, 24 * days / count) / archive.hours_apart))
        folds = serials // archive.vintages.stride // block % count

        sites, rows = np.nonzero(known.T)
        neighbours, latest = _spread_out(nearest(places, _FURTHEST_RANK)), int(serials[rows].max())
        inputs = Inputs(archive, sources, neighbours, latest)
        # Each case comes twice where there is room, with other things hidden.
        cases = min(_CASES, 2 * len(rows))
        picks = ((np.arange(cases) + rng.random(cases)) * (len(rows) / cases)).astype(int)
        sites, rows = (array.take(picks, mode="clip") for array in (sites, rows))
        names = _arranged(inputs.columns(sites[:1], rows[:1]).names, days)
        values = np.empty((cases, len(names)), dtype=np.float32)
        for part in (slice(at, at + _CHUNK) for at in range(0, cases, _CHUNK)):
            hidden = Hidden.at_random(inputs.present[:, rows[part]], rng)
            values[part] = inputs.columns(sites[part], rows[part], hidden).select(names)
        chosen = [np.flatnonzero(folds[rows] != fold) for fold in range(count)]
        chosen = [own if len(own) else np.arange(cases) for own in chosen]
        trainings = [_training(names, site_days, member) for member in range(count)]
        members = _core.train_sites(
            values, sites, outcomes[rows, sites], chosen, trainings, threads
        )
        for layers in members:
            layers[1] = layers[1].astype(np.float16).reshape(len(places), -1, _WIDTH)
        return cls(tuple(sources), neighbours, latest, names, members, site_days), folds

    def predict(self, archive: Archive, threads: int, folds: Ints | None = None) -> Floats:
        """(row, site, level), NaN where no source is present.

        folds: of the rows, each of which is then left to the network that has not seen it.
        """
        inputs = Inputs(archive, self.sources, self.neighbours, self.fitted_at)
        present = np.asarray(inputs.present.any(axis=0))
        sites = archive.values[self.sources[0].driver].shape[1]
        found = np.full((len(present), sites, len(q.SCORES)), np.nan, dtype=np.float32)
        groups = [(present, self.members)]
        if folds is not None:
            groups = [(present & (folds == at), [own]) for at, own in enumerate(self.members)]
        familiar = self.familiarity(sites)
        for wanted, members in groups:
            rows = np.flatnonzero(wanted)
            for at in range(0, len(rows) * sites, _CHUNK):
                site, row = np.divmod(np.arange(at, min(at + _CHUNK, len(rows) * sites)), len(rows))
                values = inputs.columns(site, rows[row]).select(self.names)
                found[rows[row], site] = self._mixed(members, values, site, familiar[site], threads)
        if (familiar < 1).any():
            fullest = max(inputs.readers, key=lambda reader: reader.present.sum())
            lean_on_twins(
                found, fullest.values[fullest.source.driver][:, fullest.present], familiar
            )
        return found

    def familiarity(self, sites: int) -> Floats:
        """(site): from 0 for a site with no past, which gets the fleet's curve, to 1."""
        enough = min(_FAMILIAR_DAYS, self.site_days.max() / 2)
        return np.pad((self.site_days / enough).clip(max=1), (0, sites - len(self.site_days)))

    def _mixed(
        self, members: list[list[Floats]], values: Floats, sites: Ints, own: Floats, threads: int
    ) -> Floats:
        """sites: rising. own: (case), how far the site's own weights count."""
        first = min(sites[0], len(self.site_days) - 1)
        needed = [
            [shared, weights[first : sites[-1] + 1].reshape(-1, shared.shape[1]), *rest]
            for shared, weights, *rest in members
        ]

        def run(cases: Floats, places: Ints) -> Floats:
            return _core.predict_sites(needed, members[0][1].shape[1], cases, places, threads)

        found = run(values, np.where(own < 1, -1, sites - first))
        width = _STRANGER_WIDTH + _STRANGER_DOUBT / np.count_nonzero(self.site_days)
        found[own < 1] = q.widened(found[own < 1], width)
        if (partly := (own > 0) & (own < 1)).any():
            theirs = run(values[partly], sites[partly] - first)
            found[partly] += own[partly, None] * (theirs - found[partly])
        return found


def _group(name: str) -> str:
    return name.partition(".")[0]


def _arranged(names: Sequence[str], days: float) -> tuple[str, ...]:
    """In the core's order: shared inputs, those of both kinds, and those of a site's own weights."""
    kept = [name for name in names if days >= _SEASON_DAYS or _group(name) != "season"]
    return tuple(sorted(kept, key=lambda n: (_group(n) in _OWN_ONLY) - (_group(n) in _SHARED_ONLY)))


def _training(names: Sequence[str], site_days: Floats, member: int) -> _core.SiteTraining:
    groups = [_group(name) for name in names]
    caution = float(np.clip(_AMPLE_DAYS / site_days.max(), 1, _MOST_CAUTION**2) ** 0.5)
    steps = int(np.clip(24 * site_days.sum() / _CASES_A_STEP, *_STEPS))
    # In a large fleet each site comes up in few steps, so its own weights take longer ones.
    visits = steps * _BLOCKS / np.count_nonzero(site_days)
    wanted = np.clip(24 * site_days.max() * _BLOCKS / _CASES_A_STEP, *_STEPS)
    return _core.SiteTraining(
        sites=len(site_days),
        shared_inputs=sum(group not in _OWN_ONLY for group in groups),
        own_inputs=sum(group not in _SHARED_ONLY for group in groups),
        width=_WIDTH,
        steps=steps,
        blocks=_BLOCKS,
        rate=_RATE,
        own_rate=_OWN_RATE * float(np.clip(wanted / visits, 1, 30) ** 0.6),
        decay=caution * _DECAY,
        own_decay=caution * _OWN_DECAY,
        dropout=_DROPOUT,
        anonymous=_ANONYMOUS,
        smoothing=_SMOOTHING,
        noise=np.array([_GROUP_NOISE.get(group, caution * _NOISE) for group in groups]),
        seed=member,
    )


def _spread_out(neighbours: Ints) -> Ints:
    """A few of each site's neighbours: the nearest, and ever fewer of those further away."""
    count = neighbours.shape[1]
    if count <= _NEIGHBOURS:
        return neighbours
    ranks = np.arange(_NEIGHBOURS) + np.geomspace(1, count - _NEIGHBOURS + 1, _NEIGHBOURS) - 1
    return neighbours[:, ranks.round().astype(int)]
