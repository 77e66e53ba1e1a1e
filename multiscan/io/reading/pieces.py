"""Series that may be pieces of one: those with like names, or of which one follows another."""

import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import comb

from multiscan.data.arrays import Bools
from multiscan.data.axis import is_time
from multiscan.data.wording import listed, quoted
from multiscan.io.reading.places import Places
from multiscan.io.reading.request import Request

_FEWEST_POINTS = 3
# A grid's dimension of versions is no longer than this, and so many cells along any other are read.
_FEW = 16


def outline(name: object) -> str:
    """A name without what a spreadsheet or a typist may change: zeros, case and spaces."""
    plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(". ")
    return re.sub(r"(?<![\d.])0+(?=\d)|\.0+$|\s", "", plain)


def warn_of_like_names(names: pd.Index, where: str, request: Request) -> None:
    """Warn of distinct names that have one outline."""
    outlines = pd.Index(list(map(outline, names)), dtype=object)
    if outlines.has_duplicates:
        alike = list(names[outlines == outlines[outlines.duplicated()][0]])
        request.warn(
            f"In {where}, {listed(alike)} are separate series, but may be one. If so, give them "
            "one name."
        )


def _warn_of_handover(names: pd.Index, spans: Any, request: Request) -> None:
    """Warn if one series ends about where another begins, and the two span most of the axis.

    ``spans`` has three rows: each series' first position, its last, and its number of values.
    """
    first, last, size = spans[:, (used := spans[2] >= _FEWEST_POINTS)]
    names, order, length = names[used], np.argsort(first), spans[1].max() + 1
    after = order[np.minimum(np.searchsorted(first[order], last, "right"), len(first) - 1)]
    is_next = (first[after] > last) & (first[after] - last <= 1 + length / 5)
    # Among sparse series, some pair keeps apart by chance.
    is_full = last - first < size
    is_next &= (is_full & is_full[after]) | (comb(size + size[after], size) > 25 * len(used) ** 2)
    if (pairs := np.flatnonzero(is_next & (last[after] - first >= length / 2))).size:
        one, other = (quoted(names[k]) for k in (pairs[0], after[pairs[0]]))
        request.warn(
            f"The series {one} and {other}{f' of {names.name!r}' * bool(names.name)} never "
            "overlap, and may be one series, which is now tested in pieces. If so, join them "
            "first: an event across the join may be missed."
        )


def _check_rows(names: pd.Index, is_present: Bools, request: Request) -> None:
    """The same for series on one axis, given where each has a value."""
    if not is_present[:, [0, -1]].all():
        size = is_present.sum(axis=1)
        first, after = is_present.argmax(axis=1), is_present[:, ::-1].argmax(axis=1)
        _warn_of_handover(names, np.array([first, is_present.shape[1] - 1 - after, size]), request)


def check_table(data: xr.DataArray, places: Places, labels: Any, request: Request) -> None:
    """The same for a table's series, which may each have times of their own."""
    if places.grid is not None or places.names is None:
        is_present = ~np.isnan(data.values if data.ndim == 2 else data.values[:, 0])
        _check_rows(data.get_index(data.dims[0]), is_present, request)
    elif labels is not None and (is_time(labels) or labels.dtype.kind in "iuf"):
        rows = pd.Series(labels.factorize(sort=True)[0]).groupby(places.series)
        _warn_of_handover(places.names, rows.agg(["min", "max", "size"]).to_numpy().T, request)


def check_grid(data: xr.DataArray, dim: Hashable, request: Request) -> None:
    """Both checks along each other dimension, such as ERA5's versions, from a few cells."""
    middles = {x: slice(max(n - _FEW, 0) // 2, (n + _FEW) // 2) for x, n in data.sizes.items()}
    is_present = data.isel(middles | {dim: slice(None)}).notnull().variable
    for name in (x for x in data.dims if x != dim and x not in request.space and data.size):
        labels, others = data.get_index(name).rename(name), set(data.dims) - {dim, name}
        if labels.dtype.kind in "OU":
            warn_of_like_names(labels.unique(), quoted(name), request)
        if 1 < len(labels) <= _FEW and labels.dtype.kind != "f":
            along = is_present.any(others).transpose(name, dim)
            at_first, at_last = along[:, [0, -1]].compute(scheduler="synchronous").values.T
            if (at_first > at_last).any() and (at_last > at_first).any():
                _check_rows(labels, along.compute(scheduler="synchronous").values, request)
