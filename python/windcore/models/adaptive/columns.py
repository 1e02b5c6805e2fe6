"""Arrays whose last axis has names, so that a network finds its inputs wherever they stand."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windcore._types import Floats, Ints


@dataclass(frozen=True)
class Columns:
    """A name is "group.feature". Names are saved with a model: never change what one means."""

    names: tuple[str, ...]
    values: Floats  # (..., name)

    def __post_init__(self) -> None:
        assert len(self.names) == self.values.shape[-1], self.names

    @classmethod
    def named(cls, group: str, features: Iterable[str], values: Floats) -> "Columns":
        return cls(tuple(f"{group}.{feature}" for feature in features), values)

    @classmethod
    def of(cls, group: str, features: Mapping[str, Floats]) -> "Columns":
        return cls.named(group, features, np.stack(list(features.values()), axis=-1))

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """In single precision, which the networks use."""
        values = np.concatenate([part.values for part in parts], axis=-1, dtype=np.float32)
        return cls(tuple(name for part in parts for name in part.names), values)

    def select(self, names: tuple[str, ...]) -> Floats:
        if names == self.names:
            return self.values
        return self.values.take(np.array([self.names.index(name) for name in names], int), axis=-1)


@dataclass(frozen=True)
class Block:
    """Some features of a (pair, site) grid of cases, held once for all the cases that share them."""

    columns: Columns  # (row, site or 1, name)
    rows: Ints  # (pair)

    @classmethod
    def of(cls, columns: Columns, pairs: int) -> "Block":
        """With a row for each pair, or one for all."""
        return cls(columns, np.arange(pairs) * (len(columns.values) > 1))

    def by_pair(self) -> Columns:
        """(pair, name), for cases with a single site each."""
        values = self.columns.values[:, 0]
        in_order = np.array_equal(self.rows, np.arange(len(values)))
        return Columns(self.columns.names, values if in_order else values[self.rows])
