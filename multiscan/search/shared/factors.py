"""Common factors, and the series without them.

A strong factor drowns a shift that does not follow its loadings. So each round also tests a second
*view* of the series: what a regression on the leading principal components leaves of them.
"""

from dataclasses import replace

import numpy as np

from multiscan.data.arrays import Bools, Floats
from multiscan.data.panel import NUMBER, Panel
from multiscan.search.shared.parts import Fitted, Sums, Views, merge
from multiscan.search.shared.plan import Plan

_MOST_FACTORS, _SKETCH = 5, 12
# Each factor needs this many series, and this many steps.
_SERIES_EACH, _STEPS_EACH = 8, 16
# A factor is taken out if it passes this multiple of the greatest that independent series show.
_STRONG = 1.5
#: The rounds of alternating least squares that fit the factors to series with gaps.
N_REFITS = 2


def sketch(plan: Plan, parts: list[Fitted], previous: Sums | None) -> Sums | None:
    """A step of subspace iteration: the steps' Gram matrix times a basis, and the series in it."""
    if not parts:
        return None
    basis = _basis(plan, previous)

    def of(points: Floats) -> Sums:
        norms = np.sum(points**2, axis=1, keepdims=True)
        image = points.T @ (points @ basis / np.maximum(norms, 1e-300))
        return Sums((image, np.sum(norms > 0), np.sum(points != 0, axis=0)))

    return merge(*(of(part.points) for part in parts))


def _basis(plan: Plan, previous: Sums | None) -> Floats:
    shape = plan.rotations.n, _SKETCH
    start = np.random.default_rng(plan.settings.seed).standard_normal(shape)
    return np.asarray(np.linalg.qr(start if previous is None else previous.added[0])[0])


def choose(plan: Plan, first: Sums | None, second: Sums | None) -> Plan:
    """The plan with the factors that two steps have found, by Nystrom's approximation."""
    if second is None:
        return plan
    (image, n_series, counts), n = second.added, plan.rotations.n
    values, vectors = np.linalg.eigh(_basis(plan, first).T @ image)
    kept = values > 1e-9 * max(values[-1], 0)
    root = image @ vectors[:, kept] / np.sqrt(values[kept])
    factors, singular, _ = np.linalg.svd(root, full_matrices=False)
    # The upper edge of Marchenko and Pastur's law.
    strong = np.sum(singular**2 > _STRONG * (1 + np.sqrt(n_series / n)) ** 2)
    count = min(strong, _MOST_FACTORS, n_series // _SERIES_EACH, n // _STEPS_EACH)
    if len(plan.null):
        # The views must be those of the null that is in use.
        count = max(count, 1) if plan.null.shape[1] > 1 else 0
    has_gaps = bool(counts.min() < n_series)
    return replace(
        plan, factors=factors[:, :count], may_have_factors=bool(strong), has_gaps=has_gaps
    )


def normal_equations(plan: Plan, parts: list[Fitted]) -> Sums | None:
    """Those of each step's regression on the loadings, and the series that it has.

    A component fades where series are missing, and would leave some of the factor in the others.
    """
    if not (parts and plan.factors.size and plan.has_gaps):
        return None

    def of(part: Fitted) -> Sums:
        observed, fitted = _regress(plan, part)
        observed, loadings = observed & _has_enough(plan, observed), fitted[:, 1:]
        moments = ((part.points - fitted[:, :1]) * observed).T @ loadings
        return Sums((_gram(observed.T, loadings), moments, observed.sum(axis=0)))

    return merge(*map(of, parts))


def refit(plan: Plan, sums: Sums | None) -> Plan:
    """The plan with the factors that solve them."""
    if sums is None:
        return plan
    normal, moments, counts = sums.added
    known = counts[:, None] >= _SERIES_EACH // 2 * moments.shape[1]
    return replace(plan, factors=np.where(known, _solve(normal, moments), np.nan))


def _gram(observed: Bools, design: Floats) -> Floats:
    """For each row of ``observed``, the products of the design's columns over its true places."""
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    return np.asarray((observed @ products).reshape(-1, size, size))


def _solve(normal: Floats, moments: Floats) -> Floats:
    ridge = (
        1e-12 * (1 + np.trace(normal, axis1=1, axis2=2)[:, None, None]) * np.eye(normal.shape[1])
    )
    return np.linalg.solve(normal + ridge, moments[..., None])[..., 0]


def _design(plan: Plan) -> Floats:
    return np.c_[np.ones(len(plan.factors)), np.nan_to_num(plan.factors)]


def _regress(plan: Plan, part: Fitted) -> tuple[Bools, Floats]:
    """The points (series, step) that are used, and each series' constant and loadings."""
    observed = ~np.isnan(part.panel.values[:, plan.windows.steps] + plan.factors[:, 0])
    observed &= part.tested[:, None]
    design = _design(plan)
    return observed, _solve(_gram(observed, design), (part.points * observed) @ design)


def _has_enough(plan: Plan, observed: Bools) -> Bools:
    return np.asarray(observed.sum(axis=1, keepdims=True) >= _STEPS_EACH * plan.factors.shape[1])


def views(plan: Plan, parts: list[Fitted]) -> Views:
    """Each part as it is, and without the factors if there are any."""
    return [[part, _without(plan, part)] if plan.factors.size else [part] for part in parts]


def _without(plan: Plan, part: Fitted) -> Fitted:
    noise, steps = plan.settings.residual_noise, plan.windows.steps
    assert noise is not None
    observed, fitted = _regress(plan, part)
    left = (part.points - fitted @ _design(plan).T) * observed
    # What is left of a series that the factors all but explain is rounding error.
    usable = np.sum(left**2, axis=1) > 1e-9 * np.sum(part.points**2, axis=1)
    values = np.full(part.panel.values.shape, np.nan)
    values[:, steps] = np.where(
        observed & usable[:, None] & _has_enough(plan, observed), left, np.nan
    )
    return Fitted.of(noise, Panel(values, {NUMBER: part.panel.arrays[NUMBER]}), steps)
