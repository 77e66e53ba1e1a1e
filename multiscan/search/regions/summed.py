"""The search of measurements over time: each disc's summed series is tested as ``detect`` would.

A series has its own fitted variance, which allows for any correlation between its cells.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints, slab_rows
from multiscan.data.flags import Choice, Flag
from multiscan.data.panel import Panel
from multiscan.models import Gaussian
from multiscan.models.base import Noise
from multiscan.models.options import Options, find_method
from multiscan.nulls import Calibration, calibrate
from multiscan.search.regions.clumping import Clumps
from multiscan.search.regions.discs import Discs, Geometry, octave_of, size_penalties
from multiscan.search.regions.placing import Placing
from multiscan.search.regions.search import COARSEST, Findings, Region, Search
from multiscan.search.regions.series import (
    TESTED,
    PlainScan,
    avoiding,
    detect_in,
    first_greatest,
    has_given_baseline,
    model_of_sums,
    peak_steps,
)
from multiscan.search.regions.sites import Sites
from multiscan.search.regions.summands import Summands

_UNTESTED = Flag.TOO_SHORT | Flag.CONSTANT | Flag.INFINITE | Flag.COLLINEAR
# A doubt is the map's if this share of the discs raise it, or of the cells and two more. Under 1%
# do so by chance, but discs overlap. Sums hide heavy tails, and cells hide shared slow noise.
_DOUBTFUL_DISCS, _DOUBTFUL_CELLS = 0.2, 0.02
# Closer centres lose less of a disc's z. Smaller maps can afford them: up to this fineness, with
# this product of it and the cells.
_FINEST, _BUDGET = 64, 2**17
# Roughly how many times longer a series takes when its dependence is fitted.
_COST_OF_DEPENDENCE = 10
# Unless the noise is white and Gaussian, each disc has its own ranks or its own error of fit. Discs
# then clump only as they would at a threshold this much higher, by simulation.
_ROUGHER = 1.5
# A map is spiky if auto finds heavy tails in this share of its measured cells.
_SPIKY_CELLS = 0.2


@dataclass(frozen=True)
class Prepared:
    """A map with its discs."""

    summands: Summands
    geometry: Geometry
    family: list[Discs]
    #: None for the coarsest set, whose discs hardly clump.
    clumps: Clumps | None
    #: The calibration's own prepared value.
    shared: Any
    #: One series cannot tell a lone spike from a heavy tail. Where the other cells show such
    #: tails, a region must be significant without its most extreme step.
    spiky: bool = False


class Candidates(NamedTuple):
    """Discs, with the test of each."""

    discs: Discs
    tested: np.ndarray[Any, Any]

    def only(self, kept: Bools) -> "Candidates":
        """Some of them."""
        return Candidates(self.discs.only(kept), self.tested[kept])

    def region(self, k: int) -> Region:
        """One of them. Its p-value allows for no other disc."""
        rows, sizes = self.discs.places()
        fields = ("start", "stop", "pvalue", "zscore", "effect", "model")
        return Region(self.discs.disc(rows[k], sizes[k]), *self.tested[list(fields)][k].item())


@dataclass(frozen=True)
class SummedSearch(Search):
    """Each disc has a p-value of its own, and the level is shared between the discs."""

    #: The model of a cell.
    noise: Noise
    calibration: Calibration

    @classmethod
    def of(
        cls, blocked: bool, limits: dict[str, Any], options: Options, n_steps: int, rng: Any
    ) -> Self:
        """The search for a user's options."""
        lengths = options.procedure.lengths
        if lengths.longest is None and has_given_baseline(options.noise):
            lengths = replace(lengths, longest=n_steps // 2)
        method = find_method("blocked_scan" if blocked else "scan")
        procedure = PlainScan(method, lengths, options.procedure.side)
        calibration = calibrate(
            Options(model_of_sums(options.noise), procedure), n_steps, None, rng
        )
        return cls(blocked, **limits, noise=options.noise, calibration=calibration)

    def attrs(self) -> dict[str, Any]:
        attrs = self.calibration.attrs()
        return attrs | {"calibration": f"{attrs['calibration']} for each disc, and a union bound"}

    def seconds(self, n_discs: float, n_steps: int) -> float:
        fitting = 1 if self.noise.dependence is None else _COST_OF_DEPENDENCE
        return 1e-7 * fitting * n_discs * (n_steps + 100)

    def fineness(self, n_cells: int) -> int:
        return int(np.clip(_BUDGET // max(n_cells, 1), COARSEST, _FINEST))

    def shared(self) -> Any:
        return self.calibration.prepare()

    def prepare(self, sites: Sites, cells: Panel, shared: Any) -> Prepared:
        summands, used = Summands.of(self.noise, cells)
        geometry, family = self.lay_out(sites.take(used), np.ones(len(used)))
        clumps = None
        if not self.blocked or self.fineness(len(used)) > COARSEST:
            blocks = np.concatenate([self.blocked * octave_of(x.places()[1]) for x in family])
            clumps = Clumps.draw(family, blocks, len(used), self.calibration.seed)
        return Prepared(summands, geometry, family, clumps, shared)

    def run(self, prepared: Prepared, part: int, n_parts: int) -> list[tuple[Any, Any]]:
        return [
            (self._test(prepared, group), prepared.clumps.count(group) if prepared.clumps else 0)
            for group in prepared.family[part::n_parts]
        ]

    def _test(self, prepared: Prepared, group: Discs, barred: Bools | None = None) -> Any:
        """Test each disc's series, on the intervals that hold no ``barred`` (disc, step)."""
        detect = partial(detect_in, self.calibration, prepared.shared)
        tested, most = [np.empty(0, TESTED)], 2 * slab_rows(self.calibration.n)
        for k, discs in enumerate(group.split(most)):
            series, gains = prepared.summands.series(discs)
            held = np.zeros((1, 1), np.bool_) if barred is None else barred[k * most :][:most]
            found = detect(series if barred is None else avoiding(series, held), gains)
            # A strong shift moves the fitted baseline, and the rest then seems shifted the other
            # way. So a weaker one must also show in the series without it.
            left_out = held | peak_steps(series, found) if prepared.spiky else held
            if left_out.any():
                without = detect(series.without(left_out), gains)
                found["pvalue"] = np.maximum(found["pvalue"], without["pvalue"])
            tested.append(found)
        return np.concatenate(tested)

    def select(self, prepared: Prepared, parts: list[list[tuple[Any, Any]]]) -> Findings:
        family = prepared.family
        results = [parts[k % len(parts)][k // len(parts)] for k in range(len(family))]
        pool = [Candidates(group, result[0]) for group, result in zip(family, results, strict=True)]
        flags = np.concatenate([each.tested["flag"] for each in pool])
        if np.all(flags & _UNTESTED):
            return Findings(np.nan, int(np.bitwise_or.reduce(flags) & _UNTESTED))
        rivals = np.exp(size_penalties(family))
        sharing = Sharing(
            rivals if self.blocked else np.full(len(rivals), float(len(flags))), self.blocked,
            prepared.clumps, np.sum([result[1] for result in results], axis=0),
            1.0 if isinstance(self.noise, Gaussian) and not self.noise.ar else _ROUGHER,
        )  # fmt: skip
        if _is_spiky(pool):
            prepared = replace(prepared, spiky=True)
            pool = [self._again(prepared, each, sharing.pvalues(each) < 1) for each in pool]
        overall = float(min(sharing.pvalues(each).min() for each in pool))
        regions: list[Region] = []
        doubts, placing = _common_doubts(pool), None
        while len(regions) <= self.max_events:
            pool = [
                each.only(kept)
                for each in pool
                if (kept := sharing.pvalues(each) <= self.alpha).any()
            ]
            if not pool:
                break
            region = self._strongest(pool, sharing)
            # A region is tested only once the stronger ones have passed.
            pvalue = max(region.pvalue, regions[-1].pvalue if regions else overall)
            if self.blocked:
                placing = placing or self._placing(prepared)
                region = placing.place(region, regions)
            regions.append(region._replace(pvalue=pvalue))
            pool = [self._apart(prepared, each, regions) for each in pool]
        return Findings(overall, doubts, regions, prepared.geometry.sites)

    def _strongest(self, pool: list[Candidates], sharing: "Sharing") -> Region:
        pvalue = np.concatenate([sharing.pvalues(each) for each in pool])
        size = np.abs(np.concatenate([each.tested["zscore"] for each in pool]))
        least = pvalue <= pvalue.min() * (1 + 1e-9) if self.blocked else True
        best = first_greatest(np.where(least, size, -1))
        firsts = np.cumsum([0, *(len(each.tested) for each in pool)])
        group = int(np.searchsorted(firsts, best, side="right")) - 1
        return pool[group].region(best - firsts[group])._replace(pvalue=float(pvalue[best]))

    def _placing(self, prepared: Prepared) -> Placing:
        summands, detect = prepared.summands, partial(detect_in, self.calibration, prepared.shared)
        return Placing(prepared.geometry, summands, summands.standardised(self.noise), detect)

    def _apart(
        self, prepared: Prepared, candidates: Candidates, regions: list[Region]
    ) -> Candidates:
        """Test again, apart from all ``regions``, those that overlap or mirror the last."""
        (discs, tested), last = candidates, regions[-1]
        n_cells, steps = len(prepared.geometry.sites), np.arange(self.calibration.n)
        overlaps = (tested["start"] < last.stop) & (tested["stop"] > last.start)
        touches = _shared_cells(discs, [last], n_cells)[:, 0] > 0
        clashes = touches & (overlaps | (tested["zscore"] * last.zscore < 0))
        if not clashes.any():
            return candidates
        held = np.array([(x.start <= steps) & (steps < x.stop) for x in regions])
        barred = _shared_cells(discs.only(clashes), regions, n_cells) @ held > 0
        return self._again(prepared, candidates, clashes, barred)

    def _again(
        self, prepared: Prepared, candidates: Candidates, which: Bools, barred: Bools | None = None
    ) -> Candidates:
        tested = candidates.tested.copy()
        tested[which] = self._test(prepared, candidates.discs.only(which), barred)
        return Candidates(candidates.discs, tested)


class Sharing(NamedTuple):
    """How the level is shared between the discs."""

    #: One over the share of a disc of 1, 2, ... cells.
    rivals: Floats
    blocked: bool
    clumps: Clumps | None
    clump_counts: Ints
    #: Multiplies the threshold at which discs clump.
    roughness: float

    def pvalues(self, candidates: Candidates) -> Floats:
        """P-values that allow for the whole family."""
        tested, sizes = candidates.tested, candidates.discs.places()[1]
        rivals = self.rivals[sizes - 1]
        if self.clumps is not None:
            # With the spread fitted, discs clump as Gaussian ones do at Student's t.
            t = self.roughness * _students_t(np.nan_to_num(tested["zscore"]), tested["n_valid"])
            rivals *= self.clumps.separate_share(
                self.clump_counts, self.blocked * octave_of(sizes), t
            )
        return np.minimum(np.nan_to_num(tested["pvalue"], nan=1.0) * np.maximum(rivals, 1), 1)


def _students_t(z: Any, n: Any) -> Any:
    """The z of an interval, once the spread is fitted without its shift."""
    return np.abs(z) / np.sqrt(np.maximum(1 - z**2 / np.maximum(n - 1, 1), 1e-3))


def _shared_cells(discs: Discs, regions: list[Region], n_cells: int) -> Floats:
    """(disc, region): how many cells they share."""
    member = np.zeros((n_cells, len(regions)))
    for k, region in enumerate(regions):
        member[region.disc.cells, k] = 1
    return discs.sums(member)


def _discs_and_cells(pool: list[Candidates], field: str) -> tuple[Ints, Ints]:
    """A field of all discs that were tested, and of the smallest."""
    tested = np.concatenate([each.tested for each in pool])
    sizes = np.concatenate([each.discs.places()[1] for each in pool])
    values, sizes = (x[(tested["flag"] & _UNTESTED) == 0] for x in (tested[field], sizes))
    return values, values[sizes == sizes.min()]


def _is_spiky(pool: list[Candidates]) -> bool:
    choices = _discs_and_cells(pool, "model")[1] & (Choice.HEAVY_TAILS | Choice.COUNTS)
    return bool(np.mean(choices == Choice.HEAVY_TAILS) >= _SPIKY_CELLS)


def _common_doubts(pool: list[Candidates]) -> int:
    flags, cells = _discs_and_cells(pool, "flag")
    return sum(
        int(flag)
        for flag in Flag
        if np.count_nonzero(flags & flag) >= _DOUBTFUL_DISCS * len(flags)
        or np.count_nonzero(cells & flag) >= _DOUBTFUL_CELLS * len(cells) + 2
    )
