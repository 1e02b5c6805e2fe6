"""Triangle meshes for the spatial field of the models S-T and ST+T.

`Mesh` is the public class, with which a user can give a mesh of their own. `Lattice` builds the
automatic one. The core computes the finite elements on either, in cpp/spde/mesh.hpp.
"""

from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangulation of the region that the spatial field covers.

    The field has a value at each vertex and is linear on each triangle, as in the SPDE approach of
    Lindgren, Rue and Lindström (2011). A fit builds a mesh of its own unless you give one to
    `Model`, for example to match a run of R-INLA.

    Every site must lie in a triangle, and the edges near the sites should be shorter than the
    field's range. The field's variance is inflated near the boundary, so let the mesh extend well
    beyond the sites.

    Args:
        vertices: The (vertex, 2) x and y coordinates, in km. They are on the plane of the sites'
            `x_km` and `y_km`, or of their `x_m` and `y_m`. For sites with `lat` and `lon`, that
            plane is the azimuthal equidistant projection about their centre.
        triangles: The (triangle, 3) corners of each triangle in any order, as rows of `vertices`
            counted from 0.

    Attributes:
        vertices: A read-only copy of the vertices.
        triangles: A read-only copy of the triangles.

    Raises:
        InputError: If an array has the wrong shape, a coordinate is not finite, a corner is not a
            row of `vertices`, a triangle has no area, or a vertex belongs to no triangle.
    """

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
            _core.fem(_core.Mesh(vertices, triangles))  # This checks the geometry.
        except (TypeError, ValueError) as error:
            raise InputError(f"The mesh cannot be used: {error}.") from None
        for name, array in (("vertices", vertices), ("triangles", triangles)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __reduce__(self) -> tuple[type["Mesh"], tuple[Floats, Ints]]:
        # Copy and unpickle through the constructor, so that the new arrays are read-only too.
        return Mesh, (self.vertices, self.triangles)

    def contains(self, places: Floats) -> Bools:
        """Tell which places lie inside the mesh.

        Args:
            places: (place, 2) coordinates in km, on the plane of the vertices.

        Returns:
            For each place, True if it lies in a triangle.
        """
        return np.asarray(self._corners_around(places)[0] >= 0)

    def edge_about(self, places: Floats) -> float:
        """Measure how fine the mesh is around some places.

        Args:
            places: (place, 2) coordinates in km, all inside the mesh.

        Returns:
            The median length, in km, of the edges of the triangles in which the places lie.
        """
        corners = self.vertices[self._corners_around(places)]  # (3, place, 2)
        edges = corners - np.roll(corners, 1, axis=0)
        return float(np.median(np.linalg.norm(edges, axis=2)))

    def _corners_around(self, places: Floats) -> Ints:
        """Return the (3, place) vertices of the triangle around each place, or −1 if none."""
        corners, _ = _core.locate(_core.Mesh(self.vertices, self.triangles), places)
        return corners


# The automatic mesh is part of a lattice of equilateral triangles. The point with the *lattice
# coordinates* (i, j) lies at (i, j) @ _BASIS, in edge lengths. Its vertices have whole coordinates.
_BASIS = np.array([[1, 0], [0.5, 0.75**0.5]])
# The offsets from a vertex to itself and to its six neighbours.
_NEIGHBOURHOOD = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])

_MARGIN_EXTENTS = 0.6  # the distance from the sites to the boundary, in units of the sites' extent
_MIN_EDGES_ACROSS = 24  # The first edge length that is tried fits this often into that extent, ...
_EDGES_PER_SITE_SPACING = 4  # ... or this often into the spacing of evenly spread sites, if finer.
_EDGE_GROWTH = 1.06  # the factor from one edge length that is tried to the next
_MAX_OUTLINE_EDGES = 4  # Each side of the mesh's hexagonal outline has at most this many edges.


def _distinct(points: Ints) -> Ints:
    """Return the distinct (point, 2) rows, sorted.

    Each row becomes one integer key, which is far quicker to sort than `np.unique` is on rows.
    """
    x, y = points.T
    lowest_y = y.min()
    y_span = np.ptp(y) + 1
    keys = np.sort(x * y_span + (y - lowest_y))
    is_first = np.r_[True, keys[1:] != keys[:-1]]
    x, y = np.divmod(keys[is_first], y_span)
    return np.column_stack([x, y + lowest_y])


def _rounded(coordinates: Floats) -> Ints:
    """Return the distinct vertices to which these (point, 2) lattice coordinates round."""
    return _distinct(np.rint(coordinates).astype(np.int64))


def _with_neighbours(coordinates: Floats) -> Ints:
    """Return the vertices of `_rounded`, together with the six neighbours of each."""
    return _distinct((_rounded(coordinates)[:, None] + _NEIGHBOURHOOD).reshape(-1, 2))


def _hexagonal_distance(coordinates: Floats | Ints) -> Floats:
    """Return each point's distance from the origin along the lattice's lines, in edge lengths."""
    along_axes = np.column_stack([coordinates, coordinates.sum(axis=1)])
    return np.asarray(np.abs(along_axes).max(axis=1))


def _vertex_budget(site_count: int) -> float:
    """Return how many vertices the finest level may have. A larger fleet gets fewer per site."""
    most = max(200 + 0.15 * site_count, 0.6 * site_count)
    return min(max(2.5 * site_count, 130), most)


@dataclass(frozen=True)
class Lattice:
    """The position and the sizes from which the automatic mesh is built, for any set of sites.

    The mesh is fine near the sites. Away from them it has levels, each with edges twice as long as
    the last. Every level is part of the finest lattice, so the triangles keep good angles for any
    layout, and adding a site leaves the mesh around the others as it was.

    Attributes:
        origin: The x and y, in km, of a vertex of every level. It is the centre of the outline.
        edge_km: The length of the finest edges.
        margin_km: How far the mesh extends beyond the sites, since the field's variance is inflated
            near its boundary.
    """

    origin: tuple[float, float]
    edge_km: float
    margin_km: float

    @classmethod
    def for_places(cls, places: Floats) -> "Lattice":
        """Return a lattice for (site, 2) places in km, as fine as the budget of vertices allows."""
        extent_km = _core.extent_km(places)
        centre = (places.min(axis=0) + places.max(axis=0)) / 2
        along_basis = (places - centre) @ np.linalg.inv(_BASIS)  # (site, 2), in km
        budget = _vertex_budget(len(places))
        edge_km = extent_km / max(_MIN_EDGES_ACROSS, _EDGES_PER_SITE_SPACING * len(places) ** 0.5)
        # The first test is a short cut: its vertices are among the second's, and quicker to count.
        while (
            len(_rounded(along_basis / edge_km)) > budget
            or len(_with_neighbours(along_basis / edge_km)) > budget
        ):
            edge_km *= _EDGE_GROWTH
        return cls((float(centre[0]), float(centre[1])), edge_km, _MARGIN_EXTENTS * extent_km)

    def mesh(self, places: Floats) -> Mesh:
        """Return the mesh that is finest around these (site, 2) places, in km."""
        from scipy.spatial import Delaunay

        # Lengths and coordinates are in edges of the finest level, unless a comment says otherwise.
        sites = (places - self.origin) @ np.linalg.inv(_BASIS) / self.edge_km

        # The outline is a regular hexagon of the coarsest level, so that it has no thin triangles.
        radius = _hexagonal_distance(sites).max() + self.margin_km / self.edge_km
        coarsest_level = max(1, int(np.ceil(np.log2(radius / _MAX_OUTLINE_EDGES))))
        coarsest_edge = 2**coarsest_level
        side = int(np.ceil(radius / coarsest_edge))  # of the hexagon, in coarsest edges
        coarse_grid = np.mgrid[-side : side + 1, -side : side + 1].reshape(2, -1).T
        levels = [coarse_grid * coarsest_edge]

        # Each level reaches one of its edges beyond the finer one, so the sizes change gradually.
        to_cover = sites  # in edges of the present level
        for level in range(coarsest_level):
            level_vertices = _with_neighbours(to_cover)
            levels.append(level_vertices * 2**level)
            to_cover = level_vertices / 2
        vertices = _distinct(np.vstack(levels))
        vertices = vertices[_hexagonal_distance(vertices) <= side * coarsest_edge]

        # Rounding errors can give triangles with no area along the outline. The cross product of
        # two sides finds them exactly, since the coordinates are whole numbers.
        triangles = Delaunay(vertices @ _BASIS).simplices
        first_side = vertices[triangles[:, 1]] - vertices[triangles[:, 0]]
        second_side = vertices[triangles[:, 2]] - vertices[triangles[:, 0]]
        has_area = first_side[:, 0] * second_side[:, 1] != first_side[:, 1] * second_side[:, 0]
        return Mesh(vertices @ _BASIS * self.edge_km + self.origin, triangles[has_area])
