"""Join neighbouring pieces of one sign into one event, unless the series tells them apart.

The search fits boxes, so it finds a smooth bump as a core and its flanks. Two pieces stay apart
only if the series returns to its baseline between them, or jumps from one level to the other.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from multiscan.constants import JUMP, JUMP_SHARE, LASTING, RETURN
from multiscan.data.arrays import Bools, Floats
from multiscan.data.panel import Panel, take_rows
from multiscan.kernels.knots import knots_to
from multiscan.models.base import Noise
from multiscan.scanning.intervals import Lengths
from multiscan.search import table
from multiscan.search.table import Table


@dataclass(frozen=True)
class _Series:
    """One series' anomalies, with the noise that its points outside the events have."""

    anomalies: Floats
    weights: Floats
    #: The variance of a sum of so many points, over that of independent ones.
    ratio: Callable[[int], float]

    def points(self, start: int, stop: int, sign: float) -> tuple[Floats, Floats]:
        """The observed anomalies, turned so that the event rises, and their weights."""
        observed = ~np.isnan(self.anomalies[start:stop])
        return sign * self.anomalies[start:stop][observed], self.weights[start:stop][observed]

    def mean(self, values: Floats, weights: Floats) -> tuple[float, float]:
        """The mean of some points, and its variance. Counts vary more where they are high."""
        changes = np.diff(values) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
        own = changes.mean() / self.ratio(1) if len(values) >= LASTING else 1
        variance = max(own, 1) * self.ratio(len(values)) / weights.sum()
        return float(np.average(values, weights=weights)), variance

    def tells_apart(self, left: np.void, right: np.void) -> bool:
        """Whether two pieces of one sign are two events."""
        a, b, between = (
            self.points(start, stop, left["sign"])
            for start, stop in (
                (left["start"], left["stop"]),
                (right["start"], right["stop"]),
                (left["stop"], right["start"]),
            )
        )
        return self._returns(a, b, *between) or self._jumps(a, b)

    def _returns(
        self, a: tuple[Floats, Floats], b: tuple[Floats, Floats], values: Floats, weights: Floats
    ) -> bool:
        if len(values) < 2:
            return False
        # One point proves nothing, since it may be an outlier.
        kept = np.arange(len(values)) != values.argmin()
        dip, dip_variance = self.mean(values[kept], weights[kept])
        level, variance = min(self.mean(*a), self.mean(*b))
        is_long = len(values) > min(len(a[0]), len(b[0]))
        is_sure = (level - dip) ** 2 > RETURN * (variance + dip_variance)
        return (dip < level / 2 and (is_sure or is_long)) or len(values) > len(a[0]) + len(b[0])

    def _jumps(self, a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> bool:
        """Fit a line and a step to as many points on each side."""
        size = min(len(a[0]), len(b[0]))
        if size < LASTING:
            return False
        values, roots = np.r_[a[0][-size:], b[0][:size]], np.sqrt(np.r_[a[1][-size:], b[1][:size]])
        place = np.arange(2 * size) - size + 0.5
        design = np.stack([place > 0, np.ones(2 * size), place / size], axis=1) * roots[:, None]
        inverse = np.linalg.pinv(design.T @ design)
        fitted = inverse @ design.T @ (values * roots)
        scatter = np.sum((values * roots - design @ fitted) ** 2) / (2 * size - 3)
        variance = inverse[0, 0] * self.ratio(max(size // 2, 1)) * max(scatter / self.ratio(1), 1)
        difference = values[size:].mean() - values[:size].mean()
        return bool(fitted[0] ** 2 > JUMP * variance and fitted[0] / difference > JUMP_SHARE)


def join(noise: Noise, lengths: Lengths, panel: Panel, held: Bools, events: Table) -> Table:
    """The events with their pieces joined. Each keeps the strength of its strongest piece."""
    rows = np.flatnonzero(table.count(events) > 1)
    if not len(rows):
        return events
    panel = panel.take(rows)
    placed = table.ordered(events[rows], events["start"][rows], -events["stop"][rows])
    fit = noise.fit(panel, held[rows] | panel.inside(placed["start"], placed["stop"]))
    hidden = table.only(placed, table.enclosed(placed))
    points = fit.standardised()
    anomalies = np.where(panel.inside(hidden["start"], hidden["stop"]), np.nan, points)
    knots = knots_to(panel.values.shape[1])
    weights = fit.weights if fit.weights.size else np.ones((1, anomalies.shape[1]))
    longest, joined = lengths.longest_in(fit.walks.n_valid), table.empty(*placed.shape)
    latest = panel.arrays.get("latest stop", np.full((1, anomalies.shape[1]), np.inf))[0]
    for row, pieces in enumerate(placed):
        series = _Series(
            anomalies[row],
            take_rows(weights, slice(row, row + 1))[0],
            lambda length, row=row: float(np.interp(length, knots, fit.variances[row])),  # type: ignore[misc]
        )

        def fits(start: int, stop: int, row: int = row) -> bool:
            return (
                stop <= latest[start]
                and np.isfinite(anomalies[row, start:stop]).sum() <= longest[row]
            )

        kept = _join_row(series, list(pieces[table.used(pieces)]), fits)
        joined[row, : len(kept)] = kept
    return table.with_rows(events, rows, joined)


def _is_outlier(piece: np.void) -> bool:
    return bool(piece["stop"] - piece["start"] == 1)


def _join_row(
    series: _Series, pieces: list[np.void], fits: Callable[[int, int], bool]
) -> list[np.void]:
    events: list[np.void] = []
    outliers: list[np.void] = []
    last_pieces: list[np.void] = []
    for piece in pieces:
        if events and piece["stop"] <= events[-1]["stop"]:
            outliers.append(piece)
            continue
        # An outlier of the other sign may stand between two pieces.
        skips = len(events) > 1 and _is_outlier(events[-1]) and events[-1]["sign"] != piece["sign"]
        joins = bool(events) and events[-1 - skips]["sign"] == piece["sign"]
        joins = joins and not series.tells_apart(last_pieces[-1 - skips], piece)
        if joins and fits(events[-1 - skips]["start"], piece["stop"]):
            if skips:
                outliers.append(events.pop())
                last_pieces.pop()
            events[-1], last_pieces[-1] = _joined(events[-1], piece), piece
        else:
            events.append(piece)
            last_pieces.append(piece)
    for outlier in outliers:
        outlier["strength"] = outlier["size"] = np.inf
    return events + outliers


def _joined(left: np.void, right: np.void) -> np.void:
    event = max(left, right, key=lambda piece: (piece["strength"], piece["size"])).copy()
    for name in table.POSITIONS:
        event[name] = (left if name.startswith("start") else right)[name]
    # That of a clear piece is still to come.
    event["pvalue"] = np.minimum(left["pvalue"], right["pvalue"])
    return event
