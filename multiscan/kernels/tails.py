"""The passes over one series that measure its tails and its local variance, and divide by them.

Under a *heaviness* h, a point u scales from the centre is as rare as a Gaussian z with
z**2 = log(1 + h u**2) / h. That is Gaussian at h = 0, and about Student's t with 1 / h degrees.
"""

import numpy as np

from multiscan.kernels.compiling import inner, row_kernel
from multiscan.kernels.types import Bools, Floats


@row_kernel()
def innovations(values: Floats, fitted: Bools, slope: float, out: Floats) -> None:
    """Write what an AR(1) leaves of centred values. No held-out point predicts a fitted one."""
    last, was_fitted = np.nan, True
    for i in range(len(values)):
        out[i] = values[i] - slope * last
        if np.isnan(values[i]):
            continue
        if np.isnan(last) or (fitted[i] and not was_fitted):
            out[i] = values[i] * np.sqrt(1 - slope * slope)
        last, was_fitted = values[i], fitted[i]


@row_kernel()
def tail_excess(innovations: Floats, rates: Floats, out: Floats) -> None:
    """Write each one's square over that of its z. ``rates`` are h / scale**2, above and below."""
    for i in range(len(out)):
        product = rates[0 if innovations[i] > 0 else 1] * innovations[i] ** 2
        out[i] = product / np.log1p(product) if product > 0.02 else 1 + product / 2


@inner()
def _add_neighbours(
    values: Floats, decay: float, most: float, sums: Floats, counts: Floats
) -> None:
    total, count, last = 0.0, 0.0, np.nan
    for i in range(len(values)):
        sums[i], counts[i] = sums[i] + total, counts[i] + count
        square = (values[i] - last) ** 2 / 2
        if not np.isnan(square):
            total, count = decay * total + min(square, most), decay * count + 1
        last = last if np.isnan(values[i]) else values[i]


@row_kernel()
def local_variance(values: Floats, decay: float, most: float, out: Floats) -> None:
    """Write the mean half square of the steps on both sides of each point, up to ``most`` each.

    Their weights fall by ``decay``, and the point's own steps are left out.
    """
    counts = np.zeros(len(out))
    out[:] = 0.0
    _add_neighbours(values, decay, most, out, counts)
    _add_neighbours(values[::-1], decay, most, out[::-1], counts[::-1])
    for i in range(len(out)):
        out[i] = out[i] / counts[i] if counts[i] > 0 else 1.0


@row_kernel()
def divide_by_spread(
    values: Floats, fitted: Bools, slope: float, variances: Floats, out: Floats
) -> None:
    """Write each value of an AR(1) over its spread, given the ``variances`` of its innovations.

    Only the innovation that adds most counts, since many of them add up to Gaussian noise.
    """
    excess, was_fitted = 0.0, True
    for i in range(len(values)):
        if not np.isnan(values[i]):
            before = 0.0 if fitted[i] and not was_fitted else excess
            excess = max(slope * slope * before, (1 - slope * slope) * (variances[i] - 1))
            was_fitted = fitted[i]
        out[i] = values[i] / np.sqrt(1 + excess)
