"""Fixtures and settings for all tests."""

import os
import tempfile

import dask
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# Set before workers and subprocesses start, so that all share it and none uses the user's cache.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="multiscan-cache-")
    os.environ["MULTISCAN_CACHE_DIR"] = _CACHE.name
os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_unconfigure():
    if "PYTEST_XDIST_WORKER" not in os.environ:
        _CACHE.cleanup()


@pytest.fixture
def y():
    """40 standard normal points, with 8 added to y[10:15]."""
    values = np.random.default_rng(1).standard_normal(40)
    values[10:15] += 8
    return values


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("the call computed something")

    return lambda: dask.config.set(scheduler=refuse)
