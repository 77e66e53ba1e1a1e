"""Numba code: arrays in, numbers out. Nothing here knows of xarray or Dask."""
