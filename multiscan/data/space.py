"""The coordinates that place a map's cells."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from multiscan.data.axis import is_time
from multiscan.data.missing import without_missing
from multiscan.data.wording import counted, warn

_NAMES = {"latitude": ("lat", "latitude"), "longitude": ("lon", "long", "lng", "longitude")}
_UNITS = {
    "latitude": ("degreesnorth", "degreenorth", "degreesn", "degreen"),
    "longitude": ("degreeseast", "degreeeast", "degreese", "degreee"),
}


def role_of(name: Hashable, attrs: dict[Any, Any]) -> str | None:
    """Whether a coordinate is a "latitude" or a "longitude", by its CF attrs or else its name."""
    units = str(attrs.get("units", "")).lower().replace("_", "").replace(" ", "")
    for role in _NAMES:
        if units in _UNITS[role] or attrs.get("standard_name") in (role, f"grid_{role}"):
            return role
    words = set(re.findall("[a-z]+", str(name).lower()))
    return next((role for role, names in _NAMES.items() if words.intersection(names)), None)


@dataclass(frozen=True)
class Space:
    """The two coordinates that place the cells."""

    names: tuple[Hashable, Hashable]
    #: The dimensions along which they lie, in the data's order.
    dims: tuple[Hashable, ...]
    #: Which of the two is the latitude, or None in a plane.
    latitude: int | None
    #: Whether each is in radians.
    radians: tuple[bool, ...] = (False, False)

    @property
    def geometry(self) -> str:
        """The result's attr of that name."""
        return "plane" if self.latitude is None else "sphere"

    @classmethod
    def of(cls, data: xr.DataArray, space: Any) -> Self:
        """Check the argument ``space``."""
        if not isinstance(space, tuple | list) or len(space) != 2 or space[0] == space[1]:
            raise ValueError(
                f'space={space!r} does not name two coordinates. Give a pair, as in ("lat", "lon").'
            )
        for name in space:
            if name not in data.coords and name not in data.dims:
                raise ValueError(
                    f"space names {name!r}, which the data lacks. Use two of "
                    f"{tuple(dict.fromkeys([*data.coords, *data.dims]))}, or add it with "
                    "assign_coords."
                )
            if data[name].dtype.kind not in "iuf":
                raise TypeError(
                    f"The coordinate {name!r} holds {data[name].dtype}, not positions. "
                    "Give two coordinates of numbers as space."
                )
        dims = tuple(dim for dim in data.dims if any(dim in data[name].dims for name in space))
        if not dims:
            raise ValueError(
                f"{space[0]!r} and {space[1]!r} are single numbers, so the data has one place. "
                "Use find_events for one series."
            )
        # A dimension without a coordinate numbers its cells, whatever its name.
        if not all(name in data.coords for name in space):
            return cls(tuple(space), dims, None)
        pair = [data[name] for name in space]
        radians = tuple(map(_is_in_radians, pair))
        latitude = _by_roles(pair)
        if latitude is None and (all(radians) or _are_like_degrees(pair)):
            latitude = _by_stems(pair)
        if latitude is None and all(radians):
            is_second = pair[0].chunks is None and abs(pair[0]).max() > np.pi / 2 + 1e-6
            latitude = int(is_second or str(space[1]).lower() in ("y", "phi"))
        return cls(tuple(space), dims, latitude, radians)

    def positions(self, data: xr.DataArray) -> list[Any]:
        """Each coordinate at every cell, along ``dims``. A lazy one stays lazy."""
        sizes = {dim: data.sizes[dim] for dim in self.dims}
        pair = (without_missing(data[name]).variable for name in self.names)
        return [x.to_base_variable().set_dims(sizes).data for x in pair]

    def warn_of_doubts(self, data: xr.DataArray) -> None:
        """Tell of a geometry that may be wrong, and of positions that are missing or false."""
        pair, names = [data[name] for name in self.names], "{!r} and {!r}".format(*self.names)
        is_guess = self.latitude is not None and _by_roles(pair) is None
        if is_guess and not (all(self.radians) and _by_stems(pair) is not None):
            warn(
                f"{names} are taken as angles on the sphere, and {pair[self.latitude or 0].name!r} "
                "as the latitude. To confirm that, name them lat and lon; for a plane, x and y."
            )
        first, second = self.positions(data)
        if not all(isinstance(x, np.ndarray) for x in (first, second)):
            return
        is_placed, is_zero = np.isfinite(first) & np.isfinite(second), (first == 0) & (second == 0)
        rest = [x[is_placed & ~is_zero] for x in (first, second)]
        if not rest[0].size:
            return
        # Positions in a plane mostly lie about their origin, or else are far larger than degrees.
        is_apart = any(abs(x).min() > np.ptp(x) / 2 for x in rest) and all(x.min() for x in rest)
        is_global = any(x.min() < -90 or 180 < np.ptp(x) <= 360 for x in rest)
        is_marked = any(str(x.attrs.get("units")).lower().startswith("deg") for x in pair)
        is_float = all(x.dtype.kind == "f" for x in pair)
        is_odd = is_marked or (is_float and (is_apart or is_global))
        if self.latitude is None and is_odd and _are_like_degrees(pair):
            warn(
                f"{names} are taken as positions in a plane, but look like degrees. If they are, "
                "name them lat and lon, which puts them on the sphere."
            )
        if is_zero.sum() > 1 and (is_apart or self.latitude is not None):
            warn(
                f"{is_zero.sum():,} sites are at 0, 0, which often stands for an unknown position, "
                "and may form a false region. If so, make those positions missing."
            )
        if data.chunks is None and not is_placed.all():
            lost = data.notnull().any(set(data.dims) - set(self.dims)).values & ~is_placed
            if lost.any():
                warn(f"Regions leave out {counted(lost.sum(), 'site')} with data and no position.")


def with_steady_positions(data: xr.DataArray, space: Any, dim: Hashable | None) -> xr.DataArray:
    """The data without the copies of its positions that some models write at every time."""
    dated = [x for x in data.dims if x in data.indexes and is_time(data.indexes[x])]
    times = [dim] if dim else [*dated, *(x for x in data.dims if str(x).lower() == "time")]
    for name in space if isinstance(space, tuple | list) else ():
        position = data.coords.get(name)
        if position is not None and position.dtype.kind in "iuf" and position.ndim > 1:
            for time in set(times[:1]) & set(position.dims):
                steady = xr.apply_ufunc(
                    _steady,
                    position.variable
                    if position.chunks is None
                    else position.variable.chunk({time: -1}),
                    input_core_dims=[[time]],
                    kwargs={"name": name, "dim": time},
                    dask="parallelized",
                    output_dtypes=[position.dtype],
                    keep_attrs=True,
                )
                data = data.assign_coords({name: steady})
    return data


def _steady(values: Any, name: Hashable, dim: Hashable) -> Any:
    least, most = (f.reduce(values, axis=-1) for f in (np.fmin, np.fmax))
    if (least < most).any():
        raise ValueError(
            f"The positions {name!r} vary along dim={dim!r}. Give the dimension of time as dim, "
            "and sites that stay in one place."
        )
    return least


def _is_in_radians(position: xr.DataArray) -> bool:
    # A satellite's scan angles are positions in its image.
    is_projected = str(position.attrs.get("standard_name")).startswith("projection")
    return str(position.attrs.get("units")).lower().startswith("rad") and not is_projected


def _by_roles(pair: list[xr.DataArray]) -> int | None:
    roles = [role_of(x.name, x.attrs) for x in pair]
    return roles.index("latitude") if set(roles) == set(_NAMES) else None


def _by_stems(pair: list[xr.DataArray]) -> int | None:
    """Which is the latitude, if the names differ only as XLAT and XLONG do."""
    names = [str(x.name).lower() for x in pair]
    for k in 0, 1:
        stem = re.sub("lat(itude)?", "@", names[k], count=1)
        if stem == re.sub("lon(gitude|g)?|lng", "@", names[1 - k], count=1):
            return k if pair[k].chunks or not abs(pair[k]).max() > 90 else None
    return None


def _are_like_degrees(pair: list[xr.DataArray]) -> bool:
    """Whether nothing in their units or their sizes says otherwise."""
    if not all(str(x.attrs.get("units", "deg")).lower().startswith("deg") for x in pair):
        return False
    sizes = sorted(0.0 if x.chunks or not x.size else float(abs(x).max()) for x in pair)
    return sizes[0] <= 90 and sizes[1] <= 360
