"""Make disjoint events of what the rounds found, and join the pieces of one event.

The search fits boxes, so it finds a smooth bump as a core and its flanks.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.data.panel import NUMBER, Panel
from multiscan.holdout import hold_out
from multiscan.models.base import Noise
from multiscan.models.fit import Fit
from multiscan.search.shared.parts import Sums, merge
from multiscan.search.shared.plan import Event, Plan

# Events in different series are one if they have this share of their span in common.
_COINCIDE = 0.75
# What is left of an event is kept if it is clear by itself, or at least this share.
_LEAST_LEFT = 1 / 3
# Pieces are alike if the cosine between their patterns over the series passes this, or
# the second where one piece is a single series' own. No series has more say than one at this z.
_ALIKE, _ALIKE_TO_ONE, _MOST_Z = 0.5, 0.8, 8


def _joined(first: Event, other: Event) -> Event:
    """The first, with the evidence and the series of both."""
    series = tuple(sorted({*first.series, *other.series})) if first.series and other.series else ()
    return first._replace(pvalue=min(first.pvalue, other.pvalue), series=series)


def _coincide(a: Event, b: Event) -> bool:
    common = min(a.stop, b.stop) - max(a.start, b.start)
    return common >= _COINCIDE * (max(a.stop, b.stop) - min(a.start, b.start))


def disjoin(plan: Plan) -> Plan:
    """Where events overlap, one series' own gives way to a shared one, and a long to a short."""
    events: list[Event] = []
    for event in (x for x in plan.events if x.wanted):
        if same := [k for k, earlier in enumerate(events) if _coincide(earlier, event)]:
            events[same[0]] = _joined(events[same[0]], event)
        else:
            events.append(event)
    free, kept = plan.observed.copy(), []
    for event in sorted(events, key=lambda x: (x.is_lone, x.stop - x.start)):
        own = event.start + np.flatnonzero(plan.observed[event.start : event.stop])
        edges = np.flatnonzero(np.diff(np.r_[0, free[own], 0]))
        for low, high in zip(edges[::2], edges[1::2], strict=True):
            share = (high - low) / len(own)
            piece = event._replace(greatest=share * event.greatest, is_cut=share < 1)
            if high - low >= plan.settings.lengths.least and (
                share >= _LEAST_LEFT or piece.is_clear
            ):
                kept.append(piece._replace(start=int(own[low]), stop=int(own[high - 1]) + 1))
                free[own[low:high]] = False
    return replace(plan, reported=tuple(sorted(kept)))


def ends(events: tuple[Event, ...], n_series: int) -> tuple[Ints, Ints]:
    """The starts and stops (series, event). Without events there is one unused place."""
    start, stop = np.array([x[:2] for x in events] or [(-1, -1)]).T
    return np.tile(start, (n_series, 1)), np.tile(stop, (n_series, 1))


def fit_beside(noise: Noise, panel: Panel, out: Bools) -> Fit:
    """Every point, against the baseline and the noise of those that are not ``out``."""
    fit = noise.fit(panel, out if noise.reference is None else None)
    return replace(fit, walks=fit.walks.unlimited())


def compare(plan: Plan, panels: list[Panel]) -> Sums | None:
    """The products over the series of z in two neighbours and in the gap between.

    They are (pair, as it is or clipped, 3, 3).
    """
    if not any(_are_near(plan, *pair) for pair in pairwise(plan.reported)):
        return None
    return merge(*(_compare(plan, panel) for panel in panels))


def _lengths(plan: Plan, left: Event, right: Event) -> Ints:
    """The steps in one piece, in the gap, and in the next piece."""
    return np.diff(np.searchsorted(np.flatnonzero(plan.observed), [*left[:2], *right[:2]]))


def _are_near(plan: Plan, left: Event, right: Event) -> bool:
    return bool(_lengths(plan, left, right) @ [1, -1, 1] >= 0)


def _compare(plan: Plan, panel: Panel) -> Sums:
    noise, taken = plan.settings.noise, plan.taken(panel.arrays[NUMBER][:, 0])
    held = hold_out(noise, panel.without(taken))
    fit = fit_beside(noise, panel.with_parameters(held.panel.parameters), taken | held.out)
    walks = fit.smooth_walks()
    edges = walks.to_packed(
        np.stack(ends(plan.reported, len(panel.values)), 2).reshape(len(walks.n), -1)
    )
    z = walks.z(edges[:, :-1], edges[:, 1:])
    triples = np.stack([z[:, :-1:2], z[:, 2::2], z[:, 1::2]], axis=2)
    known, triples = np.isfinite(triples), np.nan_to_num(triples)
    both = np.stack([triples, np.clip(triples, -_MOST_Z, _MOST_Z)])
    # Less what noise adds to the squares.
    usual = known.sum(axis=0)[:, None, :, None] * np.eye(3)
    return Sums((np.einsum("kspi,kspj->pkij", both, both) - usual,))


def join(plan: Plan, sums: Sums | None) -> Plan:
    """Neighbours are one event if the same series shift alike, and stay shifted in between."""
    if sums is None:
        return plan
    whole = plan.settings.rotations(plan.observed, np.zeros_like(plan.observed)).windows
    events = [plan.reported[0]]
    for (left, right), (products, clipped) in zip(
        pairwise(plan.reported), sums.added[0], strict=True
    ):
        first, last = np.searchsorted(whole.steps, [[events[-1].start], [right.stop]])
        lengths = _lengths(plan, left, right)
        if (
            whole.allows(first, last)
            and _are_near(plan, left, right)
            and (_are_alike(left, right, clipped) or _is_flank(products, lengths[::2]))
            and _stays(products, *lengths)
        ):
            events[-1] = _joined(events[-1], right)._replace(stop=right.stop)
        else:
            events.append(right)
    return replace(plan, reported=tuple(events))


def _are_alike(left: Event, right: Event, clipped: Floats) -> bool:
    squares = np.maximum(np.diag(clipped), 1)
    cosine = clipped[0, 1] / np.sqrt(squares[0] * squares[1])
    # An event that cuts one of other series holds their shift too, but is no piece of it.
    is_cut = any(x.is_cut and x.series for x in (left, right))
    if is_cut and set(left.series).isdisjoint(right.series):
        return False
    has_lone = (left.is_lone or right.is_lone) and left.series != right.series
    return bool(cosine > (_ALIKE_TO_ONE if has_lone else _ALIKE))


def _is_flank(products: Floats, lengths: Ints) -> bool:
    """Whether one piece is under half as long as the other, and its series under half as high."""
    short, ratio = lengths.argmin(), lengths.min() / lengths.max()
    return bool(ratio < 0.5 and 0 < products[short, short] < products[0, 1] * np.sqrt(ratio) / 2)


def _stays(products: Floats, left: int, gap: int, right: int) -> bool:
    """Whether a gap between pieces of these lengths keeps half the level of the weaker."""
    if gap < 2:
        # One point proves nothing.
        return True
    # The gap's level as a share of each piece's, measured along the other piece's pattern.
    shares = products[2, 1::-1] / products[0, 1] * np.sqrt(np.array([left, right]) / gap)
    return bool(shares.max() > 0.5)
