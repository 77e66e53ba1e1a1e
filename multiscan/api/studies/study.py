"""Tests run on many trials, in Dask tasks that return nothing but counts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from multiscan.api.studies.trials import Trials
from multiscan.data.arrays import Bools, Ints, slab_rows
from multiscan.data.panel import Panel
from multiscan.holdout import fit_for_test
from multiscan.nulls import Calibration
from multiscan.nulls.replicates import group_size, precision_for, replicates_per_task


@dataclass(frozen=True)
class Judge:
    """Calibrated tests that share a noise model, at one level."""

    calibrations: Sequence[Calibration]
    prepared: Sequence[Any]
    alpha: float

    def detects(self, panel: Panel) -> Bools:
        """Which tests raise an alarm on which series: (test, series)."""
        precision = precision_for(panel.values.shape[1])
        alarms = []
        with np.errstate(all="ignore"):
            fit = fit_for_test(self.calibrations[0].options.noise, panel)
            for calibration, prepared in zip(self.calibrations, self.prepared, strict=True):
                values = calibration.options.procedure.statistic(fit.walks, precision=precision)
                alarms.append(calibration.test(panel, fit, values, prepared)[1] <= self.alpha)
        return np.array(alarms)


#: Counts something over a few trials. The counts of all trials are added up.
Counter: TypeAlias = Callable[[Trials, Judge, range], Ints]


@dataclass(frozen=True)
class Study:
    """Some tests, and the trials that they meet."""

    trials: Trials
    calibrations: Sequence[Calibration]
    alpha: float
    n_series: int

    def total(self, counter: Counter, shape: tuple[int, ...], tests_per_trial: int) -> Ints:
        """The sum of ``counter``, an array of ``shape``, over all trials. This computes."""
        prepared = [calibration.prepare() for calibration in self.calibrations]
        judge = dask.delayed(partial(Judge, self.calibrations, alpha=self.alpha))(prepared)
        size = self._task_size(tests_per_trial)
        counts = da.map_blocks(
            partial(_count, counter, size, self.n_series),
            da.arange(0, self.n_series, size, chunks=1),
            dask.delayed(self.trials, traverse=False),
            judge,
            new_axis=list(range(1, len(shape) + 1)),
            chunks=(1, *shape),
            meta=np.empty((0,) * (len(shape) + 1), np.int64),
        )
        return counts.sum(axis=0).compute()

    def attrs(self) -> dict[str, Any]:
        """What a result records."""
        trials = self.trials
        return {"n": trials.n, "alpha": self.alpha, "n_series": self.n_series, "seed": trials.seed}

    def _task_size(self, tests_per_trial: int) -> int:
        """The trials that make about a second of work, in whole groups."""
        n = self.trials.n
        seconds = sum(1 / replicates_per_task(each.options, n) for each in self.calibrations)
        return group_size(n) * max(int(1 / (seconds * tests_per_trial)) // group_size(n), 1)


def _count(
    counter: Counter, size: int, n_series: int, firsts: Ints, trials: Trials, judge: Judge
) -> Ints:
    rows = range(firsts[0], min(firsts[0] + size, n_series))
    return np.sum([counter(trials, judge, few) for few in _slabs(rows, trials.n)], axis=0)[None]


def _slabs(rows: range, n: int) -> Iterator[range]:
    size = group_size(n) * max(slab_rows(n) // group_size(n), 1)
    return (rows[place : place + size] for place in range(0, len(rows), size))
