"""The scalogram, the null and power curves."""

import subprocess
import sys

import numpy as np
import pytest

import multiscan as ms


@pytest.mark.parametrize("method", ["scan", "condensed_alr"])
def test_the_scalogram_peaks_at_the_start_and_length(method):
    truth = ms.simulate(5000, norm=0.3, extent=0.05).compute()
    mesh = ms.plot.scalogram(ms.scalogram(truth.signal, method=method)).collections[0]
    cells, corners = mesh.get_array(), mesh.get_coordinates()
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    (left, short), (right, long) = corners[row, column], corners[row + 1, column + 1]
    assert short < 250 < long
    assert left - 20 < truth.start.item() < right + 20
    # No stripes where a block's grid is coarser than the offsets.
    assert not np.ma.is_masked(cells[:, :300])
    assert np.ma.is_masked(cells[-1, -50:])


def test_the_scalogram_has_dates_and_takes_one_series(texts):
    cells = ms.scalogram(ms.datasets.us_employment(), min_length=10)
    ax = ms.plot.scalogram(cells.sel(sector="construction"))
    assert "2010" in texts(ax).splitlines()
    assert ax.get_ylim() == (9.5, 59.5)
    with pytest.raises(ValueError, match="Pick it with sel"):
        ms.plot.scalogram(cells)
    with pytest.raises(ValueError, match="could not be tested"):
        ms.plot.scalogram(ms.scalogram(np.ones(30)))
    with pytest.raises(TypeError, match="that scalogram returns"):
        ms.plot.scalogram(np.ones(30))


def test_null_with_a_number(texts):
    null = ms.null_distribution(50, method="scan", n_resamples=999).compute()
    observed = float(np.sort(null)[-19])
    ax = ms.plot.null(null, observed)
    assert [line.get_xdata()[0] for line in ax.lines] == [np.quantile(null, 0.95), observed]
    assert "(p = 0.02)" in texts(ax)
    assert len(ms.plot.null(null).lines) == 1
    far = ms.plot.null(null, 1000)
    assert "(p ≤ 0.001)" in texts(far)
    assert far.get_xlim()[1] < 6


@pytest.mark.parametrize("method", ["condensed_alr", "blocked_scan"])
def test_null_agrees_with_detect(method, texts):
    y = ms.simulate(100, norm=0.35, extent=0.2).signal[0]
    null = ms.null_distribution(100, method=method).compute()
    result = ms.detect(y, method=method, alpha=0.1).compute()
    ax = ms.plot.null(null, result)
    assert ax.lines[1].get_xdata()[0] == result.statistic
    assert f"p = {result.pvalue:.2g}" in texts(ax)
    assert "10% critical value" in texts(ax)
    counted = ms.plot.null(null, getattr(ms, method)(y))
    assert counted.lines[1].get_xdata()[0] == pytest.approx(result.statistic.item(), abs=0.3)


def test_null_refuses_another_statistic(y):
    null = ms.null_distribution(40, method="scan", n_resamples=99)
    with pytest.raises(ValueError, match="method='condensed_alr'"):
        ms.plot.null(null, ms.detect(y))
    with pytest.raises(ValueError, match="Pick it with sel"):
        ms.plot.null(null, ms.scan([y, y]))
    with pytest.raises(ValueError, match="could not be tested"):
        ms.plot.null(null, ms.scan(np.ones(40)))


def test_power_curves(texts):
    power = ms.power(60, norm=[0.3, 0.6], extent=[0.4, 0.1], method=["scan", "alr"], n_series=50)
    ax = ms.plot.power(power)
    curves = {each.get_label(): each.lines[0] for each in ax.containers}
    assert len({(line.get_color(), line.get_linestyle()) for line in curves.values()}) == 4
    expected = [[0.1, power[1, 0, 1]], [0.4, power[1, 0, 0]]]
    np.testing.assert_array_equal(curves["ALR, norm = 0.3"].get_xydata(), expected)
    assert ms.plot.power(power.isel(extent=0)).get_xlabel() == "norm of the signal"
    assert "n = 60, norm = 0.3, extent = 0.4" in texts(ms.plot.power(power[:, 0, 0]))
    assert ms.plot.power(power[0, 0, 0]).lines[0].get_ydata() == power[0, 0, 0].item()


def test_without_matplotlib():
    script = """
import sys
sys.modules["matplotlib"] = None
from multiscan import *
assert sorted(name for name in dir(plot) if name[0] != "_") == plot.__all__
plot.null(null_distribution(10))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.splitlines()[-1].startswith("ImportError: Plots need Matplotlib")
    assert 'pip install ".[plot]"' in run.stderr
