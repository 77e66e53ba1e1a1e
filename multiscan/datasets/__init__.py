"""Two small public-domain datasets, which ship with the package."""

from importlib.resources import files

import pandas as pd
import xarray as xr

__all__ = ["nile", "us_employment"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0)


def us_employment() -> xr.DataArray:
    """The monthly change in US jobs, in 22 sectors from February 2006 to December 2015.

    The seasonally adjusted totals are those of the Current Employment Statistics of the US Bureau
    of Labor Statistics, as of November 2018, by way of the ``vega_datasets`` package.

    Returns
    -------
    DataArray
        Along ``(sector, time)``, in thousands of jobs.
    """
    change = _read("us_employment.csv").diff().iloc[1:].round(1)
    return xr.DataArray(
        change.to_numpy().T.copy(),
        {"sector": change.columns.to_numpy(str), "time": change.index.to_numpy("datetime64[ns]")},
        name="job_change",
        attrs={
            "long_name": "monthly change in jobs",
            "units": "thousands",
            "source": "US Bureau of Labor Statistics, Current Employment Statistics",
        },
    )


def nile() -> xr.DataArray:
    """The yearly flow of the Nile at Aswan from 1871 to 1970, which was high until 1898.

    From Cobb (1978), Biometrika 65, 243-251, by way of the ``statsmodels`` package.

    Returns
    -------
    DataArray
        Along ``year``, in 10**8 cubic metres.
    """
    volume = _read("nile.csv")["volume"]
    return xr.DataArray(
        volume.to_numpy(float, copy=True),
        {"year": volume.index.to_numpy()},
        name="flow",
        attrs={
            "long_name": "flow of the Nile at Aswan",
            "units": "1e8 m3",
            "source": "Cobb (1978)",
        },
    )
