"""Array types, and the slabs that keep a batch's working memory small."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from multiscan.kernels.types import Bools, Floats, Ints

__all__ = [
    "NOTHING",
    "Bools",
    "Floats",
    "Ints",
    "groups",
    "log_sum",
    "slab_rows",
    "slabs",
    "some_rows",
    "with_rows",
]

T = TypeVar("T")

#: Stands for an array that is not needed, such as weights that are all the same.
NOTHING = np.empty((1, 0))

_SLAB_POINTS = 2**19
# Just enough rows for a gufunc to release the GIL, where they take little memory.
_GUFUNC_ROWS, _GUFUNC_LONGEST = 512, 4096


def slab_rows(n: int) -> int:
    """How many series of ``n`` points to work on at once."""
    return max(_SLAB_POINTS // max(n, 32), _GUFUNC_ROWS if n <= _GUFUNC_LONGEST else 1)


def slabs(n_rows: int, n: int) -> Iterator[slice]:
    """Cut ``n_rows`` series of ``n`` points into even slabs, with no small one left over."""
    count = max(n_rows // slab_rows(n), min(n_rows, 1))
    return (slice(n_rows * k // count, n_rows * (k + 1) // count) for k in range(count))


def groups(keys: NDArray[Any]) -> list[tuple[tuple[Any, ...], Ints]]:
    """Each distinct row of ``keys``, with the places where it stands."""
    order = np.lexsort(keys.T)
    changes = np.flatnonzero(np.any(keys[order[1:]] != keys[order[:-1]], axis=1)) + 1
    return [(tuple(keys[rows[0]].tolist()), rows) for rows in np.split(order, changes) if len(rows)]


def log_sum(logs: Floats, axis: int | tuple[int, ...], keepdims: bool = False) -> Floats:
    """The log of a sum, from the logs of its terms. Twice as fast as SciPy's."""
    top = logs.max(axis=axis, keepdims=True)
    total = top + np.log(np.exp(np.maximum(logs - top, -60)).sum(axis=axis, keepdims=True))
    return np.asarray(total if keepdims else total.squeeze(axis))


def with_rows(whole: T | None, n_rows: int, rows: Ints, part: T, only: Bools | None = None) -> T:
    """A record of arrays, with the series of ``part`` in place of some of its ``n_rows``.

    ``only`` picks among the ``rows``. An array may have one row for all series, and what is not an
    array is the same in both. Without a ``whole``, the other rows are left to be filled.
    """
    only = np.ones(len(rows), np.bool_) if only is None else only
    if only.sum() in (0, n_rows):
        return part if only.any() or whole is None else whole

    def merge(old: Any, new: Any) -> Any:
        if is_dataclass(new) and not isinstance(new, type):
            names = (each.name for each in fields(new))
            return replace(new, **{x: merge(getattr(old, x, None), getattr(new, x)) for x in names})
        if isinstance(new, Mapping):
            return {name: merge((old or {}).get(name), x) for name, x in new.items()}
        if not isinstance(new, np.ndarray):
            return new if old is None else old
        old = new[:1] if old is None else old
        if old.size:
            shape = np.broadcast_shapes(old.shape[1:], new.shape[1:])
            old = np.broadcast_to(old, (n_rows, *shape)).astype(np.result_type(old, new))
            old[rows[only]] = new[only] if len(new) == len(rows) else new
        return old

    return merge(whole, part)  # type: ignore[no-any-return]


def some_rows(record: T, kept: Ints) -> T:
    """A record of arrays, with only its series at the ascending places that are ``kept``."""
    found: Any = record
    if is_dataclass(found) and not isinstance(found, type):
        found = replace(
            found, **{x.name: some_rows(getattr(found, x.name), kept) for x in fields(found)}
        )
    elif isinstance(found, Mapping):
        found = {name: some_rows(x, kept) for name, x in found.items()}
    elif isinstance(found, np.ndarray) and len(found) > max(len(kept), 1):
        found = found[kept]
    return found  # type: ignore[no-any-return]
