"""Fit the noise beside the events, which would otherwise pass for noise.

This is the one loop that holds events out. ``docs/auto.md`` explains it.
"""

from multiscan.holdout.loop import (
    Held,
    fit_against,
    fit_beside_events,
    fit_for_test,
    hold_out,
    runs,
    usual_baseline,
)

__all__ = [
    "Held",
    "fit_against",
    "fit_beside_events",
    "fit_for_test",
    "hold_out",
    "runs",
    "usual_baseline",
]
