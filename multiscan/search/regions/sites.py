"""Where the cells are: their coordinates, checked, and the distances between them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from multiscan.data.arrays import Floats, Ints
from multiscan.data.space import Space

#: The mean radius of the Earth.
EARTH_RADIUS_KM = 6371.0088

# Distances that differ by less than this share of the coordinates' size are one distance.
_SAME = 1e-12


@dataclass(frozen=True)
class Sites:
    """Cells in an order that depends on their places alone, and not on how they are stored."""

    #: Where each stands among the data's flattened cells.
    index: Ints
    #: (3, cell): on the unit sphere, or in a plane.
    points: Floats
    #: Rises along the cells, and by no more than the distance between two of them.
    key: Floats
    #: (2, cell): the user's coordinates.
    labels: Floats
    #: Distances this close are equal, as far as the coordinates can tell.
    tolerance: float
    on_sphere: bool

    @classmethod
    def of(cls, space: Space, first: Any, second: Any) -> Self:
        """Check the values of the two coordinates."""
        labels = np.array([np.ravel(first), np.ravel(second)], dtype=np.float64)
        # A cell with no position is a gap.
        placed = np.flatnonzero(np.isfinite(labels).all(axis=0))
        if labels.size and not len(placed):
            raise ValueError(f"{space.names} are missing everywhere. Give the sites positions.")
        labels = labels[:, placed]
        floats = [x.dtype for x in (first, second) if x.dtype.kind == "f"]
        rounding = max([_SAME, *(2 * float(np.finfo(kind).eps) for kind in floats)])
        if space.latitude is None:
            index = np.lexsort(labels[::-1])
            points = np.vstack([labels[:, index], np.zeros(len(index))])
            tolerance = _tolerance(points, np.abs(labels).max(initial=0) or 1, rounding)
            return cls(placed[index], points, points[0], labels[:, index], tolerance, False)
        degrees = np.where(np.array(space.radians)[:, None], np.degrees(labels), labels)
        lat, lon = degrees[space.latitude], degrees[1 - space.latitude]
        # A pole in radians may round to just past 90 degrees.
        _check_range(space.names[space.latitude], lat.round(4), -90, 90)
        _check_range(space.names[1 - space.latitude], lon, -360, 540)
        # A longitude that rounding has put just below 0 must not sort last.
        index = np.lexsort([(lon + 360 * rounding) % 360, lat])
        lat, lon = np.radians(lat[index]), np.radians(lon[index] % 360)
        points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        tolerance = _tolerance(points, 2 * np.pi, rounding)
        return cls(placed[index], points, lat * 2 / np.pi, labels[:, index], tolerance, True)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, cells: Any) -> Self:
        """Some of the cells, in their order."""
        return replace(
            self,
            index=self.index[cells],
            points=np.ascontiguousarray(self.points[:, cells]),
            key=self.key[cells],
            labels=self.labels[:, cells],
        )

    def chord(self, radius: float | None) -> float:
        """The straight distance between points that are ``radius`` apart, with its tolerance."""
        if radius is None or (self.on_sphere and radius >= np.pi * EARTH_RADIUS_KM):
            return np.inf
        straight = 2 * np.sin(radius / EARTH_RADIUS_KM / 2) if self.on_sphere else radius
        return float(straight + self.tolerance)

    def nearest(self, centre: int, count: int) -> Ints:
        """The ``count`` cells nearest to one, and all that are as near as the last of them."""
        distance = np.linalg.norm(self.points - self.points[:, [centre]], axis=0)
        return np.flatnonzero(distance <= np.sort(distance)[:count][-1] + self.tolerance)

    def most_within(self, radius: float | None) -> int:
        """No cell has more cells within ``radius``. The bound is up to three times too high."""
        reach = self.chord(radius)
        if reach == np.inf or not len(self):
            return len(self)
        # One cell stands for each cube, whose diagonal is under 0.7 of the reach.
        cubes = np.unique(self.points // (0.4 * reach), axis=1, return_index=True)[1]
        tree = KDTree(self.points.T)
        return int(tree.query_ball_point(tree.data[cubes], 1.7 * reach, return_length=True).max())

    def radius(self, centre: int, cells: NDArray[np.int32]) -> float:
        """The distance to the farthest of ``cells``: in km along the sphere, or in the plane."""
        chord = np.linalg.norm(self.points[:, cells] - self.points[:, [centre]], axis=0).max()
        if not self.on_sphere:
            return float(chord)
        return float(2 * EARTH_RADIUS_KM * np.arcsin(min(chord / 2, 1)))


def _tolerance(points: Floats, size: float, rounding: float) -> float:
    """The rounding of coordinates of this ``size``, unless it would run all distances together."""
    usual_gap = np.ptp(points, axis=1).max() / points.shape[1] if points.size else 0.0
    return float(np.clip(usual_gap / 20, _SAME * size, rounding * size))


def _check_range(name: Hashable, degrees: Floats, low: float, high: float) -> None:
    outside = degrees[(degrees < low) | (degrees > high)]
    if len(outside):
        raise ValueError(
            f"{name!r} is taken as degrees, but {outside[0]:g} is outside {low} to {high}. Check "
            "for swapped coordinates and codes for missing values. For positions in a plane, "
            'rename the coordinates, as to "x" and "y".'
        )
