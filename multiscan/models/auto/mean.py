"""The automatic model's baseline and spread: terms that add, or that multiply."""

from dataclasses import dataclass, field, replace

import numpy as np

from multiscan.constants import (
    FEW_TURNS_LEVEL,
    LEAST_DISPERSION,
    LEAST_SPREAD,
    LOG_GAIN,
    LOG_PENALTY,
    SPREAD_TURNS,
    WILD,
)
from multiscan.data.arrays import NOTHING, Bools, Floats, Ints, with_rows
from multiscan.data.flags import Choice
from multiscan.data.panel import Panel, Parameters, observed_mean, only, take_rows
from multiscan.models.auto.cycles import cycles_in
from multiscan.models.baseline import Baseline, fit_baseline, fit_weights
from multiscan.models.diagnostics import measure
from multiscan.models.fit import FURTHEST
from multiscan.models.links import fit_dispersion, fit_rates
from multiscan.models.robust import least_sigma
from multiscan.models.terms import Terms

# Each fit leaves wild points far less say than the last.
_MOST_FITS = 6


@dataclass(frozen=True)
class Mean:
    """Each array has a row for each series."""

    #: The baseline at each point, and the noise's size there, up to a factor.
    curve: Floats
    spread: Floats
    #: The data with all but the level and the trend taken out, and the noise's size in them.
    levels: Floats
    level_spread: Floats
    #: The "cycles" in use and their "detail".
    parameters: Parameters
    #: The bits of ``Choice`` for counts, the log scale and a varying spread.
    choices: Ints
    flag: Ints
    #: The factor of the spread that follows a cycle of its own.
    loudness: Floats = field(default_factory=lambda: np.ones((1, 1)))


def sizes_of(panel: Panel) -> Floats:
    """The exposure or the trials behind each point."""
    return panel.arrays.get("exposure", panel.arrays.get("trials", np.ones((1, 1))))


def weights_of(panel: Panel) -> Floats:
    """Those of the values over their sizes. They average 1, or have width 0."""
    weights = panel.arrays.get("weights", sizes_of(panel))
    return weights / observed_mean(weights, panel.values) if weights.shape[1] > 1 else NOTHING


def fit_mean(terms: Terms, chooses_cycles: bool, panel: Panel, fitted: Bools | None) -> Mean:
    """Choose the cycles, unless the panel's parameters name them, and fit the terms."""
    values, sizes, weights = panel.values, sizes_of(panel), weights_of(panel)
    # In this unit, no square overflows or vanishes.
    unit, greatest = (measure(only(values / sizes, x)).unit[:, None] for x in (fitted, None))
    unit = np.maximum(unit, np.where(np.isinf(greatest), 0, greatest) / FURTHEST**0.5)
    rates, used = values / sizes / unit, fit_weights(values, weights, fitted)
    roots = np.sqrt(weights) if weights.size else np.ones((1, 1))
    baseline, tamed = _fit_tamed(terms, panel, rates, used, roots)
    if "cycles" not in panel.parameters:
        cycles = np.ones(baseline.detail.shape, np.bool_)
        if chooses_cycles and terms.cycles:
            bare = replace(terms, cycles=()), Panel(values, panel.arrays)
            left = tamed - fit_baseline(*bare, tamed, used).curve
            cycles = (
                cycles_in(terms, panel, only(left * roots, used > 0), FEW_TURNS_LEVEL)
                | baseline.detail
            )
        panel = panel.with_parameters({"cycles": cycles, "detail": baseline.detail})
        baseline = baseline if cycles.all() else fit_baseline(terms, panel, tamed, used)
    mean = Mean(
        curve=baseline.curve * unit * sizes,
        spread=unit * sizes / roots,
        levels=rates - baseline.curve + baseline.trend,
        level_spread=1 / roots,
        parameters={"cycles": panel.parameters["cycles"], "detail": baseline.detail},
        choices=np.zeros(len(values), np.int64),
        flag=baseline.flag,
    )
    panel = panel.with_parameters({"known detail": baseline.detail})
    counts = are_counts(panel)
    has_terms = terms.in_use(panel).any(axis=1) | bool(terms.trend or terms.n_covariates)
    may_multiply = has_terms & ~counts & ~np.any(only(values, fitted) <= 0, axis=1)
    for which, fit in ((counts, _fit_counts), (may_multiply, _fit_logs)):
        if len(rows := np.flatnonzero(which)):
            part, where = panel.take(rows), None if fitted is None else take_rows(fitted, rows)
            kept = np.where(tamed == rates, values, np.maximum(tamed * unit * sizes, 0))[rows]
            other, better = fit(terms, part, kept, where, mean.curve[rows], take_rows(roots, rows))
            mean = with_rows(mean, len(values), rows, other, better)
    return _with_cycles_of_spread(terms, panel, mean, fitted) if terms.cycles else mean


def _within_reach(residuals: Floats, fitted: Bools | None, floor: Floats | int) -> Floats:
    """The fitted residuals, clipped at ``WILD`` times the root mean square that they then have."""
    quiet = only(residuals, fitted)
    rows = np.flatnonzero((moments := measure(quiet)).unit > WILD * moments.spread(0))
    if not len(rows := rows[moments.n[rows] > 0]):
        return residuals
    centre = np.nanmedian(quiet[rows], axis=1, keepdims=True)
    squares, n = np.sort((quiet[rows] - centre) ** 2), moments.n[rows, None]
    clipped = np.arange(1, squares.shape[1] + 1)
    # With all beyond each point clipped, the square of the reach that they would give.
    reach = WILD**2 * np.cumsum(squares, axis=1) / (n - WILD**2 * (n - clipped))
    holds = (reach > 0) & (reach >= squares)
    reach = np.sqrt(np.min(reach, axis=1, where=holds, initial=np.inf, keepdims=True))
    reach = np.maximum(reach, WILD * take_rows(np.reshape(floor, (-1, 1)), rows))
    out = residuals.copy()
    out[rows] = np.where(
        np.isnan(quiet[rows]), out[rows], np.clip(out[rows], centre - reach, centre + reach)
    )
    return out


def _fit_tamed(
    terms: Terms, panel: Panel, rates: Floats, used: Floats, roots: Floats
) -> tuple[Baseline, Floats]:
    """The least-squares fit once wild points are brought in, and the rates with them brought in."""
    baseline, tamed = fit_baseline(terms, panel, rates, used), rates.copy()
    rows, floor = np.arange(len(rates)), None
    for _ in range(_MOST_FITS):
        left = (rates[rows] - baseline.curve[rows]) * take_rows(roots, rows)
        floor = least_sigma(panel.values, left) if floor is None else floor
        kept = _within_reach(left, take_rows(used, rows) > 0, floor[rows])
        new = np.where(
            kept == left, rates[rows], baseline.curve[rows] + kept / take_rows(roots, rows)
        )
        moves = measure(new - tamed[rows]).unit > measure(
            only(kept, take_rows(used, rows) > 0)
        ).spread(0)
        if not len(rows := rows[moves]):
            break
        tamed[rows] = new[moves]
        part = fit_baseline(terms, panel.take(rows), tamed[rows], take_rows(used, rows))
        baseline = with_rows(baseline, len(rates), rows, part)
    return baseline, tamed


def are_counts(panel: Panel) -> Bools:
    """Whether each series holds counts. It is judged once, before any point is left out."""
    if "counts" in panel.parameters:
        return np.broadcast_to(panel.parameters["counts"], len(panel.values))
    values = panel.values
    # Beyond 2**53 every number is whole.
    whole = ~np.any((values < 0) | (values > np.floor(values)) | (values > 2**53), axis=1)
    whole &= "weights" not in panel.arrays
    if whole.any() and not panel.arrays.keys() & {"exposure", "trials"}:
        mean = observed_mean(values, values)
        whole &= (observed_mean((values - mean) ** 2, values) > LEAST_DISPERSION * mean)[:, 0]
    return whole


def _deviance(values: Floats, curve: Floats, spread: Floats, fitted: Bools | None) -> Floats:
    """That of Gaussian noise with a fitted multiple of the ``spread``."""
    residuals = only((values - curve) / spread, fitted)
    moments, logs = measure(residuals), np.log(spread) + 0 * residuals
    return 2 * (moments.n * np.log(moments.spread(0)) + np.nansum(logs, axis=1))


def _fit_counts(
    terms: Terms, panel: Panel, tamed: Floats, fitted: Bools | None, added: Floats, roots: Floats
) -> tuple[Mean, Bools]:
    """The spread follows the mean. The terms multiply the rate, unless they fit better added."""
    bounded, values = "trials" in panel.arrays, panel.values
    sizes = np.broadcast_to(sizes_of(panel), (len(sizes_of(panel)), values.shape[1]))
    tamed = np.minimum(tamed, sizes) if bounded else tamed
    rates = fit_rates(terms, panel.with_values(tamed), sizes, bounded, fitted)
    spread = np.sqrt(rates.variance * fit_dispersion(tamed, rates, sizes, bounded, fitted))
    # Where the two fit alike, a line is the safer one to carry beyond a reference.
    gain = _deviance(tamed, added, spread, fitted) - _deviance(tamed, rates.mean, spread, fitted)
    adds = gain < LOG_PENALTY * terms.has_reference
    adds &= np.all((added > rates.mean / 2) | np.isnan(values), axis=1)
    growth = np.exp(rates.baseline.trend) / rates.mean
    return Mean(
        curve=np.where(adds[:, None], added, rates.mean),
        spread=spread,
        levels=values * growth,
        level_spread=spread * growth,
        parameters={"cycles": panel.parameters["cycles"], "detail": rates.baseline.detail},
        choices=np.full(len(values), int(Choice.COUNTS)),
        flag=rates.baseline.flag,
    ), np.ones(len(values), np.bool_)


def _fit_logs(
    terms: Terms, panel: Panel, tamed: Floats, fitted: Bools | None, added: Floats, roots: Floats
) -> tuple[Mean, Bools]:
    """Terms that multiply and a spread that grows with them, and where that fits clearly better."""
    values, sizes = panel.values, sizes_of(panel)
    logs = np.log(np.maximum(values / sizes, np.finfo(float).tiny))
    baseline = fit_baseline(terms, panel, logs, fit_weights(logs, weights_of(panel), fitted))
    left = logs - baseline.curve
    curve = (
        np.exp(baseline.curve)
        * sizes
        * observed_mean(np.exp(_within_reach(left, fitted, 0)), only(left, fitted))
    )
    gain = _deviance(tamed, added, sizes / roots, fitted)
    gain -= _deviance(tamed, curve, curve / roots, fitted)
    return Mean(
        curve=curve,
        spread=curve / roots,
        levels=left + baseline.trend,
        level_spread=1 / roots,
        parameters={"cycles": panel.parameters["cycles"], "detail": baseline.detail},
        choices=np.full(len(values), int(Choice.LOG_SCALE)),
        flag=baseline.flag,
    ), gain > LOG_PENALTY + LOG_GAIN * measure(only(left, fitted)).n


def _with_cycles_of_spread(terms: Terms, panel: Panel, mean: Mean, fitted: Bools | None) -> Mean:
    residuals = only((panel.values - mean.curve) / mean.spread, fitted)
    # Roots of sizes have light tails, so that no wild point makes a cycle.
    sizes = np.sqrt(np.abs(residuals))
    sizes /= observed_mean(sizes, sizes)
    cycles = cycles_in(terms, panel, sizes, 0.0)
    # Noise that remembers a quarter of a turn cannot grow and shrink within one.
    cycles &= (1 - measure(residuals).correlation())[:, None] * [x.steps for x in terms.cycles] > 4
    if not cycles.any():
        return mean
    turns = np.sum(sizes >= 0, axis=1, keepdims=True) / [cycle.n_labels for cycle in terms.cycles]
    chosen = Panel(
        sizes, panel.arrays, {"cycles": cycles, "detail": cycles & (turns >= SPREAD_TURNS)}
    )
    fit = fit_baseline(Terms(cycles=terms.cycles), chosen, sizes, fit_weights(sizes, NOTHING))
    varies = np.asarray(cycles.any(axis=1))
    factor = np.where(varies[:, None], np.maximum(fit.curve, np.sqrt(LEAST_SPREAD)) ** 2, 1)
    return replace(
        mean,
        spread=mean.spread * factor,
        loudness=factor,
        level_spread=mean.level_spread * factor,
        choices=mean.choices | int(Choice.VARYING_SPREAD) * varies,
    )
