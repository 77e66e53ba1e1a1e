"""The options that all functions share, checked once."""

import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from multiscan.data.checks import check_choice, check_count
from multiscan.data.clock import Clock
from multiscan.data.inputs import Batch, as_batch
from multiscan.data.names import Names
from multiscan.data.panel import Panel
from multiscan.models import MODELS, Auto, Noise
from multiscan.models.counts import Counts
from multiscan.models.durations import Length, check_durations, in_rows
from multiscan.scanning.intervals import MIN_POINTS, Lengths, count_intervals
from multiscan.scanning.methods import METHODS, Method, Procedure
from multiscan.version import __version__

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Intervals: TypeAlias = Literal["all", "condensed"]

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
_MOST_INTERVALS = 1e11


@dataclass(frozen=True)
class Options:
    """A noise model and a procedure."""

    noise: Noise
    procedure: Procedure
    #: ``min_length`` and ``max_length`` where they are durations, as the user gave them.
    durations: tuple[Any, Any] = (None, None)

    def bind(
        self, data: Any, dim: Hashable | None, outputs: Iterable[str] = ()
    ) -> tuple["Options", Batch]:
        """Check ``data``. The noise model's arrays move to the batch, so options stay small."""
        batch = as_batch(data, dim, self.noise.arrays(), outputs)
        options, batch = self.on_axis_of(batch)
        options.check_cost(batch.axis.size)
        if self.noise.arrays() or isinstance(self.noise, Counts):
            indexes = {dim: batch.coords.indexes.get(dim) for dim in batch.dims}
            batch = replace(batch, names=Names(indexes, batch.values.shape[:-1], batch.axis))
        return options, batch

    def on_axis_of(self, batch: Batch) -> tuple["Options", Batch]:
        """The options on the batch's axis, and the batch with the arrays that go with them."""
        axis, timed = batch.axis, self.durations != (None, None)
        clock = Clock.of(axis) if timed or self.noise.reads_dates else None
        noise, along = self.noise.bind(axis, clock, batch.arrays)
        procedure = self.procedure
        if timed:
            lengths, limits = in_rows(procedure.lengths, self.durations, axis, clock)
            limits["latest stop"] = np.minimum(
                limits["latest stop"], along.get("latest stop", np.inf)
            )
            procedure, along = replace(procedure, lengths=lengths), along | limits
        along = {name: x.reshape((1,) * len(batch.dims) + x.shape) for name, x in along.items()}
        bound = replace(self, noise=noise, procedure=procedure)
        return bound, replace(batch, arrays={**batch.arrays, **along})

    def for_length(self, n: Any, evaluated: bool = True) -> tuple["Options", Panel]:
        """Bind to no data but a length. The panel is a series to draw null series like.

        Unless the statistic is to be ``evaluated`` at this length, its cost is no bar.
        """
        n = check_count("n", n, MIN_POINTS)
        if isinstance(self.noise, Auto):
            raise ValueError(
                'noise="auto" chooses a model from the data, and this function is given none. '
                "Name a model, such as Gaussian(), or use detect on the data."
            )
        if self.noise.null_depends_on_data or self.noise.reference is not None:
            raise ValueError(
                f"The null distribution under {type(self.noise).__name__} with these options "
                "depends on the data, not on n alone. Use detect on the data, or a model "
                "without counts, ar or a reference."
            )
        if evaluated:
            self.check_cost(n)
        if not self.procedure.filled_blocks(np.array([n])).any():
            raise ValueError(
                f"No interval of a series of n={n} points has an allowed length. "
                "Lower min_length, or raise max_length."
            )
        # A view of one number: n may be too large to hold.
        template = np.broadcast_to(0.0, (1, n))
        arrays = self.noise.arrays()
        along = [dim for option in arrays.values() for dim in getattr(option, "dims", ())]
        batch = as_batch(template[0], along[0] if along else None, arrays, ())
        options, batch = self.on_axis_of(batch)
        given = {name: np.asarray(x, dtype=np.float64)[None] for name, x in batch.arrays.items()}
        return options, options.noise.observe(Panel(template, given))

    def check_cost(self, n: int) -> None:
        """Refuse a statistic that would visit too many intervals."""
        method, points = self.procedure.method, np.array([n])
        if method.averages and not method.condensed:
            count = count_intervals(points, self.procedure.blocks(points)).sum()
            if count > _MOST_INTERVALS:
                raise ValueError(
                    f"The full ALR of {n:,} points has {count:.2g} intervals, over the limit of "
                    f"{_MOST_INTERVALS:.0e}. Use condensed_alr, or set max_length."
                )

    def attrs(self, kind: str) -> dict[str, Any]:
        """What a result of this ``kind`` records, in types that netCDF and Zarr can hold."""
        procedure = self.procedure
        in_points = procedure.lengths.shortest, procedure.lengths.longest or "default"
        limits = [
            a if b is None else str(b) for a, b in zip(in_points, self.durations, strict=True)
        ]
        return {
            "multiscan_result": kind,
            "method": procedure.method.name,
            "intervals": procedure.method.intervals,
            **self.noise.attrs(),
            "alternative": next(name for name, side in SIDES.items() if side == procedure.side),
            "min_length": limits[0],
            "max_length": limits[1],
            **versions(),
        }


@cache
def versions() -> dict[str, str]:
    """The versions that a result records."""
    others = {f"{name}_version": version(name) for name in ("numpy", "numba", "xarray", "dask")}
    return {"multiscan_version": __version__, **others}


def check_options(
    method: str,
    intervals: str | None,
    noise: Noise | str,
    alternative: str,
    min_length: Length,
    max_length: Length | None,
) -> Options:
    """The shared options as one object."""
    if isinstance(noise, type) and issubclass(noise, Noise):
        raise TypeError(f"noise is the class {noise.__name__}. Call it: {noise.__name__}().")
    model = noise if isinstance(noise, Noise) else MODELS[check_choice("noise", noise, MODELS)]()
    durations = check_durations(min_length, max_length)
    shortest = check_count("min_length", min_length) if durations[0] is None else 1
    in_points = max_length is not None and durations[1] is None
    longest = check_count("max_length", max_length) if in_points else None
    if longest is not None and longest < shortest:
        raise ValueError(
            f"max_length={longest} is below min_length={shortest}. Swap or widen them."
        )
    side = SIDES[check_choice("alternative", alternative, SIDES)]
    lengths = Lengths(shortest, longest, model.estimated_baseline)
    return Options(model, Procedure(find_method(method, intervals), lengths, side), durations)


def recorded_model(attrs: Mapping[str, Any], labels: pd.Index | None, size: int) -> Noise:
    """A model with the baseline's terms that a result's attrs record, but none of its arrays."""
    switches = {name: attrs[name] for name in ("trend", "overdispersed") if name in attrs}
    given: dict[str, Any] = {k: x if x == "smooth" else bool(x) for k, x in switches.items()}
    if "period" in attrs:
        period = attrs["period"]
        given["period"] = json.loads(period) if str(period).startswith("[") else period or False
    if "reference_edges" in attrs:
        passed = np.searchsorted(json.loads(attrs["reference_edges"]), np.arange(size), "right")
        given["reference"] = passed % 2 == 1
    elif "reference_start" in attrs:
        start, stop = int(attrs["reference_start"]), int(attrs["reference_stop"])
        given["reference"] = (
            slice(start, stop) if labels is None else slice(*labels[[start, stop - 1]])
        )
    family = attrs.get("noise_family", "gaussian")
    return MODELS["poisson" if family == "binomial" else family](**given)


def find_method(name: str, intervals: str | None = None) -> Method:
    """The entry of ``METHODS`` for these options."""
    check_choice("method", name, (method.name for method in METHODS))
    if intervals is not None:
        check_choice("intervals", intervals, ("all", "condensed"))
    for method in METHODS:
        if method.name == name and intervals in (None, method.intervals):
            return method
    raise ValueError(
        f"intervals={intervals!r} does not go with method={name!r}: 'alr' uses all intervals and "
        "'condensed_alr' the condensed ones. Leave intervals out."
    )
