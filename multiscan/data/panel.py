"""Some whole series in memory, on one axis, with the arrays that their noise model needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from multiscan.data.arrays import NOTHING, Bools, Floats, Ints
from multiscan.kernels.summing import fit_levels, mark_intervals

#: Arrays of any type, by name.
Parameters: TypeAlias = Mapping[str, NDArray[Any]]
#: The array of a panel that holds each series' place in the flattened batch.
NUMBER = "number of the series"


class BadValueError(ValueError):
    """A value that a model cannot take. The engine adds the series and the label."""

    problem: str
    fix: str
    #: Its row and column in the panel, or None along an axis where it does not vary.
    place: tuple[int | None, ...] = ()

    @classmethod
    def at(cls, broken: Bools, problem: str, fix: str) -> "BadValueError":
        """The error for the first place that is ``broken``."""
        error = cls(f"{problem}. {fix}")
        first = zip(np.unravel_index(broken.argmax(), broken.shape), broken.shape, strict=True)
        error.problem, error.fix = problem, fix
        error.place = tuple(int(place) if size > 1 else None for place, size in first)
        return error


@dataclass(frozen=True)
class Panel:
    """Each array has a row for every series, or one row that all share."""

    #: (series, point), NaN where missing.
    values: Floats
    #: Weights, times, covariates and the like. Each has a column for every point, or just one.
    arrays: Mapping[str, Floats] = field(default_factory=dict)
    #: What has been chosen or fitted for each series.
    parameters: Parameters = field(default_factory=dict)

    def take(self, rows: Ints | slice) -> "Panel":
        """Some of the series."""
        arrays, parameters = (
            {name: take_rows(x, rows) for name, x in each.items()}
            for each in (self.arrays, self.parameters)
        )
        return Panel(self.values[rows], arrays, parameters)

    def with_values(self, values: Floats) -> "Panel":
        """Other series on the same arrays."""
        return replace(self, values=values)

    def with_parameters(self, parameters: Parameters) -> "Panel":
        """The same series, with more known of them."""
        return replace(self, parameters={**self.parameters, **parameters})

    def without(self, missing: Bools) -> "Panel":
        """The same series with more points missing."""
        return self.with_values(np.where(missing, np.nan, self.values)) if missing.any() else self

    def inside(self, start: Ints, stop: Ints) -> Bools:
        """Which points lie in one of the intervals (series, k). An unused one is -1."""
        inside = np.zeros(self.values.shape, np.bool_)
        mark_intervals(start, stop, inside)
        return inside

    def interval_means(
        self, array: Floats, start: Ints, stop: Ints, weights: Floats = NOTHING
    ) -> Floats:
        """The mean (series, k + 1) of an array's observed points in each interval, then in all."""
        if array.shape[1] == 1:
            return np.broadcast_to(array, (len(start), start.shape[1] + 1))
        observed = np.where(np.isnan(self.values), np.nan, array)
        means = remove_levels(observed, start, stop, weights)[0]
        means[:, -1:] = observed_mean(array, self.values)
        return means

    def observed(self, array: Floats) -> Floats:
        """An array at the observed points of this one series."""
        row = array[0] if array.shape[1] > 1 else np.full(self.values.shape[1], array[0, 0])
        return row[~np.isnan(self.values[0])]

    def spread_out(self, packed: Floats | Ints) -> Floats:
        """Rows of observed points, with the gaps of this one series put back."""
        if packed.shape[1] == self.values.shape[1]:
            return np.asarray(packed, dtype=np.float64)
        out = np.full((len(packed), self.values.shape[1]), np.nan)
        out[:, ~np.isnan(self.values[0])] = packed
        return out


def take_rows(array: NDArray[Any], rows: Ints | slice) -> NDArray[Any]:
    """Some rows of an array, unless all series share its one row."""
    return array[rows] if len(array) > 1 else array


def only(values: Floats, points: Bools | None) -> Floats:
    """The values at some points, and NaN elsewhere. None stands for all."""
    return values if points is None else np.where(points, values, np.nan)


def observed_mean(array: Floats, values: Floats) -> Floats:
    """The mean (series or 1, 1) of an array over the points where ``values`` is not NaN."""
    if array.shape[1] == 1:
        return array
    observed = ~np.isnan(values)
    if len(array) == 1 and observed.all():
        return array.sum(axis=1, keepdims=True) / array.shape[1]
    return np.where(observed, array, 0).sum(axis=1, keepdims=True) / observed.sum(axis=1)[:, None]


def remove_levels(
    values: Floats, start: Ints, stop: Ints, weights: Floats = NOTHING, rest: float = np.nan
) -> tuple[Floats, Floats]:
    """The means (series, k + 1) of the intervals and of the rest, and the residuals about them."""
    levels, residuals = np.empty((len(values), start.shape[1] + 1)), np.empty(values.shape)
    fit_levels(values, weights, start, stop, rest, levels, residuals)
    return levels, residuals
