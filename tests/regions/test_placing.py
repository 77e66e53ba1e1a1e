"""A plain shift comes out as one region, with its own cells and steps, in all kinds of noise."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import multiscan as ms
from multiscan.data.space import Space
from multiscan.search.regions.discs import Disc, Geometry, refine
from multiscan.search.regions.search import Region
from multiscan.search.regions.sites import Sites

SPACE, SHAPE = ("y", "x"), (8, 8, 60)
Y, X, STEP = np.indices(SHAPE)
DISC, DURING = np.hypot(Y - 4, X - 3) <= 2, (STEP >= 40) & (STEP < 48)
SHIFT = DISC & DURING


def labelled(values):
    return xr.DataArray(values, dims=(*SPACE, "time"))


def assert_found(values, shift, effect, **options):
    data = labelled(values)
    found = ms.find_regions(data, space=SPACE, alpha=0.01, **options)
    assert found.n_events == 1
    np.testing.assert_array_equal(ms.to_mask(data, found), shift)
    assert found.effect[0] == pytest.approx(effect, rel=0.25)
    return found


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def white(rng):
    return rng.standard_normal(SHAPE)


def test_cells_of_uneven_spread(rng, white):
    assert_found(white * rng.lognormal(0, 1, (8, 8, 1)) + 3 * SHIFT, SHIFT, 3)


def test_noise_that_cells_share(rng, white):
    assert_found(0.3 * white + rng.standard_normal(60) + 6 * SHIFT, SHIFT, 6)
    assert_found(gaussian_filter(white, (0, 2, 0)) + 2 * SHIFT, SHIFT, 2)


def test_one_cell_does_not_grow_over_shared_noise(rng, white):
    cell = (Y == 4) & (X == 3) & DURING
    shared = rng.standard_normal(60) + 0.8 * DURING
    assert_found(0.3 * white + shared + 6 * cell, cell, 6.8)


def test_land_and_gaps(rng, white):
    missing = (rng.random(SHAPE) < 0.15) | (X == 4)
    values = np.where(missing, np.nan, white + 100 * rng.standard_normal((8, 8, 1)) + 3 * SHIFT)
    assert_found(values, SHIFT & (X != 4), 3)


def test_a_long_rise_leaves_no_fall_behind(white):
    assert_found(white + 5 * (DISC & (STEP < 24)), DISC & (STEP < 24), 5)


def test_a_given_baseline(rng, white):
    baseline, shift = rng.uniform(1, 20, (8, 8, 16)), SHIFT[..., 36:52]
    values = white[..., :16] + baseline + 5 * shift
    assert_found(values, shift, 5, noise=ms.Gaussian(labelled(baseline)))


@pytest.mark.parametrize("kind", ["ar", "covariates", "reference", "weights", "exposure"])
def test_each_cell_has_its_own_terms(kind, rng, white, tabulated_nulls):
    other, levels = rng.uniform(1, 20, SHAPE), 10 * white[..., :1]
    values, noise = {
        "ar": (lfilter([1], [1, -0.6], white), ms.Gaussian(ar=1)),
        "covariates": (white + levels * other, ms.Gaussian(covariates=labelled(other))),
        "reference": (white + levels, ms.Gaussian(reference=slice(0, 35))),
        "weights": (levels + 2 * white / np.sqrt(other), ms.Gaussian(weights=labelled(other))),
        "exposure": (rng.poisson(other / 16), ms.Auto(exposure=labelled(other))),
    }[kind]
    added = rng.poisson(other * 3 / 10.5) if kind == "exposure" else 3
    found = assert_found(values + added * SHIFT, SHIFT, 3, noise=noise)
    assert ("model" in found) == (kind == "exposure")


def test_under_auto_a_lone_spike_counts_only_where_tails_are_light(rng, white, tabulated_nulls):
    options, spike = {"noise": "auto", "max_radius": 0.5}, (Y == 0) & (X == 7) & (STEP == 5)
    assert_found(white + 100 * spike, spike, 100, **options)
    heavy = labelled(rng.standard_t(3, (16, 16, 96)))
    heavy[3, 4, 40:48] += 30
    found = ms.find_regions(heavy, space=SPACE, alpha=0.5, **options)
    assert ms.to_table(found)[["start", "stop"]].values.tolist() == [[40, 48]]


@pytest.mark.parametrize("method", ["blocked_scan", "scan"])
def test_one_place_at_two_times(method, white):
    earlier = np.roll(SHIFT, -30, axis=-1)
    data = labelled(white + 3 * SHIFT - 2.5 * earlier)
    found = ms.find_regions(data, space=SPACE, method=method, alpha=0.5)
    masks = [ms.to_mask(data, found.isel(event=k)) for k in range(int(found.n_events))]
    assert ms.to_table(found)[["start", "stop"]].values[:2].tolist() == [[40, 48], [10, 18]]
    assert found.member[:2, 4, 3].all()
    assert sum(masks).max() == 1
    assert found.pvalue[0] <= found.pvalue[1]
    assert ms.find_regions(data, space=SPACE, method=method, alpha=0.5, max_events=1).truncated


def test_a_cell_at_its_edge_grows_into_a_large_disc():
    y, x = np.indices((48, 48)).reshape(2, -1)
    sites = Sites.of(Space(SPACE, SPACE, None), y, x)
    geometry, inside = (
        Geometry(sites, np.full(len(y), 1 / len(y)), 0.5, None),
        np.hypot(y - 20, x - 25) <= 13,
    )

    def move(region, discs):
        rows, sizes = discs.places()
        best = np.argmax(discs.sums(1.0 * inside[:, None])[:, 0] / np.sqrt(sizes))
        return region._replace(disc=discs.disc(rows[best], sizes[best]))

    edge = np.flatnonzero(inside)[0]
    found = refine(geometry, Region(Disc(edge, np.array([edge])), 0, 1, 0, 0, 0), move)
    np.testing.assert_array_equal(np.sort(found.disc.cells), np.flatnonzero(inside))
