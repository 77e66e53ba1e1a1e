"""The result of a search for regions, as a Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from multiscan.data.inputs import Batch
from multiscan.data.schema import as_dataset
from multiscan.data.space import Space
from multiscan.models.base import Noise
from multiscan.models.counts import Counts

_OVER_TIME = ("start", "stop", "first", "last")
_FOR_COUNTS = ("observed", "expected", "llr")
_BY_MAP = ("n_events", "truncated", "overall_pvalue", "flag")
#: The long names of the variables that no other result has, or that mean something else here.
REGION_OUTPUTS = {
    "zscore": "signed z of the region",
    "effect": "mean of the region less the baseline",
    "n_cells": "cells in the region",
    "radius": "distance from the centre to the farthest cell",
    "observed": "cases in the region",
    "expected": "cases expected in the region",
    "llr": "log likelihood ratio",
    "member": "cell is in the region",
    "overall_pvalue": "p-value of the strongest region",
}
_IN_SCHEMA = (*_OVER_TIME, "pvalue", "zscore", "effect", "n_events", "truncated", "flag", "model")


def variables(space: Space, over_time: bool, noise: Noise) -> tuple[str, ...]:
    """The names of a result's variables, in order."""
    centres = tuple(f"centre_{name}" for name in space.names)
    return (
        *_OVER_TIME * over_time, *centres, "radius", "n_cells", "effect", "zscore", "pvalue",
        *_FOR_COUNTS * isinstance(noise, Counts), *noise.reported * over_time, "member", *_BY_MAP,
    )  # fmt: skip


def as_regions(
    arrays: Mapping[str, Any],
    names: tuple[str, ...],
    batch: Batch,
    space: Space,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label the arrays of ``map_regions``."""
    outer = tuple(dim for dim in batch.dims if dim not in space.dims)
    common = [name for name in names if name in _IN_SCHEMA]
    result = as_dataset(arrays, common, replace(batch, dims=outer), attrs, inner_dim="event")
    for name in set(names) & set(REGION_OUTPUTS):
        if name not in result:
            result[name] = (*outer, "event", *space.dims)[: arrays[name].ndim], arrays[name]
        result[name].attrs["long_name"] = REGION_OUTPUTS[name]
    units = [getattr(batch.coords.get(name), "attrs", {}).get("units") for name in space.names]
    for k, coordinate in enumerate(space.names):
        described = {"long_name": f"{coordinate} of the centre"} | _units(units[k])
        result[f"centre_{coordinate}"] = (*outer, "event"), arrays[f"centre_{k}"], described
    plane_units = units[0] if units[0] == units[1] else None
    result["radius"].attrs |= _units(plane_units if space.latitude is None else "km")
    if "start" not in names:
        del result.attrs["dim"]
    return xr.Dataset({name: result.variables[name] for name in names}, batch.coords, result.attrs)


def _units(units: Any) -> dict[str, Any]:
    return {} if units is None else {"units": units}
