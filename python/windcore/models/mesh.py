"""Triangle meshes for the spatial field."""

from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices`: (vertex, 2) in km, on the sites' plane. `triangles`: (triangle, 3), from 0."""

    vertices: Floats
    triangles: Ints

    def __post_init__(self) -> None:
        try:
            vertices = np.array(self.vertices, dtype=float)
            triangles = np.array(self.triangles).astype(np.int32, casting="unsafe")
            if (
                vertices.ndim != 2
                or triangles.ndim != 2
                or (triangles != self.triangles).any(axis=None)
            ):
                raise ValueError("give (vertex, 2) coordinates and (triangle, 3) whole numbers")
            _core.fem(_core.Mesh(vertices, triangles))
        except (TypeError, ValueError) as error:
            raise InputError(f"The mesh cannot be used: {error}.") from None
        for name, array in (("vertices", vertices), ("triangles", triangles)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __reduce__(self) -> tuple[type["Mesh"], tuple[Floats, Ints]]:
        return Mesh, (self.vertices, self.triangles)  # so that a copy is read-only too

    def contains(self, places: Floats) -> Bools:
        """For (place, 2) in km."""
        corners, _ = _core.locate(_core.Mesh(self.vertices, self.triangles), places)
        return np.asarray(corners[0] >= 0)

    def edge_about(self, places: Floats) -> float:
        """The median length in km of the edges of the triangles that these places lie in."""
        corners = self.vertices[_core.locate(_core.Mesh(self.vertices, self.triangles), places)[0]]
        return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2)))


_BASIS = np.array([[1, 0], [0.5, 0.75**0.5]])  # of a lattice of equilateral triangles
_RING = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])


def _distinct(points: Ints) -> Ints:
    """The distinct rows, in order. Sorting one integer key is far quicker than `np.unique`."""
    x, y = points.T
    low, span = y.min(), np.ptp(y) + 1
    keys = np.sort(x * span + (y - low))
    x, y = np.divmod(keys[np.r_[True, keys[1:] != keys[:-1]]], span)
    return np.column_stack([x, y + low])


def _nearest(cells: Floats) -> Ints:
    return _distinct(np.rint(cells).astype(np.int64))


def _patch(cells: Floats) -> Ints:
    """The lattice point nearest each place, and the six around it."""
    return _distinct((_nearest(cells)[:, None] + _RING).reshape(-1, 2))


@dataclass(frozen=True)
class Lattice:
    """The recipe of an automatic mesh: fine near the sites, doubling in size away from them.

    Every level is part of the finest lattice, so the triangles keep good angles for any layout,
    and adding a site leaves the mesh about the others as it was.
    """

    origin: tuple[float, float]
    edge_km: float
    margin_km: float  # from the sites to the boundary, where the field's variance is inflated

    @classmethod
    def suiting(cls, places: Floats) -> "Lattice":
        extent = _core.extent_km(places)
        origin = (places.min(axis=0) + places.max(axis=0)) / 2
        cells = (places - origin) @ np.linalg.inv(_BASIS)
        budget = np.clip(
            2.5 * len(places), 130, max(200 + 0.15 * len(places), 0.6 * len(places))
        )  # vertices at the finest level
        edge = extent / max(24, 4 * len(places) ** 0.5)
        # The patch holds the nearest points, which are quicker to count.
        while any(len(points(cells / edge)) > budget for points in (_nearest, _patch)):
            edge *= 1.06
        return cls((float(origin[0]), float(origin[1])), edge, 0.6 * extent)

    def mesh(self, places: Floats) -> Mesh:
        from scipy.spatial import Delaunay

        cells = (places - self.origin) @ np.linalg.inv(_BASIS) / self.edge_km
        # The outline is a regular hexagon of the coarsest lattice, so no sliver lines the hull.
        reach = np.abs(np.column_stack([cells, cells.sum(axis=1)])).max()
        radius = reach + self.margin_km / self.edge_km
        top = max(1, int(np.ceil(np.log2(radius / 4))))
        side = int(np.ceil(radius / 2**top))
        coarse = np.mgrid[-side : side + 1, -side : side + 1].reshape(2, -1).T
        levels = [coarse * 2**top]
        finer = cells
        for level in range(top):
            patch = _patch(finer)  # reaches a cell beyond the level below, which grades the sizes
            levels.append(patch * 2**level)
            finer = patch / 2
        points = _distinct(np.vstack(levels))
        points = points[
            np.abs(np.column_stack([points, points.sum(axis=1)])).max(axis=1) <= side * 2**top
        ]
        triangles = Delaunay(points @ _BASIS).simplices
        u, v = (points[triangles[:, i]] - points[triangles[:, 0]] for i in (1, 2))
        flat = u[:, 0] * v[:, 1] == u[:, 1] * v[:, 0]
        return Mesh(points @ _BASIS * self.edge_km + self.origin, triangles[~flat])
