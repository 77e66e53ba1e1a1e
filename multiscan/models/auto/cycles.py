"""Which of the likely cycles a series has. The test does not assume independent noise."""

import numpy as np
from scipy.special import fdtrc

from multiscan.constants import CYCLE_DEGREES, CYCLE_LEVEL, CYCLE_TURNS
from multiscan.data.arrays import Bools, Floats
from multiscan.data.panel import Panel
from multiscan.models.baseline import label_sums
from multiscan.models.terms import Terms, span, times

_PARTS = 12


def cycles_in(terms: Terms, panel: Panel, values: Floats, few_turns_level: float) -> Bools:
    """(series, cycle): which of the terms' cycles the values have."""
    found = [_repeats(terms, k, panel, values, few_turns_level) for k in range(len(terms.cycles))]
    return np.array(found, np.bool_).reshape(-1, len(values)).T


def _repeats(terms: Terms, k: int, panel: Panel, values: Floats, few_turns_level: float) -> Bools:
    """Whether the parts of cycle ``k`` differ more than its turns disagree about them.

    It is an F test on a table of means, by turn and by part.
    """
    cycle = terms.cycles[k]
    n_parts = 7 if cycle.period == "week" and cycle.n_labels >= 7 else min(cycle.n_labels, _PARTS)
    part = (panel.arrays[f"phase {k}"] * n_parts + 1e-6).astype(np.int64) % n_parts
    turn = (times(panel) / cycle.steps).astype(np.int64)
    observed = ~np.isnan(values)
    sums, counts = label_sums(
        values, observed * 1.0, turn * n_parts + part, (turn.max() + 1) * n_parts
    )
    filled = (counts > 0.3 * counts.max(axis=1, keepdims=True)).reshape(len(values), -1, n_parts)
    left = np.where(filled, (sums / counts).reshape(filled.shape), 0)

    def means(table: Floats, axis: int) -> Floats:
        total = table.sum(axis=axis, keepdims=True)
        return filled * total / np.maximum(filled.sum(axis=axis, keepdims=True), 1)

    left -= means(left, 2)
    whole = np.sum(left**2, axis=(1, 2))
    for axis in (1, 2, 1, 2, 1):
        left -= means(left, axis)
    within = np.sum(left**2, axis=(1, 2))
    between_dof = filled.any(axis=1).sum(axis=1) - 1
    within_dof = filled.sum(axis=(1, 2)) - filled.any(axis=2).sum(axis=1) - between_dof
    share = np.minimum(CYCLE_DEGREES / between_dof, 1)
    ratio = (whole - within) / between_dof / (within / within_dof)
    turns = span(panel, observed) / cycle.steps
    level = np.maximum(few_turns_level / turns, CYCLE_LEVEL)
    return (fdtrc(between_dof * share, within_dof * share, ratio) < level) & (turns >= CYCLE_TURNS)
