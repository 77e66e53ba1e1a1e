"""The evidence for a shift of each length, averaged over candidate spectra of the noise."""

import numpy as np

from multiscan.kernels.compiling import VECTORISE, inner, row_kernel
from multiscan.kernels.types import Floats, Ints

#: The ordinates below this one get the exact share of a box's energy. It is a knot.
EXACT_ORDINATES = 32
# A candidate whose log posterior is this far below the best could matter only to a clear shift.
_HOPELESS = 35.0
# A term this far below the greatest adds nothing to a sum of exponentials.
_NEGLIGIBLE = 14.0
# No shift explains more than this share of a series, since spectra are only known by bin.
_MOST_EXPLAINED = 0.99


@row_kernel()
def box_energies(
    n: int, lengths: Ints, starts: Ints, edges: Ints, centred: bool, usual: Floats, out: Floats
) -> None:
    """Write the share (length, bin) of a box's squared cosine transform that lies in each bin.

    Ordinate k of the box from a to b is (sin(pi k b / n) - sin(pi k a / n)) / sin(pi k / 2n), over
    sqrt(2n). The high bins share what the low ones leave as they do on average, in ``usual``.
    A length that does not fit repeats the last that does.
    """
    n_exact = min(EXACT_ORDINATES, n)
    scales = 1 / (2 * n * np.sin(np.pi / (2 * n) * np.arange(n_exact)) ** 2)
    for j, length in enumerate(lengths):
        if length > n - centred:
            out[j] = out[j - 1]
            continue
        # Against the rest of its series, a long box is as narrow as that rest.
        row = usual[np.searchsorted(lengths, min(length, n - length)) if centred else j]
        out[j] = row
        a, b = np.pi * starts[j] / n, np.pi * (starts[j] + length) / n
        sin_a, sin_b, turn_a, turn_b = np.sin(a), np.sin(b), 2 * np.cos(a), 2 * np.cos(b)
        last_a, last_b, place = 0.0, 0.0, 0
        whole = length * (1 - centred * length / n)
        out[j, 0] = 0.0 if centred else length / n
        left = 1 - out[j, 0]
        for k in range(1, n_exact):
            if k == edges[place + 1]:
                place += 1
                out[j, place] = 0.0
            share = (sin_b - sin_a) ** 2 * scales[k] / whole
            out[j, place] += share
            left -= share
            last_a, sin_a = sin_a, turn_a * sin_a - last_a
            last_b, sin_b = sin_b, turn_b * sin_b - last_b
        scale = max(left, 0.0) / row[place + 1 :].sum()
        for high in range(place + 1, out.shape[1]):
            out[j, high] *= scale


@inner(fastmath=VECTORISE)
def _fill_variances(out: Floats, energies: Floats, spectrum: Floats) -> None:
    out[:] = 0.0
    for place in range(len(spectrum)):
        for j in range(len(out)):
            out[j] += energies[place, j] * spectrum[place]


@row_kernel()
def average_evidence(
    squares: Floats,
    energies: Floats,
    measured: Floats,
    spectra: Floats,
    scales: Floats,
    log_posterior: Floats,
    dof: float,
    effective: Floats,
) -> None:
    """Write the ``effective`` squared z of the best interval of each length.

    Under a candidate, its z has the variance ``scale * spectrum @ energies + measured``, and
    explains the share u = z**2 / dof of the series. Its likelihood ratio is (1 - u)**(-dof / 2),
    and exp(effective / 2) is the mean of that.
    """
    variances, terms = np.empty(len(squares)), np.empty((len(spectra), len(squares)))
    tops, totals, count = np.full(len(squares), -np.inf), np.zeros(len(squares)), 0
    for model in np.argsort(-log_posterior):
        if not log_posterior[model] > -_HOPELESS:
            break
        _fill_variances(variances, energies, spectra[model])
        for j in range(len(squares)):
            square = squares[j] / (scales[model] * variances[j] + measured[j])
            if square < 0.1 * dof:
                share = square / dof
                term = square / 2 * (1 + share * (1 / 2 + share * (1 / 3 + share / 4)))
            else:
                term = -dof / 2 * np.log1p(-min(square / dof, _MOST_EXPLAINED))
            terms[count, j] = term + log_posterior[model]
            tops[j] = max(tops[j], terms[count, j])
        count += 1
    for model in range(count):
        for j in range(len(squares)):
            if terms[model, j] > tops[j] - _NEGLIGIBLE:
                totals[j] += np.exp(terms[model, j] - tops[j])
    for j in range(len(squares)):
        effective[j] = 2 * (tops[j] + np.log(totals[j]))
