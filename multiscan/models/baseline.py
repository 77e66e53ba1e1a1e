"""Fit a baseline's terms: the one regression behind every model.

A cycle is a few harmonics. Where the data shows more, it also gets its *detail*: a mean for each
step of the turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import fdtrc

from multiscan.constants import CYCLE_LEVEL, DETAIL_TURNS
from multiscan.data.arrays import Bools, Floats, Ints, with_rows
from multiscan.data.flags import Flag
from multiscan.data.panel import Panel, Parameters, take_rows
from multiscan.kernels.regression import orthonormalise, sum_by_label
from multiscan.models.terms import SPARE_REFERENCE_POINTS, Terms, covers_a_turn, span

#: Takes some rows and their curve, and gives the response and weights of their next fit.
Reweighting: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]

# The means of several cycles are removed in turn. They are nested or nearly orthogonal.
_SWEEPS = 4
# Residuals this small, beside the values themselves, are the rounding error of the fit.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Baseline:
    """A baseline fitted to some points of each series."""

    #: (series, point): its value at every point.
    curve: Floats
    #: (series, point or 1): the trend's part in it.
    trend: Floats
    #: (series or 1, column, point): the design's columns, orthonormal under the fit's weights.
    basis: Floats
    #: (series, cycle): which cycles have their detail.
    detail: Bools
    #: The number of parameters, and how many of them the details add.
    rank: Ints
    n_details: Ints
    #: Why a series cannot be fitted, or 0.
    flag: Ints

    def usable_curve(self) -> Floats:
        """The curve, but NaN for a series that cannot be fitted."""
        return np.where(self.flag[:, None] == 0, self.curve, np.nan)


def fit_baseline(
    terms: Terms,
    panel: Panel,
    response: Floats,
    weights: Floats,
    reweight: Reweighting | None = None,
    most_fits: int = 1,
    settled: float = 1e-9,
) -> Baseline:
    """Least squares of ``response``, then iteratively reweighted. A weight of 0 leaves a point out.

    Each series is refitted until its own curve moves by less than the share ``settled``.
    """
    weights = fit_weights(response, weights)
    detail = np.zeros((len(response), len(terms.cycles)), np.bool_)
    detail |= panel.parameters.get("known detail", False)
    fit = _least_squares(terms, panel, response, weights, detail)
    rows, fitted = np.arange(len(response)), np.broadcast_to(weights > 0, response.shape)
    for _ in range(most_fits - 1 if reweight else 0):
        assert reweight
        new_response, new_weights = reweight(rows, fit.curve[rows])
        new_weights = np.broadcast_to(new_weights, new_response.shape) * fitted[rows]
        same = (new_weights == take_rows(weights, rows)) & (new_response == response[rows])
        moves = ~np.all(same | ~fitted[rows], axis=1)
        rows, new_response, new_weights = rows[moves], new_response[moves], new_weights[moves]
        if not len(rows):
            break
        new_weights = fit_weights(new_response, new_weights)
        new = _least_squares(terms, panel.take(rows), new_response, new_weights, fit.detail[rows])
        change = np.abs(new.curve - fit.curve[rows]).max(axis=1)
        fit = with_rows(fit, len(response), rows, new)
        rows = rows[change > settled * np.ptp(new.curve, axis=1)]
        if not len(rows):
            break
    return replace(fit, flag=_flag(terms, panel, fit, fitted))


def knowing_choices(panel: Panel, parameters: Parameters) -> Panel:
    """The panel, which keeps what an earlier fit found when fewer points are left."""
    names = {"detail": "known detail", "trend": "trend"}
    return panel.with_parameters(
        {names[x]: parameters[x] for x in names.keys() & parameters.keys()}
    )


def fit_weights(response: Floats, weights: Floats, fitted: Bools | None = None) -> Floats:
    """Weights (series or 1, point) that are 0 wherever a point is missing or not ``fitted``."""
    usable = np.isfinite(response) & (weights > 0 if weights.size else True)
    if fitted is not None:
        usable &= fitted
    if len(weights) == 1 and np.all(usable == usable[:1]):
        usable = usable[:1]
    return np.where(usable, weights if weights.size else 1.0, 0.0)


def is_rounding_error(residuals: Floats, curve: Floats) -> Bools:
    """Whether a curve fits its series exactly."""
    largest = np.fmax.reduce(np.abs(residuals), axis=1, initial=0)
    return largest <= _ROUNDING * np.abs(curve).max(axis=1, initial=0)


def _multiples(columns: Floats, weights: Floats) -> Floats:
    """What turns the columns into orthonormal ones."""
    gram = (columns * weights[:, None]) @ columns.transpose(0, 2, 1)
    multiples = np.empty(gram.shape)
    orthonormalise(gram, weights.sum(axis=1), multiples)
    return multiples


def _along(basis: Floats, values: Floats, weights: Floats) -> Floats:
    """The coefficients (series, 1, column) of orthonormal columns."""
    return (values * weights)[:, None] @ basis.transpose(0, 2, 1)


def _least_squares(
    terms: Terms, panel: Panel, response: Floats, weights: Floats, detail: Bools
) -> Baseline:
    design = terms.design(panel)
    multiples = _multiples(design, weights)
    basis, slopes = multiples @ design, np.zeros(1)
    # About one of the values, sums keep their digits under a large offset.
    first = np.broadcast_to((weights > 0).argmax(axis=1), len(response))
    curve = np.take_along_axis(response, first[:, None], axis=1)
    for _ in range(2):  # The second pass removes the rounding error of the normal equations.
        along = _along(basis, np.where(weights > 0, response - curve, 0), weights)
        curve, slopes = curve + (along @ basis)[:, 0], slopes + along @ multiples
    slow = slice(1, 1 + terms.trend)
    trend = (slopes[..., slow] @ design[:, slow])[:, 0] if terms.trend else 0 * curve[:, :1]
    rank = np.broadcast_to(basis.any(axis=2).sum(axis=1), len(response))
    if terms.cycles:
        left = np.where(weights > 0, response - curve, 0)
        detail = _choose_detail(terms, panel, left, weights, detail)
        for pattern in np.unique(detail[detail.any(axis=1)], axis=0):
            rows = np.flatnonzero(np.all(detail == pattern, axis=1))
            labels = [terms.labels(panel, int(k)) for k in np.flatnonzero(pattern)]
            steady = np.r_[
                1 : 1 + terms.trend, terms.n_columns - terms.n_covariates : len(design[0])
            ]
            columns = take_rows(design, rows)[:, steady]
            curve[rows] += _fit_detail(left[rows], take_rows(weights, rows), labels, columns)
    extra = detail @ np.array([max(x.n_labels - 1 - 2 * x.harmonics, 0) for x in terms.cycles], int)
    return Baseline(curve, trend, basis, detail, rank + extra, extra, np.zeros(len(rank), np.int64))


def label_sums(
    values: Floats, weights: Floats, labels: Ints, n_labels: int = 0
) -> tuple[Floats, Floats]:
    """The weighted sum (series, label) of the values with each label, and their total weight."""
    sums, totals = np.empty((2, max(len(values), len(weights)), n_labels or labels.max() + 1))
    sum_by_label(values, weights, labels, sums, totals)
    return sums, totals


def _less_means(values: Floats, weights: Floats, cycles: list[Ints]) -> Floats:
    for labels in cycles * (_SWEEPS if len(cycles) > 1 else 1):
        sums, totals = label_sums(values, weights, labels)
        values = values - np.where(totals > 0, sums / totals, 0)[:, labels[0]]
    return values


def _fit_detail(left: Floats, weights: Floats, cycles: list[Ints], columns: Floats) -> Floats:
    """What the means by step add, with the other columns refitted (Frisch and Waugh, 1933)."""
    residual = _less_means(left, weights, cycles)
    if columns.shape[1]:
        swept = [_less_means(column, weights, cycles) for column in columns.transpose(1, 0, 2)]
        basis = _multiples(stacked := np.stack(swept, axis=1), weights) @ stacked
        residual -= (_along(basis, residual, weights) @ basis)[:, 0]
    return left - residual


def _choose_detail(
    terms: Terms, panel: Panel, left: Floats, weights: Floats, detail: Bools
) -> Bools:
    """Give each cycle its detail where what the harmonics leave repeats from turn to turn."""
    if "detail" in panel.parameters:
        return np.broadcast_to(panel.parameters["detail"] > 0, detail.shape).copy()
    detail, used = detail.copy(), terms.in_use(panel)
    for k, cycle in enumerate(terms.cycles):
        labels, n_smooth = terms.labels(panel, k), 1 + 2 * cycle.harmonics
        if cycle.n_labels > n_smooth:
            # Differences spare a lasting shift, and show a sharp pattern in dependent noise.
            pairs = np.minimum(weights[:, 1:], weights[:, :-1])
            repeats = _repeats(left, weights, labels, n_smooth)
            repeats |= _repeats(np.diff(left), pairs, labels[:, 1:], 1)
            detail[:, k] |= repeats & used[:, k]
            if k + 1 < len(terms.cycles):
                left = np.where(detail[:, k, None], _less_means(left, weights, [labels]), left)
    return detail


def _repeats(values: Floats, weights: Floats, labels: Ints, n_fitted: int) -> Bools:
    """Whether the means by label pass an F test, and are more signal than noise."""
    sums, totals = label_sums(values, weights, labels)
    n, n_labels = (weights > 0).sum(axis=1), (totals > 0).sum(axis=1)
    parts = np.where(totals > 0, sums**2 / totals, 0)
    between, scaled = parts.sum(axis=1), values * np.sqrt(weights)
    whole = np.einsum("ij,ij->i", scaled, scaled)
    ratio = between / (n_labels - n_fitted) / (np.maximum(whole - between, 0) / (n - n_labels))
    # Dependence costs both mean squares degrees of freedom, by the sum of squared correlations.
    squared = np.minimum((np.einsum("ij,ij->i", scaled[:, 1:], scaled[:, :-1]) / whole) ** 2, 0.9)
    kept = (1 - squared) / (1 + squared)
    passes = fdtrc(kept * (n_labels - n_fitted), kept * (n - n_labels), ratio) < CYCLE_LEVEL
    # One step that stands out is worth the noise in all the others.
    stands_out = fdtrc(1, n, parts.max(axis=1) * n / whole) * n_labels < CYCLE_LEVEL**2
    # A step that is seen once is fitted exactly, whatever happened there.
    once = np.sum(label_sums(weights, np.sign(weights), labels)[1] == 1, axis=1)
    has_turns = (n >= DETAIL_TURNS * n_labels) & (once <= 0.02 * n_labels + 0.005 * n)
    return passes & ((ratio > 2) | stands_out) & has_turns


def _flag(terms: Terms, panel: Panel, fit: Baseline, fitted: Bools) -> Ints:
    spare = SPARE_REFERENCE_POINTS if terms.has_reference else 3
    columns = 0 if "cycles" in panel.parameters else terms.n_columns
    short = fitted.sum(axis=1) < np.maximum(fit.rank, columns) + spare
    for k, cycle in enumerate(terms.cycles):
        short |= terms.in_use(panel)[:, k] & ~covers_a_turn(span(panel, fitted), cycle)
    covariates = fit.basis[:, terms.columns_of(len(terms.cycles))]
    spanned = np.count_nonzero(np.count_nonzero(covariates, axis=2) == 0, axis=1) > 0
    return np.select(np.broadcast_arrays(short, spanned), [Flag.TOO_SHORT, Flag.COLLINEAR], 0)
