"""What some of the series contribute to each round of a search. Contributions can be merged."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.data.flags import Choice
from multiscan.data.panel import NUMBER, Panel, take_rows
from multiscan.holdout import fit_beside_events, fit_for_test
from multiscan.kernels.pooling import pool_excesses, pool_powers, window_squares
from multiscan.models import Ranks
from multiscan.models.base import Noise
from multiscan.models.baseline import knowing_choices
from multiscan.models.fit import Fit
from multiscan.scanning.walks import Walks
from multiscan.search.shared import tails
from multiscan.search.shared.plan import Plan, Settings
from multiscan.search.shared.pvalues import POWERS, usual_sums

#: For each statistic, the z**2 from which a series has a say in where an event lies.
THRESHOLDS = np.array([0.0, 2.0, 6.0, 10.0])
# Steps at which the series together are wilder than at this share of all steps are shrunk.
_TAME_SHARE = 0.9
# The share of series that may seem to have heavy tails by chance.
_HEAVY_SHARE = 0.1
# The squares of windows that are held at once.
_MOST_SQUARES = 2**17


@dataclass(frozen=True)
class Fitted:
    """Some series without the events so far, and the model fitted to them."""

    noise: Noise
    panel: Panel
    fit: Fit
    #: (series, step): anomalies of one variance, with the reference's. 0 where there is none.
    points: Floats

    @classmethod
    def of(cls, noise: Noise, panel: Panel, steps: Ints) -> Self:
        """Fit a panel that has no point but at these ``steps``."""
        fitted = (fit_beside_events if noise.estimated_sigma else fit_for_test)(noise, panel)
        points = _standardised(fitted)
        if (reference := noise.terms.reference(panel)) is not None:
            whole = noise.fit(knowing_choices(panel, fitted.parameters), ~reference)
            rescaled = _standardised(whole) * (whole.walks.sigma / fitted.walks.sigma)[:, None]
            points = np.where(reference, rescaled, points)
        points = np.nan_to_num(points[:, steps], posinf=0, neginf=0)
        return cls(noise, panel, fitted, np.where(fitted.walks.flag[:, None] == 0, points, 0))

    @property
    def is_studentised(self) -> bool:
        """Whether each z is scaled by its series' own spread, and so lies on a sphere."""
        noise = self.noise
        plain_ranks = isinstance(noise, Ranks) and not noise.ar and noise.reference is None
        return noise.estimated_sigma or plain_ranks

    @property
    def tested(self) -> Bools:
        """The series that can be tested."""
        return np.asarray(self.fit.walks.flag == 0)

    def packed(self, steps: Ints) -> Ints:
        """(series, place): the observed points before each place."""
        before = np.cumsum(~np.isnan(self.fit.walks.points[:, steps]), axis=1)
        return np.pad(before, ((0, 0), (1, 0)))


def _standardised(fit: Fit) -> Floats:
    return fit.walks.pearson() * (np.sqrt(fit.weights) if fit.weights.size else 1)


#: For each part of a chunk, its views: see ``factors``.
Views: TypeAlias = list[list[Fitted]]


class Sums(NamedTuple):
    """Arrays that add up over the series, and ones whose greatest counts."""

    added: tuple[Any, ...]
    greatest: tuple[Any, ...] = ()

    def merge(self, other: Self) -> "Sums":
        """Those of both sets of series. Lists add up by being joined."""
        return Sums(
            tuple(map(operator.add, self.added, other.added)),
            tuple(map(_greater, self.greatest, other.greatest)),
        )


class Showing(NamedTuple):
    """A series' z**2 in a window: as it is tested, and as it places the ends."""

    tested: float
    placing: float
    number: int


class Leader(NamedTuple):
    """The series that stands out most in a window."""

    showing: Showing
    #: Its z**2 in each of the candidate's intervals, and its points, turned so that they rise.
    squares: Floats
    profile: Floats


def _greater(a: Any, b: Any) -> Any:
    return max(a, b) if isinstance(a, Leader) else np.maximum(a, b)


def merge(*parts: Sums | None) -> Sums | None:
    """The contributions of all parts. None stands for a step that the search skips."""
    given = [part for part in parts if part is not None]
    return reduce(Sums.merge, given) if given else None


def count(settings: Settings, panels: list[Panel]) -> Sums | None:
    """How many series have a point at each position. Those that say nothing are left out."""

    def in_panel(values: Floats) -> Sums:
        low, high = (f.reduce(values, axis=1, initial=np.nan) for f in (np.fmin, np.fmax))
        varies = (low < high) | bool(settings.noise.arrays())
        return Sums((np.sum(~np.isnan(values[varies]), axis=0),))

    return merge(*(in_panel(panel.values) for panel in panels))


def fit(plan: Plan, panels: list[Panel]) -> list[Fitted]:
    """Fit each series without the events that it may have a part in."""
    return [] if plan.done else [_fit(plan, panel) for panel in panels]


def _fit(plan: Plan, panel: Panel) -> Fitted:
    noise, numbers = plan.settings.noise, panel.arrays[NUMBER][:, 0]
    out = plan.taken(numbers) | np.isin(numbers, plan.set_aside)[:, None]
    return Fitted.of(noise, panel.without(out | ~plan.observed), plan.windows.steps)


def _by_view(function: Callable[[Fitted, int], Sums], parts: Views) -> Sums | None:
    """The contributions of all parts, with a first axis for the views."""

    def stacked(part: list[Fitted]) -> Sums:
        fields = zip(*(function(view, k) for k, view in enumerate(part)), strict=True)
        return Sums(*(tuple(map(np.stack, zip(*each, strict=True))) for each in fields))

    return merge(*map(stacked, parts))


class Taming(NamedTuple):
    """What the series together show of heavy tails, which each one's own model cannot see."""

    #: (view, step): the multiplier that tames the steps at which many series are wild at once.
    shrinks: Floats
    #: Whether so many series have heavy tails that the others are likely to have some too.
    is_heavy: bool


def spread(plan: Plan, parts: Views) -> Sums | None:
    """The sum of squares at each step and its terms; the series with heavy tails, and all."""

    def of(part: Fitted, view: int) -> Sums:
        heavy = np.asarray(part.fit.parameters.get("model", 0)) & int(Choice.HEAVY_TAILS)
        squares, terms = np.sum(part.points**2, axis=0), np.sum(part.points != 0, axis=0)
        return Sums((squares, terms, np.count_nonzero(heavy), part.tested.sum()))

    return _by_view(of, parts)


def tame(total: Sums | None) -> Taming | None:
    """From the ``spread`` of all series."""
    if total is None:
        return None
    squares, counts, n_heavy, n_series = total.added
    size = np.sqrt(squares / np.maximum(counts, 1))
    cap = np.array([[np.quantile(x[x > 0], _TAME_SHARE) if x.any() else 1] for x in size])
    is_heavy = np.any(n_heavy > np.maximum(_HEAVY_SHARE * n_series, 1))
    return Taming(cap / np.maximum(size, cap), bool(is_heavy))


def _tamed(plan: Plan, part: Fitted, view: int, taming: Taming | None) -> tuple[Floats, Walks]:
    """The points and the walks with each step shrunk, and the variance of a point as it was."""
    walks, points = part.fit.walks, part.points
    if taming is None:
        return points, walks
    observed = points != 0
    n = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    tamed = points * taming.shrinks[view]
    centred = observed & np.isfinite(walks.total)[:, None]
    tamed -= centred * np.sum(tamed - points, axis=1, keepdims=True) / n
    before, after = (np.sum(x**2, axis=1, keepdims=True) for x in (points, tamed))
    # What the noise was not fitted on is no part of the variance, and must not scale up the rest.
    apart = part.fit.held_out.any(axis=1, keepdims=True)
    tamed *= np.where(apart | (after == 0), 1, np.sqrt(before / after))
    scanned = ~np.isnan(walks.points[:, plan.windows.steps])
    order = np.argsort(~scanned, axis=1, kind="stable")
    sums = np.zeros(walks.sums.shape)
    sums[:, 1 : tamed.shape[1] + 1] = np.take_along_axis(tamed, order, axis=1).cumsum(axis=1)
    return tamed, replace(walks, sums=sums)


def _as_noise(plan: Plan, part: Fitted, points: Floats) -> Floats:
    """The points without the series' clear events, which would pass for their correlation."""
    if part.noise.terms.has_reference or not part.fit.held_out.any():
        return points
    return points * ~part.fit.held_out[:, plan.windows.steps]


def _squares(plan: Plan, part: Fitted, walks: Walks) -> Iterator[tuple[Ints, Floats]]:
    """Some rows at a time, and their signed squares (1, row, window)."""
    start, stop = (x[None] for x in plan.windows.ends)
    packed, terms = part.packed(plan.windows.steps), walks.terms()
    tested, size = np.flatnonzero(part.tested), max(_MOST_SQUARES // start.size, 1)
    skew = tails.skewness(part.noise, part.fit, part.points)
    for first in range(0, len(tested), size):
        rows = tested[first : first + size]
        out = np.empty((len(rows), start.size))
        own = walks.sums[rows], take_rows(walks.weights, rows), terms[rows], packed[rows]
        window_squares(*own, start, stop, out)
        if skew is not None and skew[rows].any():
            lengths = packed[rows][:, stop[0]] - packed[rows][:, start[0]]
            shares = lengths / walks.n[rows, None] * np.isfinite(walks.total[rows, None])
            out *= tails.shrinkage(out, skew[rows], lengths, shares)
        yield rows, out[None]


def scan(plan: Plan, parts: Views, taming: Taming | None) -> Sums | None:
    """The series tested, each window's sums that test it and scores that place it, and the cover.

    That is the series at each step: counted, and weighted by the root of 1 / their points.
    """
    return _by_view(partial(_scan, plan, taming), parts)


def _scan(plan: Plan, taming: Taming | None, part: Fitted, view: int) -> Sums:
    settings, windows, walks = plan.settings, plan.windows, part.fit.walks
    side, size = settings.side, len(windows.allowed)
    points, tamed = _tamed(plan, part, view, taming)
    other = plan.rotations.dimensions(_as_noise(plan, part, points))
    own = np.where(
        part.is_studentised & ~part.fit.held_out.any(axis=1),
        walks.n - 1.0 * plan.rotations.centred,
        np.inf,
    )
    placing = np.zeros((1 + abs(side), len(THRESHOLDS), size))

    def pool(rows: Ints, squares: Floats, out: Floats) -> None:
        spheres = own[None, rows], other[None, rows]
        pool_powers(squares, *spheres, windows.sizes[None], side, usual_sums(side)[None], out)

    def place(squares: Floats) -> None:
        for k, sign in enumerate((side, -side)[: len(placing)]):
            pool_excesses(squares, THRESHOLDS[None], sign, placing[k : k + 1])

    pooled, shrunk = np.zeros((2, 1, len(POWERS), size))
    is_white = not (part.fit.variances.size or walks.ratios.size)
    for rows, squares in _squares(plan, part, walks):
        pool(rows, squares, pooled)
        if is_white:
            place(squares)
    if not is_white:
        for _, squares in _squares(plan, part, part.fit.smooth_walks()):
            place(squares)
    if taming is not None:
        for rows, squares in _squares(plan, part, tamed):
            pool(rows, squares, shrunk)
        pooled[0, :-1] = shrunk[0, :-1]
        # Each series' tails are allowed for, but the greatest of many are the least well fitted.
        damping = 1 + taming.is_heavy / np.sqrt(1 + windows.runs[:, 0].repeat(windows.sizes))
        pooled[0, 1:] /= damping ** POWERS[1:, None]
    seen = ~np.isnan(part.panel.values[part.tested][:, windows.steps])
    cover = np.stack([seen.sum(axis=0), seen.sum(axis=1) ** -0.5 @ seen])
    return Sums((part.tested.sum(), pooled[0, :-1], placing, cover), (pooled[0, -1:],))


def simulate(plan: Plan, parts: Views, taming: Taming | None, task: range) -> Sums | None:
    """The sums (view, replicate, statistic, window) of some null replicates, if they are due."""
    if not parts or not len(plan.null) <= task.start < plan.n_wanted:
        return None
    settings, rotations = plan.settings, plan.rotations
    shape = len(parts[0]), len(task), len(POWERS), len(plan.windows.allowed)
    out, n_series = np.zeros(shape, np.float32), np.zeros(shape[0], np.int64)
    for part in parts:
        for k, view in enumerate(part):
            coefficients = rotations.coefficients(
                _as_noise(plan, view, _tamed(plan, view, k, taming)[0])[view.tested]
            )
            rotations.pool(coefficients, settings.side, [settings.seed, task.start], out[k])
            n_series[k] += len(coefficients)
    return Sums((n_series, out[:, :, :-1]), (out[:, :, -1:],))


def probe(plan: Plan, parts: Views) -> Sums | None:
    """The score of each of the candidate's intervals, and what the series show in its window.

    That is each one's z**2, and their sum weighted by z. The leader comes on its own.
    """
    if plan.candidate is None:
        return None
    return merge(*(_probe(plan, part[plan.candidate.view]) for part in parts))


def _probe(plan: Plan, part: Fitted) -> Sums:
    candidate, walks = plan.candidate, part.fit.walks
    assert candidate is not None
    packed = part.packed(plan.windows.steps)
    start, stop = packed[:, candidate.start], packed[:, candidate.stop]

    def squared(z: Floats) -> Floats:
        z = np.nan_to_num(z)
        return np.asarray(np.maximum(candidate.side * z, 0) if candidate.side else z) ** 2

    # Limits on durations hold for the window, and not for each series' points in it.
    free = replace(part.fit, walks=walks.unlimited())
    z = free.likelihood(part.noise.terms, part.panel).z(start, stop)
    squares = squared(z)
    profile = np.nan_to_num(z[:, 0]) * (squares[:, 0] > candidate.threshold) @ part.points
    tested = squared(free.walks.z(start[:, :1], stop[:, :1]))[:, 0]
    numbers = part.panel.arrays[NUMBER][:, 0].astype(np.int64)
    each = list(map(Showing, tested.tolist(), squares[:, 0].tolist(), numbers.tolist()))
    scores = np.maximum(squares - candidate.threshold, 0)
    row = each.index(max(each))
    leader = Leader(
        each[row], squares[row].copy(), np.sign(np.nan_to_num(z[row, 0])) * part.points[row]
    )
    return Sums((scores.sum(axis=0), profile, each), (leader,))
