"""What every noise model provides."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import dask
import numpy as np

from multiscan.arrays import Bools, Floats, Ints
from multiscan.kernels.summing import fit_levels
from multiscan.methods import Procedure
from multiscan.walks import NO_WEIGHTS, Walks


@dataclass(frozen=True)
class Slab:
    """Some whole series in memory, with the array options of their noise model."""

    #: (series, point), NaN where missing.
    values: Floats
    #: Each is (series or 1, point or 1).
    arrays: Mapping[str, Floats] = field(default_factory=dict)

    def take(self, rows: Ints | slice) -> "Slab":
        """Some of the series."""
        arrays = {name: x[rows] if len(x) > 1 else x for name, x in self.arrays.items()}
        return Slab(self.values[rows], arrays)

    def without(self, missing: Bools) -> "Slab":
        """The same series with more points missing."""
        return Slab(np.where(missing, np.nan, self.values), self.arrays) if missing.any() else self

    def inside(self, start: Ints, stop: Ints) -> Bools:
        """Which points lie in one of the intervals (series, k)."""
        position = np.arange(self.values.shape[1])
        inside = np.zeros(self.values.shape, dtype=bool)
        for first, end in zip(start.T, stop.T, strict=True):
            inside |= (first[:, None] <= position) & (position < end[:, None])
        return inside


class Description(NamedTuple):
    """Series fitted with a level for each of k intervals, in the units of the data."""

    #: (series, k): each interval's mean less the baseline under it.
    effect: Floats
    #: (series, k + 1): the baseline's mean over each interval, and last over the whole series.
    baseline: Floats
    sigma: Floats
    #: The doubts about the model that the residuals raise.
    flag: Ints


class Likelihood(Protocol):
    """How well intervals fit a slab."""

    def z(self, start: Ints, stop: Ints) -> Floats:
        """The signed root of twice the log likelihood ratio, for packed intervals (series, k)."""


@dataclass(frozen=True)
class Detached:
    """Stands in a model for an array option, which travels beside the data."""

    label: str

    def __repr__(self) -> str:
        return self.label


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """A noise model turns series into walks, describes intervals and draws null series."""

    #: The options that may vary between series or points.
    array_options: ClassVar[tuple[str, ...]] = ()

    @property
    def estimated_baseline(self) -> bool:
        """Whether an interval is set against the rest of its series."""
        return True

    @property
    def null_depends_on_data(self) -> bool:
        """Whether null series can be drawn only with an observed series in hand."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether this is white Gaussian noise of one variance about a known or level baseline."""
        return False

    def detach(self, n_points: Mapping[str, int]) -> Self:
        """This model without its arrays, given how many points each has along the series."""
        bare = copy.copy(self)
        for name, value in self.arrays().items():
            if not isinstance(value, Real):
                kind = "points" if n_points[name] > 1 else "series"
                object.__setattr__(bare, name, Detached(f"<by {kind}{_fingerprint(value)}>"))
        return bare

    def arrays(self) -> dict[str, Any]:
        """The array options that are given."""
        given = {name: getattr(self, name) for name in self.array_options}
        return {name: value for name, value in given.items() if value is not None}

    def by_point(self, name: str) -> bool:
        """Whether the option of a detached model varies along the series."""
        return repr(getattr(self, name)).startswith("<by points")

    def label(self) -> str:
        """The call that makes this model, without the defaults."""
        options = [
            (option.name, getattr(self, option.name), option.default) for option in fields(self)
        ]
        shown = [
            f"{name}={value!r}" for name, value, usual in options if repr(value) != repr(usual)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def observe(self, slab: Slab) -> Slab:
        """Refuse values that the model cannot take, and mark all missing points as NaN.

        The other methods take slabs that have been through this one.
        """
        return slab

    @abstractmethod
    def walk(self, slab: Slab) -> Walks:
        """The walks that are tested."""

    def likelihood(self, slab: Slab, walks: Walks) -> Likelihood:
        """What places an interval's ends. Unless the fit distorts a shift, it is the walks."""
        return walks

    def locate(self, slab: Slab, walks: Walks, procedure: Procedure) -> tuple[Ints, Ints]:
        """The packed start and stop of each series' best interval, or -1."""
        return procedure.best_interval(walks)[1:]

    @abstractmethod
    def describe(self, slab: Slab, start: Ints, stop: Ints) -> Description:
        """Fit disjoint intervals (series, k), in original positions. An unused one is -1."""

    @abstractmethod
    def draw(self, like: Slab, rng: np.random.Generator, count: int) -> Slab:
        """``count`` null series with the gaps and arrays of the one series ``like``."""


def remove_levels(
    values: Floats, start: Ints, stop: Ints, weights: Floats = NO_WEIGHTS, rest: float = np.nan
) -> tuple[Floats, Floats]:
    """The means (series, k + 1) of the intervals and of the rest, and the residuals about them."""
    levels, residuals = np.empty((len(values), start.shape[1] + 1)), np.empty(values.shape)
    fit_levels(values, weights, start, stop, rest, levels, residuals)
    return levels, residuals


def refuse(bad: Bools, values: Floats, problem: str, fix: str) -> None:
    """Raise if any of ``values`` is ``bad``."""
    if bad.any():
        example = np.broadcast_to(values, bad.shape)[bad][0]
        raise ValueError(f"{problem}, but one is {example:g}. {fix}")


def _fingerprint(array: Any) -> str:
    """Tells arrays apart in a result's attrs. A lazy one is not read for it."""
    if dask.is_dask_collection(array):
        return ""
    content = np.ascontiguousarray(array)
    data = repr(content.tolist()).encode() if content.dtype == object else content.tobytes()
    return " " + hashlib.sha256(data).hexdigest()[:12]
