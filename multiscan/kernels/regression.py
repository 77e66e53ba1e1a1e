"""Least squares on a few columns, and the z of an interval that is fitted jointly with them."""

from typing import Any

import numpy as np

from multiscan.kernels.compiling import VECTORISE, inner, row_kernel

# A column that keeps less of its squared length than this is spanned by those before it.
_INDEPENDENT = 1e-13
# The same for an interval, whose length comes from differences of prefix sums.
_DISTINCT = 1e-7
# The rows of a joint table. Those from _BASIS on hold the prefix sums for each column.
_SUMS, _MASS, _EDGE, _BASIS = range(4)
_MOST_SWEEPS = 12


@inner(fastmath=VECTORISE)
def _dot(first: Any, second: Any, weights: Any) -> float:
    total = 0.0
    if len(weights):
        for i in range(len(first)):
            total += first[i] * second[i] * weights[i]
    else:
        for i in range(len(first)):
            total += first[i] * second[i]
    return total


@inner(fastmath=VECTORISE)
def _project_out(vector: Any, unit: Any, weights: Any) -> float:
    share = _dot(vector, unit, weights)
    for i in range(len(vector)):
        vector[i] -= share * unit[i]
    return share


@inner(fastmath=VECTORISE)
def _orthonormalise(columns: Any, size: int, target: Any, weights: Any) -> int:
    """Modified Gram-Schmidt on ``size`` points, leaving the residual in ``target``. The rank."""
    rank = 0
    for k in range(len(columns)):
        column, removed = columns[k, :size], 0.0
        for j in range(k):
            share = _project_out(column, columns[j, :size], weights)
            removed += share * share
        left = _dot(column, column, weights)
        scale = 1 / np.sqrt(left) if left > _INDEPENDENT * (left + removed) else 0.0
        for i in range(size):
            column[i] *= scale
        _project_out(target, column, weights)
        rank += scale > 0
    return rank


@row_kernel(2)
def least_squares(values: Any, weights: Any, design: Any, curve: Any, rank: Any) -> None:
    """Fit ``design`` (column, point) to the values that are not NaN; write it at every point."""
    used, residual = np.empty(len(values)), np.empty(len(values))
    for i in range(len(values)):
        missing = not np.isfinite(values[i])
        used[i] = 0.0 if missing else weights[i] if len(weights) else 1.0
        residual[i] = curve[i] = 0.0 if missing else values[i]
    rank[0] = _orthonormalise(design.copy(), len(values), residual, used)
    for i in range(len(values)):
        curve[i] -= residual[i]


@inner(fastmath=VECTORISE)
def _filter(row: Any, own: Any, previous: Any, n: int) -> None:
    for i in range(n - 1, 0, -1):
        row[i] = own[i] * row[i] - previous[i] * row[i - 1]
    row[0] *= own[0]


@inner()
def _sum_transposed(row: Any, own: Any, previous: Any, n: int, scale: float) -> None:
    running, row[n] = 0.0, 0.0
    for i in range(n):
        term = own[i] * row[i] - previous[i + 1] * row[i + 1]
        row[i] = running
        running += term * scale
    row[n] = running


@row_kernel()
def joint_table(
    values: Any, weights: Any, design: Any, correlation: float, sigma: float, table: Any
) -> None:
    """Write what gives any interval's generalised least-squares z in a few subtractions.

    The noise is AR(1) with this ``correlation``, and a ``sigma`` of NaN is estimated. Whitening is
    then ``own[i] * x[i] - previous[i] * x[i - 1]``. ``table`` is (3 + column, packed position).
    """
    own, previous = np.zeros(len(values) + 1), np.zeros(len(values) + 1)
    n, last, last_root, step = 0, 0, 0.0, 1 / np.sqrt(1 - correlation * correlation)
    for i in range(len(values)):
        if np.isfinite(values[i]):
            root = np.sqrt(weights[i]) if len(weights) else 1.0
            link, scale = correlation, step
            if n == 0 or i - last > 1:
                link = correlation ** float(i - last) if n else 0.0
                scale = 1 / np.sqrt(1 - link * link)
            own[n], previous[n] = root * scale, last_root * link * scale
            table[_SUMS, n], table[_MASS, n], table[_EDGE, n] = values[i], 1.0, own[n] * previous[n]
            for k in range(len(design)):
                table[_BASIS + k, n] = design[k, i]
            n, last, last_root = n + 1, i, root
    table[_EDGE, n] = 0.0
    for k in range(len(table)):
        if k != _EDGE:
            _filter(table[k], own, previous, n)
    residual = table[_SUMS, :n]
    rank = _orthonormalise(table[_BASIS:], n, residual, own[:0])
    if np.isnan(sigma):
        sigma = np.sqrt(_dot(residual, residual, own[:0]) / max(n - rank, 1))
    for k in range(len(table)):
        if k != _EDGE:
            _sum_transposed(table[k], own, previous, n, 1 / sigma if k == _SUMS else 1.0)


@inner(fastmath={"contract"})
def _fill_z(out: Any, table: Any, fixed: int, first: int) -> None:
    """The z of the intervals between ``fixed`` and each position from ``first`` on."""
    sign = 1.0 if first > fixed else -1.0
    out[:] = 0.0
    for k in range(_BASIS, len(table)):
        row, anchor = table[k, first:], table[k, fixed]
        for i in range(len(out)):
            out[i] += (row[i] - anchor) * (row[i] - anchor)
    sums, mass, edge = table[_SUMS, first:], table[_MASS, first:], table[_EDGE, first:]
    base, base_mass, base_edge = table[_SUMS, fixed], table[_MASS, fixed], table[_EDGE, fixed]
    for i in range(len(out)):
        whole = sign * (mass[i] - base_mass) + edge[i] + base_edge
        left = whole - out[i]
        out[i] = sign * (sums[i] - base) / np.sqrt(left) if left > _DISTINCT * whole else 0.0


@row_kernel()
def joint_z(table: Any, n: int, starts: Any, stops: Any, out: Any) -> None:
    """The z of the given packed intervals, or NaN for one that is empty or not in the series."""
    for i in range(len(out)):
        out[i] = np.nan
        if 0 <= starts[i] < stops[i] <= n:
            _fill_z(out[i : i + 1], table, starts[i], stops[i])


@inner()
def _best_end(
    table: Any, fixed: int, first: int, last: int, side: float, penalties: Any, buffer: Any
) -> tuple[float, int]:
    out = buffer[: last - first + 1]
    _fill_z(out, table, fixed, first)
    best, end = -np.inf, first
    for i in range(len(out)):
        score = (max(side * out[i], 0.0) if side else abs(out[i])) - penalties[
            abs(first + i - fixed)
        ]
        if score > best:
            best, end = score, first + i
    return best, end


@row_kernel()
def climb(
    table: Any, n: int, limits: Any, side: float, penalties: Any, guesses: Any, best: Any
) -> None:
    """Maximise the joint z less ``penalties[length]``, moving one end at a time from each guess.

    A guess is a start (0 and up), or a stop (negated) from which to seek a start. ``limits`` are
    the least and greatest length. ``best`` is the start and stop, and stays -1 if there is none.
    """
    shortest, longest = limits[0], limits[1]
    buffer, top = np.empty(n + 1), -np.inf
    # Each end that has been climbed from: going on from it would only repeat that path.
    seen = np.zeros((2, n + 1), np.bool_)
    best[0], best[1] = -1, -1
    for guess in guesses:
        fixed, is_start = abs(guess), guess >= 0
        for _ in range(_MOST_SWEEPS):
            first = fixed + shortest if is_start else max(fixed - longest, 0)
            last = min(fixed + longest, n) if is_start else fixed - shortest
            if fixed > n or first > last or seen[int(is_start), fixed]:
                break
            seen[int(is_start), fixed] = True
            score, end = _best_end(table, fixed, first, last, side, penalties, buffer)
            if score > top:
                top, best[0], best[1] = score, min(fixed, end), max(fixed, end)
            fixed, is_start = end, not is_start
