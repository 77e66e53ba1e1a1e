"""Simulated rates of find_events, and its ranges against a plain transcription."""

import numpy as np
import pytest

import multiscan as ms


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("n", [20, 200])
def test_the_chance_of_any_event_in_noise_is_alpha(n, alternative):
    noise = np.random.default_rng(n).standard_normal((6000, n))
    assert 0.035 < (ms.find_events(noise, alternative=alternative).n_events > 0).mean() < 0.06


@pytest.fixture(scope="module")
def five_events():
    """Events of z = 8: the result, the truth (1, 5, 1), and the overlaps (series, 5, event)."""
    rng = np.random.default_rng(0)
    start = np.array([200, 700, 1100, 1600, 2100])
    stop = start + np.array([25, 4, 150, 10, 60])
    batch = rng.standard_normal((600, 2500))
    for first, end in zip(start, stop, strict=True):
        batch[:, first:end] += rng.choice([-8, 8], (600, 1)) / np.sqrt(end - first)
    result = {name: x.values[..., None, :] for name, x in ms.find_events(batch).items()}
    start, stop = start[None, :, None], stop[None, :, None]
    shared = np.minimum(stop, result["stop"]) - np.maximum(start, result["start"])
    spanned = np.maximum(stop, result["stop"]) - np.minimum(start, result["start"])
    return result, {"start": start, "stop": stop}, np.maximum(shared, 0) / spanned


def test_five_events_are_found_and_few_others(five_events):
    result, _, overlap = five_events
    assert (overlap.max(axis=2) >= 0.5).mean() > 0.97
    false = (overlap.max(axis=1) == 0) & (result["start"][:, 0] >= 0)
    assert 0.02 < false.any(axis=1).mean() < 0.08
    assert ((overlap > 0).sum(axis=2) > 1).mean() < 0.01


@pytest.mark.parametrize("end", ["start", "stop"])
def test_ranges_hold_the_true_end(five_events, end):
    result, truth, overlap = five_events
    holds = (result[f"{end}_min"] <= truth[end]) & (truth[end] <= result[f"{end}_max"])
    assert 0.94 < holds[overlap >= 0.5].mean() < 0.99


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("seed", range(4))
def test_ranges_are_those_of_the_profile_likelihood(seed, level):
    y = np.random.default_rng(seed).standard_normal(800)
    y[300:500] += 0.8
    event = ms.find_events(y, confidence_level=level, alpha=1e-4).isel(event=0)

    def plausible(places, intervals):
        parts = [(y[a:b], np.r_[y[:a], y[b:]]) for a, b in intervals]
        squares = np.array([len(p) * p.var() + len(q) * q.var() for p, q in parts])
        deviance = (len(y) - 2) * np.log(squares / squares.min())
        return places[deviance <= -2 * np.log(1 - np.sqrt(level))][[0, -1]].tolist()

    start, stop = int(event.start), int(event.stop)
    starts, stops = np.arange(stop - 400, stop), np.arange(start + 1, start + 401)
    assert [event.start_min, event.start_max] == plausible(starts, [(a, stop) for a in starts])
    assert [event.stop_min, event.stop_max] == plausible(stops, [(start, b) for b in stops])


def test_a_gap_beside_an_end_widens_its_range():
    y = np.random.default_rng(0).standard_normal(200)
    y[50:80] += 20
    y[190:] -= 20
    y[45:52] = y[80:83] = y[197:] = np.nan
    events = ms.find_events(y, alpha=1e-4)
    names = ["start_min", "start", "start_max", "stop_min", "stop", "stop_max"]
    assert [events[name].values[:2].tolist() for name in names] == [
        [45, 190], [52, 190], [52, 190], [80, 197], [80, 197], [83, 200],
    ]  # fmt: skip


def test_ranges_hold_the_boundary_between_touching_events():
    batch = np.random.default_rng(0).standard_normal((400, 600))
    batch[:, 200:260] += 1.2
    batch[:, 260:320] -= 1.2
    events = ms.find_events(batch, alpha=0.001)
    pairs = events.isel(dim_0=(events.n_events == 2).values)
    assert pairs.sizes["dim_0"] > 350
    assert ((pairs.stop_min[:, 0] <= 260) & (pairs.stop_max[:, 0] >= 260)).mean() > 0.93
    assert ((pairs.start_min[:, 1] <= 260) & (pairs.start_max[:, 1] >= 260)).mean() > 0.93
