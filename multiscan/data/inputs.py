"""Users' data and array options, checked and brought to one form."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from multiscan.data.axis import Axis, is_time
from multiscan.data.frames import as_pandas, with_axis
from multiscan.data.missing import without_missing
from multiscan.data.names import Names
from multiscan.data.shapes import check_array, check_labels, check_repeats, check_table

#: The attr in which `read` names the dimension to scan.
DIM_ATTR = "multiscan_dim"
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")


@dataclass(frozen=True)
class Batch:
    """Series that run along the last axis, with the labels of the other axes."""

    #: A NumPy or Dask array of any real type.
    values: Any
    #: The noise model's array options, with as many axes. One they do not vary along has size 1.
    arrays: Mapping[str, Any]
    dims: tuple[Hashable, ...]
    coords: xr.Coordinates
    axis: Axis
    #: The data's `units` attr, if it has one.
    units: Any
    #: The labels for an error about one value, where the model can refuse one.
    names: Names | None = None

    @property
    def is_lazy(self) -> bool:
        """Whether results must be Dask arrays."""
        return any(isinstance(x, da.Array) for x in (self.values, *self.arrays.values()))


def as_batch(
    data: Any, dim: Hashable | None, arrays: Mapping[str, Any], outputs: Iterable[str]
) -> Batch:
    """Check ``data`` and its array options. ``outputs`` are the names that the result will use."""
    labelled, dim = as_labelled(data, dim)
    for name in outputs:
        if name in labelled.dims or name in labelled.coords:
            raise ValueError(
                f"The data has a dimension or coordinate {name!r}, which is the name of an output. "
                f"Rename it first, as in data.rename({{{name!r}: {name + '_'!r}}})."
            )
    dims = tuple(name for name in labelled.dims if name != dim)
    aligned = {
        name: _align(name, _beside(option, data, dim), labelled, dim).set_dims((*dims, dim)).data
        for name, option in arrays.items()
    }
    return Batch(
        values=labelled.variable.transpose(*dims, dim).data,
        arrays=aligned,
        dims=dims,
        coords=labelled.coords.to_dataset().drop_dims([dim], errors="ignore").coords,
        axis=Axis.of(labelled, dim),
        units=labelled.attrs.get("units"),
    )


def as_labelled(data: Any, dim: Hashable | None) -> tuple[xr.DataArray, Hashable]:
    """``data`` as a DataArray of real numbers, and the dimension to scan."""
    if isinstance(data, xr.Dataset):
        example = next(iter(data.data_vars), "name")
        raise TypeError(
            f"The data is a Dataset. Pick one variable, as in data[{example!r}], "
            "or test them all with data.to_dataarray()."
        )
    if not isinstance(dim, Hashable):
        raise TypeError(f"dim={dim!r} is not a name. Give the one dimension to scan along.")
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        table, data = data, with_axis(data, dim)
        if data is not table:
            check_repeats(data.index)
        elif dim is None:
            check_table(data)
    if isinstance(data, xr.DataArray):
        labelled = data.copy(deep=False, data=as_numbers(data.data, "The data"))
    elif isinstance(data, pd.Series | pd.DataFrame):
        labelled = _from_pandas(data, dim, "The data")
        dim = labelled.dims[0] if dim is None else dim
    else:
        values = as_numbers(data, "The data")
        if dim not in (None, -1, values.ndim - 1) and not isinstance(dim, str):
            raise ValueError(
                f"dim={dim!r} is not the last axis, along which a plain array is scanned. "
                "Move it there with numpy.moveaxis, or give a DataArray."
            )
        if dim is None:
            check_array(values.shape)
        labelled = xr.DataArray(values)
        if values.ndim and isinstance(dim, str):
            labelled = labelled.rename({labelled.dims[-1]: dim})
        dim = labelled.dims[-1] if values.ndim else None
    if not labelled.ndim:
        raise ValueError("The data is a single number. Give a series, or an array of them.")
    if dim is None:
        dim = obvious_dim(labelled)
    if dim not in labelled.dims:
        raise ValueError(f"dim={dim!r} is not a dimension of the data. Use one of {labelled.dims}.")
    if dim in labelled.xindexes:
        check_labels(labelled[dim].variable.to_index())
    return without_missing(labelled, dim), dim


def obvious_dim(data: xr.DataArray) -> Hashable:
    """The dimension that ``read`` named, the only one, the only one of dates, or "time"."""
    named = [name for name in data.dims if name == data.attrs.get(DIM_ATTR)]
    indexes = {name: data[name].variable.to_index() for name in data.dims if name in data.xindexes}
    times = [name for name, index in indexes.items() if is_time(index)]
    for candidates in (named, data.dims, times, [name for name in data.dims if name == "time"]):
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(f"It is not obvious what to scan along. Give dim, one of {data.dims}.")


def _from_pandas(data: pd.Series | pd.DataFrame, dim: Hashable | None, what: str) -> xr.DataArray:
    columns_name = data.columns.name if data.ndim == 2 else None
    index_name = data.index.name
    if index_name is None:
        index_name = dim if dim not in (None, columns_name) else "index"
    if isinstance(data, pd.Series):
        values, dims = as_numbers(data.array, what), [index_name]
    else:
        dims = [index_name, "series" if columns_name is None else columns_name]
        if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(data.dtypes)):
            values = as_numbers(data.to_numpy(), what)
        else:
            try:
                columns = [as_numbers(x.array, f"Column {name!r}") for name, x in data.items()]
            except TypeError as error:
                raise TypeError(
                    f"{error} Or drop the column, or if it names the series, pivot() on it."
                ) from None
            values = np.stack(columns, axis=1)
    labelled = xr.DataArray(
        values, dims=dims, name=getattr(data, "name", None) if data.ndim == 1 else None
    )
    for name, index in zip(dims, data.axes, strict=True):
        if isinstance(index, pd.MultiIndex):
            labelled = labelled.assign_coords(xr.Coordinates.from_pandas_multiindex(index, name))
        else:
            labelled = labelled.assign_coords({name: (name, index.rename(name))})
    return labelled


def as_numbers(array: Any, what: str) -> Any:
    """A NumPy or Dask array of real numbers, with every kind of gap as NaN or masked."""
    if isinstance(array, da.Array):
        if np.isnan(array.shape).any():
            raise ValueError(
                f"{what} has chunks of unknown size. Call compute_chunk_sizes() first."
            )
    elif isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biuf":
        array = np.ma.filled(array.astype(np.float64), np.nan)
    else:
        array = np.asarray(array)
        if array.dtype == object:
            missing = pd.isna(array)
            if pd.api.types.infer_dtype(array[~np.asarray(missing)]) in _NUMBER_KINDS:
                array = np.where(missing, np.nan, array).astype(np.float64)
    if array.dtype.kind in "biuf":
        return array
    kind, fix = {
        "c": ("complex numbers", "Test the real part, or abs() of it."),
        "M": ("dates", "Make them the index or coordinate, and give the measured values as data."),
        "m": ("durations", "Divide them by a unit, such as numpy.timedelta64(1, 's')."),
    }.get(
        array.dtype.kind,
        ("text or other objects", "Convert them with astype(float) or pandas.to_numeric."),
    )
    raise TypeError(f"{what} holds {kind} (dtype {array.dtype}), not real numbers. {fix}")


def _beside(option: Any, data: Any, dim: Hashable) -> Any:
    """A column from the data's own table without its index, which may not be the data's axis."""
    is_column = isinstance(option, pd.Series) and isinstance(data, pd.DataFrame)
    if is_column and option.index.equals(data.index) and with_axis(data, dim) is not data:
        return option.array
    return option


def _align(name: str, option: Any, data: xr.DataArray, dim: Hashable) -> xr.Variable:
    """An option as a Variable along some of the data's dimensions."""
    if isinstance(option, Real):
        return xr.Variable((), np.float64(option))
    option = as_pandas(option)
    if isinstance(option, pd.DataFrame):
        option = with_axis(option, dim)
    if isinstance(option, pd.Series | pd.DataFrame):
        option = _from_pandas(option, dim, name)
    if not isinstance(option, xr.DataArray):
        return _align_plain(name, as_numbers(option, name), data, dim)
    for other in option.dims:
        if other not in data.dims:
            raise ValueError(
                f"{name} has a dimension {other!r} that the data lacks. Rename it to one of "
                f"{data.dims}, or select one place along it."
            )
    try:
        xr.align(data, option, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"The labels or sizes of {name} differ from the data's. Put it on the same labels, "
            f"as in {name}.reindex_like(data)."
        ) from error
    return xr.Variable(option.dims, as_numbers(without_missing(option, dim).data, name))


def _align_plain(name: str, values: Any, data: xr.DataArray, dim: Hashable) -> xr.Variable:
    if values.shape == (data.sizes[dim],):
        return xr.Variable((dim,), values)
    sizes = zip(values.shape, data.shape, strict=False)
    if values.ndim in (0, data.ndim) and all(size in (1, full) for size, full in sizes):
        return xr.Variable(data.dims[: values.ndim], values)
    raise ValueError(
        f"{name} has shape {values.shape}, which fits neither the {data.sizes[dim]} points of a "
        f"series nor the data's shape {data.shape}. Give a DataArray, whose dimensions have names."
    )
