"""One test of each series, and its best interval."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.data.flags import Flag
from multiscan.data.panel import Panel
from multiscan.holdout import fit_for_test
from multiscan.models.base import Noise
from multiscan.models.baseline import knowing_choices
from multiscan.models.fit import Fit
from multiscan.nulls import Calibration
from multiscan.scanning.methods import Procedure
from multiscan.search import table
from multiscan.search.placing import best_interval, between_events, outlined


class Best(NamedTuple):
    """The best interval of each series, significant or not."""

    start: Ints
    stop: Ints
    zscore: Floats
    effect: Floats
    baseline: Floats
    sigma: Floats
    #: The doubts about the model.
    flag: Ints

    @classmethod
    def nothing(cls) -> "Best":
        """That of a series that cannot be tested."""
        none, unknown = np.array([-1]), np.array([np.nan])
        return cls(none, none, unknown, unknown, unknown, unknown, 0 * none)


def describe_best(noise: Noise, panel: Panel, fit: Fit, procedure: Procedure) -> Best:
    """Place and describe the best interval of each fitted series."""
    walks = fit.walks
    start, stop = walks.to_original(*(packed := best_interval(noise, panel, fit, procedure)))
    if noise.dependence:
        nothing = table.empty(len(start))
        seed = between_events(walks, nothing, *packed)
        event = outlined(fit, procedure.lengths, seed, nothing, 0.0, is_exact=False)
        start, stop = event["start"][:, None], event["stop"][:, None]
        packed = walks.to_packed(start), walks.to_packed(stop)
    effect, baseline, sigma, flag = noise.describe(
        knowing_choices(panel, fit.parameters), fit, start, stop
    )
    return Best(
        start[:, 0], stop[:, 0], fit.z(*packed)[:, 0], effect[:, 0], baseline[:, 0], sigma, flag
    )


def detect_panel(
    calibration: Calibration, alpha: float, panel: Panel, prepared: Any
) -> dict[str, Any]:
    """The variables of ``detect``, but for the labels."""
    noise, procedure = calibration.options.noise, calibration.options.procedure
    panel = noise.observe(panel)
    fit = fit_for_test(noise, panel)
    statistic, pvalue = calibration.test(panel, fit, procedure.statistic(fit.walks), prepared)
    fit = replace(fit, walks=(walks := fit.walks.flagged(np.isnan(pvalue), Flag.TOO_SHORT)))
    best = describe_best(noise, panel, fit, procedure)
    found = report(alpha, statistic, pvalue, best, walks.n_valid, walks.flag)
    return found | {name: fit.parameters[name] for name in noise.reported}


def report(
    alpha: float, statistic: Floats, pvalue: Floats, best: Best, n_valid: Any, reason: Any
) -> dict[str, Any]:
    """The variables, given any ``reason`` not to test."""
    untested = np.isnan(pvalue)
    blank = Best.nothing()._replace(flag=np.where(reason, reason, Flag.TOO_SHORT))
    known = {
        name: np.where(untested, *x) for name, *x in zip(Best._fields, blank, best, strict=True)
    }
    tested = {"statistic": statistic, "pvalue": pvalue, "detected": pvalue <= alpha}
    return tested | known | {"n_valid": n_valid}
