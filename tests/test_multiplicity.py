"""Adjusted p-values, against SciPy and against Holm's definition."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

import multiscan as ms


def holm(p):
    return [min(max(q * np.sum(p >= q) for q in p[p <= value]), 1) for value in p]


def expected(p, method):
    out, valid = np.full(p.shape, np.nan), ~np.isnan(p)
    if valid.any():
        tested = p[valid]
        out[valid] = (
            holm(tested) if method == "holm" else false_discovery_control(tested, method=method)
        )
    return out


@pytest.fixture
def grid():
    rng = np.random.default_rng(0)
    p = rng.random((4, 5, 6)) ** 4
    p[rng.random(p.shape) < 0.2], p[1], p[2, 0, :2] = np.nan, np.nan, 0.03
    return xr.DataArray(p, {"a": list("wxyz")}, ("a", "b", "c"), "pvalue")


@pytest.mark.parametrize("method", ["bh", "by", "holm"])
def test_over_any_dimensions(grid, method, no_compute):
    with no_compute():
        lazy = ms.adjust_pvalues(grid.chunk(a=3, b=2), ["c", "b"], method=method)
    assert lazy.chunks == grid.chunk(a=3, b=2).chunks
    np.testing.assert_allclose(lazy, [expected(p, method) for p in grid.values])
    np.testing.assert_allclose(
        ms.adjust_pvalues(grid, method=method), expected(grid.values, method)
    )
    along_a = np.apply_along_axis(expected, 0, grid.values, method)
    xr.testing.assert_allclose(ms.adjust_pvalues(grid, "a", method=method), grid.copy(data=along_a))


def test_one_test_and_none():
    assert ms.adjust_pvalues(xr.DataArray(0.2)) == 0.2
    assert ms.adjust_pvalues(np.empty(0)).shape == (0,)


def test_bad_input(grid):
    with pytest.raises(ValueError, match=r"1\.5"):
        ms.adjust_pvalues([0.1, 1.5])
    with pytest.raises(ValueError, match="'d'"):
        ms.adjust_pvalues(grid, "d")
    with pytest.raises(ValueError, match="'holm'"):
        ms.adjust_pvalues(grid, method="bonferroni")
    with pytest.raises(TypeError, match="Dataset"):
        ms.adjust_pvalues(grid.to_dataset())
