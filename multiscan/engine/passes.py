"""The work on one long series, as steps that each see a chunk at most.

1. ``sample`` each chunk and ``survey`` the samples, to standardise the series and place its chunks.
2. ``sweep`` each chunk, and ``merge`` neighbouring stretches with the intervals across their seam.
3. Where the best interval is wanted, ``split`` each chunk at its ends and ``fit`` the parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from multiscan.data.arrays import NOTHING, Floats, Ints
from multiscan.data.flags import Flag
from multiscan.data.panel import Panel
from multiscan.engine.runs import ZERO, Level, Runs, summarise
from multiscan.engine.sweeps import GridSweep, Seam, SearchSweep, Sweep
from multiscan.kernels.grid import PENALIZED
from multiscan.kernels.pieces import continue_walk
from multiscan.kernels.scores import EVEN, Scoring
from multiscan.models.diagnostics import Moments
from multiscan.scanning.intervals import MIN_POINTS, single_block
from multiscan.scanning.methods import Procedure


@dataclass(frozen=True)
class Plan:
    """What is asked of each series."""

    procedure: Procedure
    #: None puts all lengths in one block.
    n_blocks: int | None
    #: The original positions where cells of starts begin.
    offsets: range
    #: Whether to find and fit the best interval.
    locates: bool
    exact_reach: int


class Sample(NamedTuple):
    """What the first pass learns from a chunk."""

    run: Floats
    #: The observed points before each offset that lies in the chunk.
    before_offsets: Ints
    #: The given sigma, or NaN.
    sigma: float


class Survey(NamedTuple):
    """What the later passes need to know of the whole series."""

    n_valid: int
    #: Why the series cannot be tested, or 0. Then it counts as having no points.
    flag: int
    baseline: Level
    sigma: float
    #: The observed points before each chunk, and their standardised sum. Last, those of all.
    origins: Ints
    sums: Floats
    #: The first gives the statistic, and the last the best interval if that is wanted.
    sweeps: tuple[Sweep, ...]


#: What each sweep has found among some intervals.
Found = list[Floats]


class Stretch(NamedTuple):
    """Neighbouring chunks, from one packed position to another, with an entry for each sweep."""

    first: int
    last: int
    borders: list[Any]
    found: Found


class Split(NamedTuple):
    """A chunk in three runs: before, inside and after the best interval."""

    runs: Floats
    #: The given baseline inside.
    baseline: Floats
    #: The original positions of the interval's ends, or -1 for one that is not in the chunk.
    start: int
    stop: int


class Fit(NamedTuple):
    """The best interval, as ``detect`` describes it."""

    start: int
    stop: int
    zscore: float
    effect: float
    baseline: float
    #: Of the residuals, in the units of the data.
    moments: Moments


def _deviations(piece: Panel) -> Floats:
    given = piece.arrays.get("baseline")
    return piece.values[0] if given is None else piece.values[0] - given[0]


def sample(offsets: range, position: int, piece: Panel) -> Sample:
    """Summarise the chunk that begins at the original ``position``."""
    values = _deviations(piece)
    places = np.array(offsets, dtype=np.int64) - position
    places = places[(places >= 0) & (places < len(values))]
    missing = np.flatnonzero(np.isnan(values[: places.max(initial=0)]))
    sigma = piece.arrays["sigma"][0, 0] if "sigma" in piece.arrays else np.nan
    return Sample(summarise(values), places - np.searchsorted(missing, places), sigma)


def survey(plan: Plan, *samples: Sample) -> Survey:
    """Standardise the series, as ``make_walks`` does one in memory."""
    procedure, runs = plan.procedure, Runs.of(part.run for part in samples)
    estimated = procedure.lengths.estimated_baseline
    baseline = runs.mean() if estimated else ZERO
    above, n_valid, sigma = runs.above(baseline), int(runs.n.sum()), samples[0].sigma
    if np.isnan(sigma):
        sigma = np.float64(runs.moments(above).spread(estimated))
    reasons = [
        np.isinf(runs.unit).any() or np.isinf(sigma),
        n_valid < MIN_POINTS,
        sigma == 0,
    ]
    flag = int(np.select(reasons, [int(Flag.INFINITE), int(Flag.TOO_SHORT), int(Flag.CONSTANT)]))

    origins = np.append(0, np.cumsum(runs.n * (flag == 0))).astype(np.int64)
    sums = np.append(0, np.cumsum(runs.n * (above / sigma)))
    n = origins[-1:]
    starts = [origin + part.before_offsets for origin, part in zip(origins, samples, strict=False)]
    edges = np.minimum(np.concatenate([*starts, n]), n)
    return Survey(
        n_valid, flag, baseline, sigma, origins, sums, _plan_sweeps(plan, edges, estimated)
    )


def _plan_sweeps(plan: Plan, edges: Ints, centred: bool) -> tuple[Sweep, ...]:
    """The sweeps of a walk that ends at the last edge."""
    procedure, n = plan.procedure, edges[-1:]
    total = n[0] if centred else np.inf
    scoring = Scoring(EVEN, n[0], total, 0.0, procedure.side, 1.0, NOTHING, NOTHING)
    all_lengths = single_block(n, procedure.lengths)[0]
    blocks = all_lengths if plan.n_blocks is None else procedure.blocks(n, plan.n_blocks)[0]
    task = (scoring, blocks, edges, procedure.method.reduction)
    sweeps = [
        SearchSweep(*task, plan.exact_reach) if procedure.method.searches else GridSweep(*task)
    ]
    # The exact penalized scan is that search already.
    is_penalized = procedure.method.searches and procedure.method.reduction == PENALIZED
    if plan.locates and not is_penalized:
        sweeps.append(SearchSweep(scoring, all_lengths, edges, PENALIZED, plan.exact_reach))
    return tuple(sweeps)


def sweep(chunk: int, whole: Survey, piece: Panel) -> Stretch:
    """Reduce the intervals inside one chunk."""
    first, last = whole.origins[chunk : chunk + 2]
    sums = np.zeros(1) if whole.flag else _walk(chunk, whole, piece)
    borders = [each.border(sums, first) for each in whole.sweeps]
    return Stretch(first, last, borders, [each.inside(sums, first) for each in whole.sweeps])


def _walk(chunk: int, whole: Survey, piece: Panel) -> Floats:
    """The series' prefix sums, from one end of a chunk to the other."""
    values = _deviations(piece)
    sums, count = np.empty((1, len(values) + 1)), np.empty((1, 1), np.int64)
    standard = np.array([[*whole.baseline, whole.sigma, whole.sums[chunk]]])
    continue_walk(values[None], standard, sums, count)
    part = sums[0, : count.item() + 1]
    drift = abs(part[-1] - whole.sums[chunk + 1])
    # Rounding is far below this, and other values are far above it.
    if count.item() != whole.origins[chunk + 1] - whole.origins[chunk] or (
        drift > 1e-3 and drift > 1e-5 * max(np.abs(part).max(), np.abs(whole.sums).max())
    ):
        raise RuntimeError(
            f"Chunk {chunk} of a long series changed between two reads. A series that is "
            "being written, or drawn without a seed, must be stored or persisted first."
        )
    return part


def cross(part: int, n_parts: int, whole: Survey, left: Stretch, right: Stretch) -> Found:
    """Reduce one part of the intervals that start in ``left`` and stop in ``right``."""
    seam = Seam(left.first, left.last, right.last)
    sides = zip(whole.sweeps, left.borders, right.borders, strict=True)
    return [each.across(a, b, seam, part, n_parts) for each, a, b in sides]


def merge(n_parts: int, whole: Survey, left: Stretch, right: Stretch) -> Stretch:
    """Two stretches as one, with the first part of the intervals across their seam."""
    seam = Seam(left.first, left.last, right.last)
    sides = zip(whole.sweeps, left.borders, right.borders, strict=True)
    found = join(whole, left.found, right.found, cross(0, n_parts, whole, left, right))
    return Stretch(left.first, right.last, [each.merge(a, b, seam) for each, a, b in sides], found)


def findings(stretch: Stretch) -> Found:
    """What was found in a stretch, without its borders."""
    return stretch.found


def join(whole: Survey, *parts: Found) -> Found:
    """Combine what was found among disjoint sets of intervals."""
    by_sweep = zip(whole.sweeps, zip(*parts, strict=True), strict=True)
    return [each.join(found) for each, found in by_sweep]


def _best_interval(found: Found) -> tuple[int, int]:
    """Its packed start and stop, or -1."""
    score, start, stop = found[-1][0, 0]
    return (int(start), int(stop)) if score > -np.inf else (-1, -1)


def split(chunk: int, position: int, whole: Survey, found: Found, piece: Panel) -> Split:
    """Summarise the chunk that begins at the original ``position``, about the best interval."""
    values, (first, last) = _deviations(piece), whole.origins[chunk : chunk + 2]
    start, stop = _best_interval(found)
    has_start, has_stop = first <= start < last, first < stop <= last
    observed = np.flatnonzero(~np.isnan(values) if has_start or has_stop else [])
    begin = observed[start - first] if has_start else len(values) * (start >= last)
    end = observed[stop - first - 1] + 1 if has_stop else len(values) * (stop > last)
    inside, baseline = values[begin:end], np.empty(0)
    if "baseline" in piece.arrays:
        given = np.broadcast_to(piece.arrays["baseline"][0], values.shape)
        baseline = np.where(np.isnan(inside), np.nan, given[begin:end])
    return Split(
        summarise(values[:begin], inside, values[end:]),
        summarise(baseline),
        position + begin if has_start else -1,
        position + end if has_stop else -1,
    )


def fit(estimated: bool, whole: Survey, *splits: Split) -> Fit:
    """Fit a level to the best interval, and one to the rest if the baseline is ``estimated``."""
    runs = Runs.of(part.runs for part in splits)
    inside = np.tile([False, True, False], len(splits))
    level, length = runs.take(inside).mean(), runs.n[inside].sum()
    rest = runs.take(~inside).mean() if estimated else ZERO
    effect = (level.pivot - rest.pivot) + (level.rest - rest.rest)
    share = length / runs.n.sum() if estimated else 0.0
    return Fit(
        start=max(part.start for part in splits),
        stop=max(part.stop for part in splits),
        zscore=effect / whole.sigma * np.sqrt(length * (1 - share)),
        effect=effect,
        baseline=sum(rest if estimated else Runs.of(part.baseline for part in splits).mean()),
        moments=runs.moments(np.where(inside, runs.above(level), runs.above(rest))),
    )


class Outcome(NamedTuple):
    """All that was learnt, with a row for each series of a chunk of the batch."""

    #: (series, block, cell), as from ``Procedure.cells``.
    cells: Floats
    #: The points that were tested, and those that were observed.
    n: Ints
    n_valid: Ints
    flag: Ints
    #: What standardised the series.
    sigma: Floats
    #: A ``Fit`` of arrays, if the plan locates.
    fit: Any

    def statistic(self, procedure: Procedure) -> Floats:
        """What ``Procedure.statistic`` gives, for a plan of one cell."""
        by_block = self.cells[..., 0]
        return by_block if procedure.method.by_block else procedure.join(by_block)


def conclude(
    procedure: Procedure, surveys: Sequence[Survey], found: Sequence[Found], fits: Sequence[Fit]
) -> Outcome:
    """Put the series of one chunk of the batch side by side."""
    scalars = [(whole.origins[-1], whole.n_valid, whole.flag, whole.sigma) for whole in surveys]
    n, n_valid, flag, sigma = map(np.array, zip(*scalars, strict=True))
    cells = np.stack([each[0][..., 0] for each in found])
    divisor = procedure.log_divisor(n)
    cells = np.where(cells > -np.inf, cells, np.nan) - divisor[:, None, None]
    stacked = None
    if fits:
        *described, moments = map(np.array, zip(*fits, strict=True))
        stacked = Fit._make([*described, Moments(*moments.T)])
    return Outcome(cells, n, n_valid, flag, sigma, stacked)
