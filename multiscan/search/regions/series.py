"""The test of a disc's series, which is that of ``detect``."""

from dataclasses import replace
from typing import Any

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.data.panel import Panel
from multiscan.holdout import hold_out
from multiscan.models.base import Noise
from multiscan.nulls import Calibration
from multiscan.scanning.methods import Procedure
from multiscan.search.best import detect_panel

#: What is kept of each disc's test.
TESTED = np.dtype(
    [(name, np.float64) for name in ("pvalue", "zscore", "effect")]
    + [(name, np.int32) for name in ("start", "stop", "n_valid")]
    + [(name, np.int16) for name in ("flag", "model")]
)


class PlainScan(Procedure):
    """A procedure whose best interval has the greatest z, with no penalty for its length."""

    penalizes = False


def has_given_baseline(noise: Noise) -> bool:
    """Whether the user gave the baseline, so that the sums are of deviations from it."""
    return getattr(noise, "baseline", None) is not None


def model_of_sums(noise: Noise) -> Noise:
    """The model of a disc's series. Its spread is always fitted, since cells may be correlated."""
    given: dict[str, Any] = dict.fromkeys(noise.rules)
    if has_given_baseline(noise):
        given["baseline"] = 0.0
    return replace(noise, **given).with_terms(noise.terms)


def detect_in(
    calibration: Calibration, shared: Any, series: Panel, gains: Floats
) -> np.ndarray[Any, Any]:
    """A record of ``TESTED`` for each series, with the effect in one cell."""
    if has_given_baseline(calibration.options.noise):
        series = Panel(series.values, {**series.arrays, "baseline": np.zeros((1, 1))})
    found = {"model": 0, **_unhidden(calibration, shared, series)}
    tested = np.empty(len(series.values), TESTED)
    for name in TESTED.names or ():
        tested[name] = found[name]
    if not calibration.options.procedure.method.by_block:
        # With terms or dependence the ends are placed by a joint fit, a little off the greatest z.
        tested["zscore"] = np.copysign(found["statistic"], found["zscore"])
    start, stop = (tested[name][:, None].astype(np.int64) for name in ("start", "stop"))
    tested["effect"] /= series.interval_means(gains, start, stop)[:, 0]
    return tested


def _unhidden(calibration: Calibration, shared: Any, series: Panel) -> dict[str, Any]:
    """The test of ``detect``, with a p-value that no other clear event has raised by its spread."""
    noise, found = calibration.options.noise, detect_panel(calibration, 0.0, series, shared)
    if noise.estimated_sigma:
        own = series.inside(found["start"][:, None], found["stop"][:, None])
        others = hold_out(noise, series).out & ~own
        if len(rows := np.flatnonzero(others.any(axis=1))):
            again = detect_panel(calibration, 0.0, series.without(others).take(rows), shared)
            same = (again["start"] == found["start"][rows]) & (again["stop"] == found["stop"][rows])
            found["pvalue"][rows[same]] = np.fmin(found["pvalue"][rows], again["pvalue"])[same]
    return found


def avoiding(series: Panel, barred: Bools) -> Panel:
    """The same series, in which no interval may hold a ``barred`` step."""
    steps = np.arange(barred.shape[1])
    following = np.minimum.accumulate(np.where(barred, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
    return _stopping(series, steps[None] + 1, following)


def overlapping(series: Panel, start: int, stop: int) -> Panel:
    """The same series, in which each interval must share a step with this one."""
    steps = np.arange(series.values.shape[1])[None]
    return _stopping(
        series, np.maximum(steps, start) + 1, np.where(steps < stop, steps.size, steps)
    )


def only_over(series: Panel, start: int, stop: int) -> Panel:
    """The same series, in which this is the only interval."""
    steps = np.arange(series.values.shape[1])[None]
    return _stopping(series, np.maximum(steps + 1, stop), np.where(steps == start, stop, steps))


def _stopping(series: Panel, earliest: Ints, latest: Ints) -> Panel:
    """The same series, with more limits on where an interval from each start may stop."""
    limits = {
        "earliest stop": np.maximum(earliest, series.arrays.get("earliest stop", 0.0)),
        "latest stop": np.minimum(latest, series.arrays.get("latest stop", np.inf)),
    }
    # The usual lengths would ask for a null of these fewer intervals, and not the same one.
    kept = {name: x for name, x in series.arrays.items() if not name.startswith("usual")}
    return Panel(series.values, kept | limits)


def peak_steps(series: Panel, tested: np.ndarray[Any, Any]) -> Bools:
    """(series, step): the step of each tested interval that lies farthest out."""
    steps = np.arange(series.values.shape[1])
    inside = (tested["start"][:, None] <= steps) & (steps < tested["stop"][:, None])
    heights = np.sign(tested["zscore"])[:, None] * series.values
    peaks = np.where(inside & ~np.isnan(heights), heights, -np.inf).argmax(axis=1, keepdims=True)
    return np.asarray(steps == peaks)


def first_greatest(values: Floats) -> int:
    """Of values that differ by rounding alone, the first."""
    return int(np.argmax(values >= np.nanmax(values) * (1 - 1e-10)))
