"""A series too long for one task, in dependent noise: as tiles, and as the means of its blocks.

Each tile, and then the series of means, is fitted just as a series in memory is. The tiles test
the short intervals, and the means the long ones. ``docs/scaling.md`` gives the limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.data.flags import Choice, Flag
from multiscan.data.panel import Panel
from multiscan.holdout import fit_for_test
from multiscan.models import Gaussian
from multiscan.models.base import Noise
from multiscan.models.baseline import fit_baseline, fit_weights, knowing_choices, label_sums
from multiscan.models.dependence.autoregressive import HIGHEST_ORDER
from multiscan.models.fit import Fit
from multiscan.models.options import Options
from multiscan.models.sums import at_lengths
from multiscan.models.terms import SMOOTH, Terms, times
from multiscan.nulls.templates import Shape
from multiscan.scanning.intervals import count_intervals, penalty
from multiscan.scanning.methods import Procedure
from multiscan.search.best import Best, describe_best

# The blocks in a tile, the most in a series, and the fewest in an interval that the means test.
_BLOCKS_IN_TILE, _MOST_BLOCKS, _BLOCKS_IN_LONG = 2**12, 2**21, 16
_TRENDS = Choice.TREND | Choice.CURVED_TREND


class Scanned(NamedTuple):
    """What one tile, or the means, or a whole series shows."""

    #: (block, cell), as from ``Procedure.cells``.
    cells: Floats
    n_valid: int
    #: Why it cannot be tested, or 0.
    reason: int
    #: With positions in the whole series. None unless it is wanted and there is one.
    best: Best | None = None
    #: The best interval's squared z in the data's own units, less its squared penalty.
    score: float = -np.inf
    model: int = 0
    null_shape: Shape = ()
    #: Of a tile: the mean of each block without the tile's cycles, and the arrays at its middle.
    means: Panel | None = None

    def statistic(self, procedure: Procedure) -> Floats:
        """What ``Procedure.statistic`` gives, where there is one cell."""
        return self.cells.T if procedure.method.by_block else procedure.join(self.cells.T)


@dataclass(frozen=True)
class Tiling:
    """How a series of ``size`` points is cut, and what is asked of it."""

    options: Options
    size: int
    #: The points in a tile: a power of two.
    tile: int
    #: Where the cells of starts begin.
    offsets: range
    locates: bool

    @cached_property
    def width(self) -> int:
        """The points in a block."""
        wanted = max(self.tile // _BLOCKS_IN_TILE, 1 << (self.size // _MOST_BLOCKS).bit_length())
        return min(wanted, self.tile // (4 * _BLOCKS_IN_LONG))

    @property
    def reach(self) -> int:
        """The longest interval that the tiles test. Each sees as far into the next."""
        return _BLOCKS_IN_LONG * self.width

    @cached_property
    def chunks(self) -> tuple[int, ...]:
        """The tiles' own points. The last takes in what is left."""
        count = max(self.size // self.tile, 1)
        return (self.tile,) * (count - 1) + (self.size - self.tile * (count - 1),)

    @cached_property
    def _blocks(self) -> Ints:
        return self.options.procedure.blocks(np.array([self.size]))

    def _noise(self, in_tiles: bool) -> Noise:
        """The model of the tiles or of the means. A cycle belongs to the tiles if they hold it."""
        noise, terms = self.options.noise, self.options.noise.terms
        short = tuple(x for x in terms.cycles if 3 * x.steps <= self.tile)
        if not in_tiles:
            if isinstance(noise, Gaussian):
                # Means of an AR(p) have a moving average too, which two more lags follow closely.
                noise = replace(noise, ar=min(noise.ar + 2, HIGHEST_ORDER))
            return noise.with_terms(replace(terms, cycles=terms.cycles[len(short) :]))
        if short != terms.cycles and len(noise.trends) == 1:
            terms = replace(terms, trend=SMOOTH)
        return noise.with_terms(replace(terms, cycles=short))

    def scan_tile(self, number: int, panel: Panel) -> Scanned:
        """Test the short intervals that start in one tile of one series."""
        noise, first, own = self._noise(in_tiles=True), number * self.tile, self.chunks[number]
        time = times(panel) + first * ("time" not in panel.arrays)
        panel = Panel(panel.values, {**panel.arrays, "time": time - time[0, 0]})
        fit = fit_for_test(noise, panel)
        blocks = np.minimum(self._blocks, [self.size, self.reach, self.size])
        edges = np.r_[np.clip(np.array(self.offsets) - first, 0, own), own, panel.values.shape[1]]
        found = self._scan(noise, panel, fit, blocks, edges, scale=1)
        best = found.best and found.best._replace(
            start=found.best.start + first, stop=found.best.stop + first
        )
        values = (panel.values - _cycles(noise, panel, fit))[:, :own]
        block = np.arange(own)[None] // self.width
        sums, counts = label_sums(values / self.width, 1.0 * ~np.isnan(values), block)
        middles = np.minimum(np.arange(sums.shape[1]) * self.width + self.width // 2, own - 1)
        arrays = {name: x[:, middles] for name, x in {**panel.arrays, "time": time}.items()}
        means = Panel(np.where(2 * counts > self.width, sums / counts * self.width, np.nan), arrays)
        return found._replace(
            cells=found.cells[:, :-1], n_valid=int(counts.sum()), best=best, means=means
        )

    def _scan(
        self, noise: Noise, panel: Panel, fit: Fit, blocks: Ints, edges: Ints, scale: int
    ) -> Scanned:
        """Reduce the ``blocks`` of a fitted panel, whose points each stand for ``scale``."""
        procedure, walks, n = self.options.procedure, fit.walks, self.size // scale
        blocks = np.minimum(blocks, [n, int(walks.n[0]) // 2, n])
        packed = np.minimum(walks.to_packed(edges[None]), walks.n[:, None])
        cells = procedure.reduce(walks, blocks, packed, n)[0]
        found = Scanned(cells, int(walks.n_valid[0]), int(walks.flag[0]))
        if found.reason:
            return found
        shape = tuple(
            (name, float(x[0])) for name, x in noise.null_shape(panel, fit).items() if x[0]
        )
        found = found._replace(model=int(fit.parameters.get("model", [0])[0]), null_shape=shape)
        filled = blocks[0][blocks[0, :, 0] <= blocks[0, :, 1]]
        if not self.locates:
            return found
        shortest, longest = (filled[:, 0].min(), filled[:, 1].max()) if len(filled) else (1, 1)
        lengths = replace(procedure.lengths, shortest=int(shortest), longest=int(longest))
        best = describe_best(
            noise, panel, fit, Procedure(procedure.method, lengths, procedure.side)
        )
        length = np.maximum(best.stop - best.start, 1)[:, None]
        variance = at_lengths(fit.variances / fit.variances[:, :1], length) / length
        score = (best.effect / best.sigma) ** 2 / variance - penalty(length, n, True) ** 2
        return found._replace(
            best=best,
            score=float(np.nan_to_num(score[0, 0], nan=-np.inf)) if len(filled) else -np.inf,
        )

    def conclude(self, tiles: Sequence[Scanned]) -> Scanned:
        """Test the long intervals on the tiles' means, and join all that was found."""
        procedure, n_valid = self.options.procedure, sum(tile.n_valid for tile in tiles)
        tested = [tile for tile in tiles if not tile.reason]
        reasons = np.bitwise_or.reduce([tile.reason for tile in tiles])
        if reasons & Flag.INFINITE:
            return Scanned(tiles[0].cells * np.nan, n_valid, Flag.INFINITE)
        means = self._scan_means([tile.means for tile in tiles if tile.means])
        parts = tested + [means] * (not means.reason)
        if not parts:
            return Scanned(
                tiles[0].cells * np.nan, n_valid, reasons & Flag.CONSTANT or Flag.TOO_SHORT
            )
        # An average is over the intervals that there are.
        share = np.log(self.size / n_valid) * procedure.method.averages
        cells = procedure.join(
            np.stack([tile.cells + share for tile in tiles] + [means.cells]), axis=0
        )
        best = max(parts, key=lambda part: part.score)
        usual = tested or parts
        found = Scanned(
            cells - procedure.log_divisor(np.array([self.size])),
            n_valid,
            reason=0,
            model=_most_have([x.model & ~_TRENDS for x in usual])
            | means.model & ~Choice.HEAVY_TAILS,
            null_shape=usual[len(usual) // 2].null_shape,
        )
        if best.best is None:
            return found
        described = [x.best for x in usual if x.best]
        flags = [int(x.flag[0]) for x in described]
        flag = _most_have(flags) & ~Flag.WANDERING | np.bitwise_or.reduce(flags) & Flag.STUCK
        flag |= means.best.flag[0] & (Flag.WANDERING | Flag.AUTOCORRELATED) if means.best else 0
        # A tile that holds an end of a long event takes it for noise.
        ends = np.r_[best.best.start, best.best.stop] // self.tile
        beside = [x.best for k, x in enumerate(tiles) if x.best and k not in ends]
        sigma = np.median([x.sigma for x in beside or described], axis=0)
        return found._replace(best=best.best._replace(sigma=sigma, flag=np.array([flag])))

    def _scan_means(self, parts: list[Panel]) -> Scanned:
        noise, width = self._noise(in_tiles=False), self.width
        skipped = len(self.options.noise.terms.cycles) - len(noise.terms.cycles)
        names = {"time": "time"} | {
            f"{name} {k}": f"{name} {k + skipped}"
            for k in range(len(noise.terms.cycles))
            for name in ("phase", "label")
        }
        arrays = {new: np.hstack([x.arrays[old] for x in parts]) for new, old in names.items()}
        panel = Panel(np.hstack([x.values for x in parts]), arrays)
        fit, count = fit_for_test(noise, panel), panel.values.shape[1]
        long = np.maximum(self._blocks, [self.reach + 1, 0, 1])
        blocks = np.maximum((long + width // 2) // width, 1)
        blocks[long[..., 0] > long[..., 1], 1] = 0
        edges = np.minimum(np.r_[-(-np.array(self.offsets) // width), count], count)
        found = self._scan(noise, panel, fit, blocks, edges, width)
        if self.options.procedure.method.averages:
            share = count_intervals(np.array([self.size]), long) / count_intervals(
                fit.walks.n, blocks
            )
            found = found._replace(cells=found.cells + np.log(share).T)
        return found._replace(best=found.best and _in_points(found.best, panel, self))


def _cycles(noise: Noise, panel: Panel, fit: Fit) -> Floats | float:
    """The part of a tile's baseline that no trend holds."""
    if not noise.terms.cycles or fit.walks.flag[0]:
        return 0.0
    curve = noise.baseline_curve(knowing_choices(panel, fit.parameters), ~fit.held_out)
    weights = fit_weights(curve, np.ones((1, 1)))
    trend = max(int(fit.parameters.get("trend", [0])[0]), SMOOTH)
    return curve - fit_baseline(Terms(trend=trend), panel, curve, weights).curve


def _most_have(masks: list[int]) -> int:
    bits = 1 << np.arange(16)
    return int(bits @ (np.mean(np.array(masks)[:, None] & bits > 0, axis=0) > 0.5))


def _in_points(best: Best, means: Panel, tiling: Tiling) -> Best:
    """An interval of blocks, with each end moved by the share of the shift in the two beside it."""
    if best.start[0] < 0:
        return best
    values, (start, stop) = means.values[0], (int(best.start[0]), int(best.stop[0]))
    padded = np.r_[np.nan, (values - best.baseline) / best.effect, np.nan]
    before, first, last, after = padded[[start, start + 1, stop, stop + 1]]
    # Where the shares are mostly noise, or the baseline is far from its mean, an end stays.
    moves: Any = np.nan_to_num([1 - before - first, last + after - 1])
    moves *= np.abs(moves) < 1
    ends = np.clip(np.round((np.r_[start, stop] + moves) * tiling.width), 0, tiling.size).astype(
        np.int64
    )
    lengths = tiling.options.procedure.lengths
    length = np.clip(ends[1] - ends[0], lengths.least, lengths.longest_in(np.array(tiling.size)))
    start = min(ends[0], tiling.size - length)
    return best._replace(start=np.array([start]), stop=np.array([start + length]))
