"""How far a sum of each length varies, averaged over the candidates of a kind of dependence.

``docs/dependence.md`` derives it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multiscan.data.arrays import Floats, Ints, groups, log_sum
from multiscan.data.panel import take_rows
from multiscan.kernels.evidence import average_evidence, box_energies
from multiscan.kernels.knots import knots_to
from multiscan.models.dependence.base import Dependence
from multiscan.models.dependence.bins import Bins, grid_size
from multiscan.scanning.intervals import penalty

# The degrees of freedom of a scale that is given.
_KNOWN = 1e12
# An interval's energy that the baseline has nearly all absorbed is not known well.
_LEAST_LEFT = 0.1


@dataclass(frozen=True)
class Spectrum:
    """What the points that the noise is fitted on say of it."""

    #: (series, point), standardised, and NaN elsewhere.
    residuals: Floats
    n: Ints
    #: (series, bin): the sum of squares, the ordinates, and those that the baseline leaves.
    power: Floats
    sizes: Floats
    dof: Floats
    #: Whether the residuals' variance is known to be 1.
    known_scale: bool


@dataclass(frozen=True)
class Boxes:
    """The best interval of each length (series, knot), in the points that were fitted."""

    squares: Floats
    starts: Ints
    #: Whether each is set against the rest of its series.
    centred: bool


class Evidence(NamedTuple):
    """What the candidates make of some series."""

    #: (series, knot): the variance of a sum of each length, over that of independent points.
    variances: Floats
    #: (series, knot): the variance that a sum is tested against, and its degrees of freedom.
    tested: Floats
    dof: Floats
    #: The labels of the candidate that fits best if there is no shift, and beside the interval.
    labels: Floats
    labels_beside: Floats


def weigh(dependence: Dependence, spectrum: Spectrum, target: Boxes | Floats) -> Evidence:
    """Average over the candidates. Series of nearly one length are weighed together.

    The ``target`` is the best boxes among the fitted points, or else the baseline's error
    (series, knot, bin) at other points. That has width 0 if the baseline is given.
    """
    shape = len(spectrum.n), len(knots_to(spectrum.residuals.shape[1]))
    found = Evidence(*np.ones((3, *shape)), *np.zeros((2, shape[0], dependence.n_labels)))
    for (size,), rows in groups(grid_size(spectrum.n)[:, None]):
        if size > 2:
            posterior = _Posterior(dependence, Bins(size), spectrum, rows)
            if isinstance(target, Boxes):
                part = posterior.explain(target.squares[rows], target.starts[rows], target.centred)
            else:
                part = posterior.predict(take_rows(target, rows))
            for whole, values in zip(found, part, strict=True):
                whole[rows] = values
    return found


def _over_bins(values: Floats, weights: Floats) -> Floats:
    """The weighted sum (series, candidate) of values (series or 1, candidate, bin)."""
    return weights @ values[0].T if len(values) == 1 else (values @ weights[..., None])[..., 0]


def _normalised(log_weights: Floats) -> Floats:
    return log_weights - log_sum(log_weights, axis=1, keepdims=True)


class _Posterior:
    """Each candidate's weight by Whittle's likelihood, for some rows of a spectrum."""

    def __init__(self, dependence: Dependence, bins: Bins, spectrum: Spectrum, rows: Ints) -> None:
        self.bins, self.n, self.size = bins, spectrum.n[rows], spectrum.residuals.shape[1]
        power, self.sizes, self.dof = (
            x[rows, : len(bins.nodes)] for x in (spectrum.power, spectrum.sizes, spectrum.dof)
        )
        # A crowded bin is trusted over any candidate. The more crowded, the further it lies from
        # the lowest bins, for which candidates are needed, so the less it counts in choosing them.
        self.modelled = np.minimum(dependence.most_ordinates / np.maximum(self.dof, 1), 1) ** 2
        self.measured = (1 - self.modelled) * power / np.maximum(self.dof, 1)
        whole = len(rows) == len(spectrum.n)
        residuals = spectrum.residuals[slice(None) if whole else rows]
        self.spectra, log_prior, self.labels = dependence.candidates(bins, residuals)
        dof = self.dof * self.modelled
        squares, self.total = _over_bins(1 / self.spectra, power * self.modelled), dof.sum(axis=1)
        if spectrum.known_scale:
            misfit, self.scales = squares, np.ones(squares.shape)
            self.total = np.full(len(rows), _KNOWN)
        else:
            misfit = self.total[:, None] * np.log(squares)
            self.scales = squares / self.total[:, None]
        misfit = misfit + _over_bins(np.log(self.spectra), dof)
        self.log_weights = _normalised(log_prior - misfit / 2)

    def _mean_spectrum(self, weights: Floats, measured: Floats) -> Floats:
        return _over_bins(self.spectra.transpose(0, 2, 1), weights) * self.modelled + measured

    def _best(self, log_weights: Floats) -> Floats:
        return self.labels[np.arange(len(self.n)) * (len(self.labels) > 1), log_weights.argmax(1)]

    def predict(self, fit_error: Floats) -> Evidence:
        """For sums of other points. Their variance is uncertain, so they follow Student's law."""
        usual = self.bins.energies(self.size)
        energies = np.tile(usual, (len(self.n), 1, 1))
        weights = np.exp(self.log_weights)
        spectrum = self._mean_spectrum(weights * self.scales, self.measured)
        if fit_error.size:
            energies += fit_error[..., : usual.shape[1]]
            # What the baseline absorbs is not known from the fitted points, and largely cancels.
            # It counts as the slowest noise that is known.
            known = (2 * self.dof > self.sizes).argmax(axis=1)[:, None, None]
            place = np.arange(usual.shape[1])
            slower = np.sum(energies, axis=2, where=place < known, keepdims=True)
            energies = energies * (place >= known) + slower * (place == known)
            spectrum = np.take_along_axis(spectrum, np.maximum(place, known[:, 0]), axis=1)
        modelled = (energies * self.modelled[:, None]) @ self.spectra.transpose(0, 2, 1)
        measured = energies * self.measured[:, None]
        logs = np.log(modelled * self.scales[:, None] + measured.sum(axis=2, keepdims=True))
        mean = logs @ weights[..., None]
        # The error of its log: from the choice of candidate, its scale, and the crowded bins.
        shares = measured / np.exp(mean)
        doubt = ((logs - mean) ** 2 @ weights[..., None])[..., 0] / 2
        doubt += (1 - shares.sum(axis=2)) ** 2 / self.total[:, None]
        doubt += np.sum(shares**2 / np.maximum(self.dof, 1)[:, None], axis=2)
        dof, labels = 1 / doubt, self._best(self.log_weights)
        return Evidence(spectrum @ usual.T, np.exp(mean[..., 0]), dof, labels, labels)

    def explain(self, squares: Floats, starts: Ints, centred: bool) -> Evidence:
        """For the best boxes. The tested variance gives each the z of its mean likelihood ratio."""
        knots, usual = knots_to(self.size), self.bins.energies(self.size)
        energies = np.empty((len(self.n), *usual.shape))
        box_energies(
            self.n, knots[None], starts, self.bins.edges[None], centred, usual[None], energies
        )
        energies *= np.maximum(self.dof / np.maximum(self.sizes, 1), _LEAST_LEFT)[:, None]
        effective, measured = np.empty(squares.shape), (energies @ self.measured[..., None])[..., 0]
        energies *= self.modelled[:, None]
        candidates = self.spectra, self.scales, self.log_weights, self.total
        average_evidence(squares, energies.transpose(0, 2, 1), measured, *candidates, effective)

        # The share of the series that each candidate leaves, once the strongest box is fitted.
        share = knots / self.n[:, None]
        strength = np.sqrt(np.abs(effective)) - penalty(share, 1, centred)
        best = np.arange(len(share)), np.where(share <= 1 / (1 + centred), strength, -9).argmax(1)
        variance = self.scales * _over_bins(self.spectra, energies[best]) + measured[best][:, None]
        left = 1 - np.minimum((squares[best] / self.total)[:, None] / variance, 0.99)
        explained = squares[best][:, None] * energies[best] * (1 / self.modelled - 1)
        rest = np.maximum(self.measured - explained / np.maximum(self.dof, 1), 0.01 * self.measured)
        beside = self.log_weights - self.total[:, None] / 2 * np.log(left)
        beside = _normalised(np.nan_to_num(beside, nan=-np.inf))
        if centred:
            usual = np.c_[0 * usual[:, 0], usual[:, 1:]] / usual[:, 1:].sum(axis=1, keepdims=True)
        return Evidence(
            variances=self._mean_spectrum(np.exp(beside) * self.scales * left, rest) @ usual.T,
            tested=squares / np.maximum(effective, 1e-4),
            dof=np.full(squares.shape, _KNOWN),
            labels=self._best(self.log_weights),
            labels_beside=self._best(beside),
        )
