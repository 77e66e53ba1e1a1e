"""Results as tables and as masks."""

from typing import Any

import pandas as pd
import xarray as xr

from multiscan.flags import in_words


def to_table(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """A row for each series or event."""
    result = result.compute()
    table = (result if result.dims else result.expand_dims("series")).to_dataframe()
    if "flag" in table:
        table["flag"] = table["flag"].map(in_words)
    return table.reset_index(drop=not result.dims)


def to_mask(data: Any, result: xr.Dataset) -> xr.DataArray:
    """True inside each significant interval."""
    raise NotImplementedError
