"""Orthogonal matching pursuit of trapezoids beside a trend, in a short weighted series."""

import numpy as np

from multiscan.constants import CURVE_REACH, LINE_PENALTY, SHAPE_PENALTY, STEP_PENALTY
from multiscan.kernels.compiling import REORDER, inner, row_kernel
from multiscan.kernels.types import Floats, Ints

# Each parameter needs this many points.
_POINTS_EACH = 3
_MOST_SHAPES = 8
# A column that keeps less of its sum of squares is spanned by those before it.
_INDEPENDENT = 1e-9


@inner(fastmath=REORDER)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner()
def _height(shape: Ints, i: int) -> float:
    start, stop, ramp = shape[0], shape[1], shape[2]
    return float((min(max(i - start + 1, 0), ramp) - min(max(i - stop + 1, 0), ramp)) / ramp)


@inner()
def _products(vector: Floats, roots: Floats, shapes: Ints, ramps: Floats, out: Floats) -> None:
    """Write a vector's product with each weighted shape: a trapezoid is four ramps."""
    n, total = len(vector), 0.0
    ramps[n:] = 0.0
    for i in range(n - 1, -1, -1):
        total += vector[i] * roots[i]
        ramps[i] = ramps[i + 1] + total
    for k in range(len(shapes)):
        start, stop, ramp = shapes[k, 0], shapes[k, 1], shapes[k, 2]
        out[k] = (ramps[start] - ramps[start + ramp] - ramps[stop] + ramps[stop + ramp]) / ramp


@inner(allocates=True)
def _squared_norms(weights: Floats, shapes: Ints) -> Floats:
    """Each shape's weighted sum of squares, from prefix sums of the weights' first moments."""
    moments, out = np.zeros((len(weights) + 2, 3)), np.empty(len(shapes))
    for i in range(len(weights) + 1):
        for power in range(3):
            weight = weights[i] * i**power if i < len(weights) else 0.0
            moments[i + 1, power] = moments[i, power] + weight
    for k in range(len(shapes)):
        start, stop, ramp = shapes[k, 0], shapes[k, 1], shapes[k, 2]
        out[k] = moments[stop, 0] - moments[start + ramp, 0]
        for first, foot in ((start, start - 1), (stop, stop + ramp - 1)):
            sums = moments[first + ramp, 2] - moments[first, 2]
            sums -= 2 * foot * (moments[first + ramp, 1] - moments[first, 1])
            out[k] += (
                sums + foot * foot * (moments[first + ramp, 0] - moments[first, 0])
            ) / ramp**2
    return out


@inner()
def _add(basis: Floats, triangle: Floats, k: int, left: Floats) -> float:
    """Make row ``k`` orthonormal to those before, and take it out of ``left``: return how much."""
    size = _dot(basis[k], basis[k])
    for j in range(k):
        triangle[j, k] = _dot(basis[j], basis[k])
        for i in range(len(left)):
            basis[k, i] -= triangle[j, k] * basis[j, i]
    norm = _dot(basis[k], basis[k])
    triangle[k, k] = np.sqrt(norm) if norm > _INDEPENDENT * size else np.inf
    along = _dot(basis[k], left) / triangle[k, k]
    for i in range(len(left)):
        basis[k, i] /= triangle[k, k]
        left[i] -= along * basis[k, i]
    return float(along)


@inner()
def _deviance(left: Floats, count: int, floor: float) -> float:
    """In the AR(1) noise that fits best, which does not alternate. The ends count in full."""
    squares = _dot(left, left) + floor
    slope = max(_dot(left[1:], left[:-1]) / squares, 0.0)
    return float(count * np.log(squares) + (count - 1) * np.log1p(-slope * slope))


@row_kernel(3)
def pursue(
    values: Floats,
    weights: Floats,
    design: Floats,
    trends: Ints,
    penalties: Floats,
    shapes: Ints,
    chosen: Ints,
    slopes: Floats,
    shifts: Floats,
) -> None:
    """Write the best of the rising ``trends``, its slopes, and the shifts that its shapes make.

    A trend of k takes the first k + 1 rows of the ``design``. The shifts are those from the
    commonest level that gain their penalty.
    """
    n, count, roots = len(values), int(np.sum(weights > 0)), np.sqrt(weights)
    chosen[0], slopes[:], shifts[:] = trends[0], 0.0, 0.0
    if not np.isfinite(_dot(values, roots)):
        return
    most = len(design) + _MOST_SHAPES
    basis, triangle, along = np.empty((most, n)), np.zeros((most, most)), np.empty(most)
    ramps, products, picked = np.empty(2 * n + 2), np.empty(len(shapes)), np.zeros(most, np.int64)
    spare = _squared_norms(weights, shapes)
    whole, detrended = spare.copy(), values * roots
    floor, best, n_columns = 1e-24 * _dot(detrended, detrended) + 1e-300, np.inf, 0
    n_known, has_shapes = 0, False
    for place in range(len(trends)):
        if place and (trends[place] + 2) * _POINTS_EACH > count:
            break
        for k in range(n_columns, trends[place] + 1):
            basis[k] = design[k] * roots
            along[k] = _add(basis, triangle, k, detrended)
        k = n_columns = trends[place] + 1
        # Where no shape has shown, a trend that explains little is not worth a search.
        bare = _deviance(detrended, count, floor) + penalties[place]
        if not has_shapes and bare > best + LINE_PENALTY / 2:
            continue
        for j in range(n_known, n_columns):
            _products(basis[j], roots, shapes, ramps, products)
            spare -= products**2
        n_known = n_columns
        left, norms, paid = detrended.copy(), spare.copy(), penalties[place]
        if trends[place] > 1:
            # A curve could stand in for a longer shape, or cancel it.
            norms *= shapes[:, 1] + shapes[:, 2] - shapes[:, 0] <= n * CURVE_REACH
        while True:
            variance = (_dot(left, left) + floor) / count
            deviance = _deviance(left, count, floor) + paid
            if deviance < best:
                best, chosen[0], slopes[:], shifts[:] = deviance, trends[place], 0.0, 0.0
                sizes = along[:k].copy()
                for j in range(k - 1, -1, -1):
                    sizes[j] = (along[j] - _dot(triangle[j, j + 1 : k], sizes[j + 1 :])) / triangle[
                        j, j
                    ]
                    if j < n_columns:
                        slopes[j] = sizes[j]
                    elif along[j] ** 2 > SHAPE_PENALTY * variance:
                        for i in range(n):
                            shifts[i] += sizes[j] * _height(shapes[picked[j]], i)
            if k == n_columns + _MOST_SHAPES or (k + 2) * _POINTS_EACH > count:
                break
            _products(left, roots, shapes, ramps, products)
            gain = 0.0
            for j in range(len(shapes)):
                if products[j] ** 2 > gain * norms[j] and norms[j] > _INDEPENDENT * whole[j]:
                    gain, picked[k] = products[j] ** 2 / norms[j], j
            # Each shape makes another likelier, and those still to come swell the variance.
            has_one_end = shapes[picked[k], 0] == 0 or shapes[picked[k], 1] == n
            step = (STEP_PENALTY if has_one_end else SHAPE_PENALTY) - 2 * np.log(k - n_columns + 1)
            if gain < 0.6 * step * variance:
                break
            for i in range(n):
                basis[k, i] = _height(shapes[picked[k]], i) * roots[i]
            along[k] = _add(basis, triangle, k, left)
            _products(basis[k], roots, shapes, ramps, products)
            norms -= products**2
            k, paid, has_shapes = k + 1, paid + step, True
    if count:
        shifts -= np.sort(shifts[weights > 0])[count // 2]
        reach = np.abs(shifts).max()
        for i in range(n):
            shifts[i] *= abs(shifts[i]) > reach / 8
