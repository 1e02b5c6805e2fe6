"""The weather networks' inputs, for any site at any row of an archive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.variables import is_speed, source_of
from windcore.models.adaptive.columns import Columns
from windcore.models.adaptive.outlook.archive import Archive
from windcore.models.adaptive.outlook.sources import Source
from windcore.models.adaptive.timeline import DAY

# Hours from the target, at which the driver, the direction and the other speeds are read.
_SPEED_HOURS, _TURN_HOURS, _OTHER_HOURS = range(-6, 7), (-3, 0, 3), (-2, 0, 2)
_SLOPE_HOURS, _UNREST_HOURS = (-2, -1, 1, 2), range(-3, 4)
_SATURATION = 1.5  # sds of the speed, beyond which the output hardly follows it
_NEIGHBOUR_HOURS = range(-2, 3)  # that a neighbour's wind is averaged over
_BENDS = (
    -1.5,
    -1,
    -0.5,
    0,
    0.5,
    1,
    1.5,
    2.2,
)  # sds of the speed, with a bump each for its own curve
_SECTOR_SHARPNESS = 8  # at which a bump is a third as high in the next sector
_MOST_SDS = 6  # at which a standardised quantity is cut off
_YEAR = 365.25 * DAY
# An input that fades into the past lets a site drift, as with wear or new turbines.
_LATELY, _LATELY_SIZE = 100 * DAY, 0.35
# The shares of the training cases that go without something, as forecasts will have to.
_CUT_SHORT, _WITHOUT_SOURCE, _WITHOUT_DETAILS = 0.12, 0.2, 0.02


@dataclass(frozen=True)
class Hidden:
    """What training keeps from each case."""

    hours_after: Floats  # (case): how far the weather runs on after the target
    sources: Bools  # (source, case)
    details: Bools  # (case): all but the drivers

    @classmethod
    def nothing(cls, sources: int, cases: int) -> "Hidden":
        return cls(np.full(cases, np.inf), np.zeros((sources, cases), bool), np.zeros(cases, bool))

    @classmethod
    def at_random(cls, present: Bools, rng: np.random.Generator) -> "Hidden":
        """present: (source, case). Every case keeps a source."""
        count = present.shape[1]
        hours = np.where(rng.random(count) < _CUT_SHORT, rng.integers(6, size=count), np.inf)
        sources = rng.random(present.shape) < _WITHOUT_SOURCE
        sources &= (present & ~sources).any(axis=0)
        return cls(hours, sources, np.asarray(rng.random(count) < _WITHOUT_DETAILS))


class _Reader:
    """One source's quantities, standardised, and read around any rows."""

    def __init__(self, source: Source, archive: Archive) -> None:
        self.source, self.archive = source, archive
        self.present = archive.has(source.driver)
        self.values = {name: self._standard(name, archive.values[name]) for name in source.scales}
        self.earlier = self._standard(source.driver, archive.earlier[source.driver])
        rows = np.arange(len(self.present))
        broken = (np.diff(archive.vintages.of_row) > 0) | (self.present[1:] != self.present[:-1])
        # The ends of the unbroken weather around each row.
        self.first = np.maximum.accumulate(np.where(np.append(True, broken), rows, 0))
        ends = np.where(np.append(broken, True), rows, len(rows))
        self.last = np.minimum.accumulate(ends[::-1])[::-1]

    def _standard(self, name: str, values: Floats) -> Floats:
        """(site, row)."""
        mean, sd = (0, 0.7) if name.endswith(("_sin", "_cos")) else self.source.scales[name]
        if is_speed(name):
            factors: Floats = 1 / self.source.windiness
            factors = np.pad(factors, (0, values.shape[1] - len(factors)), constant_values=1)
            values = values * factors.astype(np.float32)
        standard = (np.ascontiguousarray(values.T) - np.float32(mean)) / np.float32(sd)
        return np.asarray(standard.clip(-_MOST_SDS, _MOST_SDS))

    def _shifted(self, rows: Ints, hours: float, last: Ints) -> Ints:
        """Beyond its ends, the weather is taken to stay as it was there."""
        points = round(hours / self.archive.hours_apart)
        return np.asarray((rows + points).clip(self.first[rows], last))

    @cached_property
    def vectors(self) -> Floats:
        """(site, row, 3): the speed and its two components, smoothed."""
        speed, rows = self.values[self.source.driver], np.arange(len(self.present))
        parts = [speed, 0 * speed, 0 * speed]
        if self.source.direction:
            mean, sd = self.source.scales[self.source.driver]
            length = (speed + np.float32(mean / sd)) * np.float32(0.7 / np.hypot(1, mean / sd))
            parts[1:] = (
                length * self.values[f"{self.source.direction}_{w}"] for w in ("sin", "cos")
            )
        whole = np.nan_to_num(np.stack(parts, axis=2), copy=False)
        around = sum(whole[:, self._shifted(rows, hours, self.last)] for hours in _NEIGHBOUR_HOURS)
        return np.asarray(around / np.float32(len(_NEIGHBOUR_HOURS)))

    def features(
        self, sites: Ints, rows: Ints, hidden: Hidden
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The wind, for which other sources can stand in, and all else. NaN where absent."""
        source, apart = self.source, self.archive.hours_apart
        last = np.minimum(self.last[rows], rows + hidden.hours_after / apart).astype(int)
        cells = {
            hours: sites * len(self.present) + self._shifted(rows, hours, last)
            for hours in {*_SPEED_HOURS, *_TURN_HOURS, *_OTHER_HOURS}
        }

        def detail(name: str, hours: int = 0) -> Floats:
            return np.where(hidden.details, np.float32("nan"), self.values[name].take(cells[hours]))

        speed = {hours: self.values[source.driver].take(cells[hours]) for hours in cells}
        wind = {
            f"speed_{h:+}h": _SATURATION * np.tanh(speed[h] / _SATURATION) for h in _SPEED_HOURS
        }
        wind |= {f"slope_{h:+}h": 3 * (speed[h] - speed[0]) for h in _SLOPE_HOURS}
        wind["speed"] = speed[0]
        wind["unrest"] = 4 * np.std([speed[h] for h in _UNREST_HOURS], axis=0) - 1
        rest = {"cut_short": 1 - (apart * (last - rows) / max(_SPEED_HOURS)).clip(max=1)}
        details = []
        if source.direction:
            for hours in _TURN_HOURS:
                for wave in ("sin", "cos"):
                    wind[f"{wave}_{hours:+}h"] = detail(f"{source.direction}_{wave}", hours)
            sin, cos = wind["sin_+0h"], wind["cos_+0h"]
            wind |= {"double_sin": 1.4 * sin * cos, "double_cos": 0.7 * (cos**2 - sin**2)}
            details.append(sin)
        for name in source.extras:
            stem = f"[{name.removeprefix(source_of(name))}]"
            details.append(detail(name))
            if is_speed(name):  # It is much like the driver, so the news is in the difference.
                rest |= {f"{stem}_{h:+}h": 2 * (detail(name, h) - speed[h]) for h in _OTHER_HOURS}
            else:
                rest[stem] = details[-1]
        if details:
            rest["details_absent"] = np.isnan(details).mean(axis=0)
        if source.oldest is not None:
            days = self.archive.ages[source.driver][rows].clip(max=source.oldest) / 24
            rest["age"] = 2 * np.log1p(days) - 1.4
            rest |= {
                f"earlier_{h:+}h": 2 * (self.earlier.take(cells[h]) - speed[h])
                for h in _OTHER_HOURS
            }
        return wind, rest


class Inputs:
    """A name is "group.feature". A source's group is "weather", with its prefix in front.

    The small factors here bring each feature to an sd of about one.
    """

    def __init__(
        self, archive: Archive, sources: Sequence[Source], neighbours: Ints, fitted_at: int
    ) -> None:
        """neighbours: (site, neighbour), for the sites that were fitted. fitted_at: a serial."""
        self.archive, self.neighbours, self.fitted_at = archive, neighbours, fitted_at
        self.readers = [_Reader(source, archive) for source in sources]
        self.present = np.array([reader.present for reader in self.readers])  # (source, row)

    def columns(self, sites: Ints, rows: Ints, hidden: Hidden | None = None) -> Columns:
        """For cases at which some source is present."""
        hidden = hidden or Hidden.nothing(len(self.readers), len(rows))
        used = self.present[:, rows] & ~hidden.sources
        shares = (used / used.sum(axis=0)).astype(np.float32)
        read = [reader.features(sites, rows, hidden) for reader in self.readers]
        found, winds = self._calendar(rows), [wind for wind, _ in read]
        for at, (wind, rest) in enumerate(read):
            if len(read) > 1:
                wind = {
                    name: np.where(used[at], values, _mean_of(name, winds, shares))
                    for name, values in wind.items()
                }
                rest = {name: values * used[at] for name, values in rest.items()}
                rest["absent"] = (~used[at]).astype(np.float32)
            group = f"{source_of(self.readers[at].source.driver)}weather"
            found |= {f"{group}.{name}": values for name, values in (wind | rest).items()}
        found |= _sectors(*(_mean_of(f"{wave}_+0h", winds, shares) for wave in ("sin", "cos")))
        speed = _mean_of("speed", winds, shares)
        found |= {f"bend.at_{sds:+}": 2 * np.exp(-((2 * (speed - sds)) ** 2)) for sds in _BENDS}
        own = Columns(tuple(found), np.array(list(found.values()), dtype=np.float32).T)
        joined = Columns.joined([own, self._around(sites, rows, shares, hidden)])
        np.copyto(joined.values, 0, where=np.isnan(joined.values))
        return joined

    def _calendar(self, rows: Ints) -> dict[str, Floats]:
        serials, step = self.archive.vintages.serials[rows], self.archive.step
        nanoseconds, ago = (
            serials * step.value,
            (self.fitted_at - serials).clip(0) * (step / _LATELY),
        )
        found = {"constant.one": np.ones(len(rows)), "drift.lately": _LATELY_SIZE * np.exp(-ago)}
        for name, period in (
            ("clock.day", DAY),
            ("clock.half_day", DAY / 2),
            ("season.year", _YEAR),
        ):
            angle = (2 * np.pi * (nanoseconds % period.value) / period.value).astype(np.float32)
            found |= {f"{name}_sin": np.sin(angle), f"{name}_cos": np.cos(angle)}
        return found

    def _around(self, sites: Ints, rows: Ints, shares: Floats, hidden: Hidden) -> Columns:
        """The neighbours' wind, from the mean of the sources."""
        # A site that came after the fit has no weights for these, so any row serves it.
        others = self.neighbours[sites.clip(max=len(self.neighbours) - 1)]
        cells = others * self.present.shape[1] + rows[:, None]
        winds = np.zeros((*cells.shape, 3), dtype=np.float32)
        for reader, share in zip(self.readers, shares, strict=True):
            winds += reader.vectors.reshape(-1, 3).take(cells, axis=0) * share[:, None, None]
        winds[hidden.details, :, 1:] = 0
        names = [
            f"{k}_{part}" for k in range(cells.shape[1]) for part in ("speed", "east", "north")
        ]
        return Columns.named("neighbour", names, winds.reshape(len(rows), -1))


def _sectors(sin: Floats, cos: Floats) -> dict[str, Floats]:
    """A bump for each sector of the compass, for a site's wakes and hills. None with no direction."""
    if np.ndim(sin) == 0:
        return {}
    length = np.hypot(sin, cos).clip(1e-6)
    return {
        f"sector.{degrees}": 2 * np.exp(_SECTOR_SHARPNESS * (along / length - 1))
        for degrees in range(0, 360, 30)
        for along in [sin * math.sin(math.radians(degrees)) + cos * math.cos(math.radians(degrees))]
    }


def _mean_of(name: str, winds: list[dict[str, Floats]], shares: Floats) -> Floats:
    pairs = zip(winds, shares, strict=True)
    return np.asarray(sum(np.nan_to_num(w[name]) * share for w, share in pairs if name in w))
