"""The regions of one map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from multiscan.data.arrays import Bools, Floats
from multiscan.data.space import Space
from multiscan.plot._arguments import check_result, one_series
from multiscan.plot._canvas import (
    PALE,
    PALETTE,
    axis_label,
    get_axes,
    overall_verdict,
    set_heading,
    span_text,
    titled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPACITY = 0.65
_KEY_ROWS = 16
_OF_THE_MAP = ("n_events", "truncated", "overall_pvalue", "flag")


def regions(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each region's cells, with a key that gives its dates, effect and p-value.

    Parameters
    ----------
    result
        From :func:`~multiscan.find_regions`, for one map. If lazy, it is computed.
    ax
        The Axes to draw on, which may be Cartopy's. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_result("result", result, xr.Dataset, "regions")
    if "event" not in result.dims:
        along = [name for name in result.data_vars if name not in _OF_THE_MAP]
        result = result.assign({name: result[name].expand_dims("event") for name in along})
    names = {str(name): name for name in (*result.dims, *result.coords)}
    space = Space.of(result["member"], [names.get(name, name) for name in result.attrs["space"]])
    result = one_series("result", result, ("event", *space.dims)).compute()
    for name in (name for name, radians in zip(space.names, space.radians, strict=True) if radians):
        degrees = (result[name] * 180 / np.pi).assign_attrs(units="degrees")
        result = result.assign_coords({name: degrees})
        result[f"centre_{name}"] = np.degrees(result[f"centre_{name}"])
    # Longitude runs across. In a plane, so does a coordinate named x, or else the first.
    flipped = space.latitude == 0 or (space.latitude is None and space.names[1] == "x")
    x, y = (result[name] for name in space.names[:: -1 if flipped else 1])
    found = np.flatnonzero(result["pvalue"].notnull().values)
    is_new, ax = ax is None, get_axes(ax, 7 + 4 * -(-len(found) // _KEY_ROWS), 4.2)
    if is_new:
        # The usual layout cuts off the key beside Axes of a fixed aspect.
        ax.figure.set_layout_engine("compressed")  # type: ignore[union-attr]
    projected = hasattr(ax, "projection") and space.latitude is not None
    placing = {"transform": _degrees()} if projected else {}
    sheet = _Sheet(ax, x, y, space, placing)

    from matplotlib.patches import Patch

    key = []
    for rank, k in enumerate(found):
        event, colour = result.isel(event=k), PALETTE[1:][rank % len(PALETTE[1:])]
        # The strongest lies on top.
        sheet.fill(event["member"] == 1, colour, 2 - rank / len(found))
        ax.text(
            sheet.across(float(event[f"centre_{x.name}"])), float(event[f"centre_{y.name}"]),
            str(rank + 1), ha="center", va="center", fontsize="small", fontweight="bold", **placing,
        )  # fmt: skip
        key.append(Patch(color=colour, alpha=_OPACITY, label=f"{rank + 1}: {_caption(event)}"))
    if key:
        ax.legend(
            handles=key, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False,
            fontsize="small", borderaxespad=0, ncols=-(-len(key) // _KEY_ROWS), handlelength=1,
        )  # fmt: skip
    if not projected:
        ax.set(xlabel=axis_label(x.name, x.attrs), ylabel=axis_label(y.name, y.attrs))
        middle = 0.0 if space.latitude is None else float(y.min() + y.max()) / 2
        ax.set_aspect(1 / max(np.cos(np.radians(middle)), 0.2))
    set_heading(ax, titled(result, overall_verdict(result, len(found), "region")))
    return ax


class _Sheet:
    """Draws cells: as tiles on a rectangular grid, and as dots otherwise."""

    def __init__(
        self, ax: "Axes", x: xr.DataArray, y: xr.DataArray, space: Space, placing: dict[str, Any]
    ) -> None:
        self._ax, self._placing = ax, placing
        self._west = None if space.latitude is None else _western_edge(x.values)
        self._tiled = x.ndim == y.ndim == 1 and x.dims != y.dims and min(x.size, y.size) > 1
        self._dims = (*y.dims, *x.dims) if self._tiled else space.dims
        if self._tiled:
            self._x, self._y = self.across(x.values), y.values
            # Nothing shows, but the limits become the grid's.
            self._tile(np.zeros((y.size, x.size), np.bool_), PALE, 0)
        else:
            x, y = (each.transpose(*self._dims) for each in xr.broadcast(x, y))
            self._x, self._y = self.across(x.values), y.values
            self._dot_area = float(np.clip(20_000 / max(x.size, 1), 1, 30))
            ax.scatter(self._x, self._y, self._dot_area / 2, PALE, linewidths=0, **placing)

    def across(self, x: Any) -> Any:
        """Positions on the horizontal axis, on which longitudes do not jump."""
        return x if self._west is None else np.where(x < self._west, x + 360.0, x)

    def fill(self, member: xr.DataArray, colour: str, layer: float) -> None:
        """Colour some cells."""
        inside = member.transpose(*self._dims).values
        if self._tiled:
            self._tile(inside, colour, layer)
        else:
            self._ax.scatter(
                self._x[inside], self._y[inside], self._dot_area, colour, linewidths=0,
                alpha=_OPACITY, zorder=layer, **self._placing,
            )  # fmt: skip

    def _tile(self, inside: Bools, colour: str, layer: float) -> None:
        from matplotlib.colors import ListedColormap

        rows, columns = np.argsort(self._y), np.argsort(self._x)
        tiles = np.ma.masked_equal(inside[np.ix_(rows, columns)] * 1, 0)
        self._ax.pcolormesh(
            self._x[columns], self._y[rows], tiles,
            cmap=ListedColormap([colour]), alpha=_OPACITY, shading="nearest", zorder=layer,
            rasterized=True, **self._placing,
        )  # fmt: skip


def _western_edge(longitudes: Floats) -> float | None:
    """Where the cells begin, if their numbering cuts their part of the globe in two."""
    distinct = np.unique(longitudes[~np.isnan(longitudes)]).astype(np.float64)
    gaps = np.diff(distinct)
    if not len(gaps) or gaps.max() < 2 * max(360 - np.ptp(distinct), 45):
        return None
    return float(distinct[gaps.argmax()] + gaps.max() / 2)


def _degrees() -> Any:
    from cartopy.crs import PlateCarree

    return PlateCarree()


def _caption(event: xr.Dataset) -> str:
    parts = [f"{float(event['effect']):+.3g}", f"p = {float(event['pvalue']):.2g}"]
    if "first" in event:
        parts.insert(0, span_text(event))
    return ", ".join(parts)
