"""Events that a person sees at a glance, and baselines that hold none: cases of the scorecard.

Each case takes a generator and a number of series, and yields rows of a name and a share.
"""

import noises
import numpy as np
import pandas as pd
import xarray as xr

import multiscan as ms


def dated(series, freq):
    time = pd.date_range("2024-01-01", periods=series.shape[1], freq=freq)
    return xr.DataArray(series, {"time": time}, ("series", "time"))


def spaced(rng, n, count, length):
    """Starts of intervals, one in each equal part of the series, with room between them."""
    part = n // count
    return part * np.arange(count) + rng.integers(2, part - length - 1, count)


def plant(rng, series, count, length, size):
    starts = np.stack([spaced(rng, series.shape[1], count, length) for _ in series])
    for row, own in zip(series, starts, strict=True):
        row[(own[:, None] + np.arange(length)).ravel()] += size
    return starts


def found(result, starts, length):
    """The share of true intervals that some event covers with an overlap of at least a half."""
    start, stop = (result[name].values[..., None, :] for name in ("start", "stop"))
    first, last = starts[..., None], starts[..., None] + length
    shared = np.minimum(stop, last) - np.maximum(start, first)
    return np.mean((shared >= (np.maximum(stop, last) - np.minimum(start, first)) / 2).any(-1))


def planted(rng, series, count, length, size):
    starts = plant(rng, series, count, length, size)
    return found(ms.find_events(series, noise="auto"), starts, length)


def like_events(rng, count):
    shares = {
        (number, length, size): planted(
            rng, noises.white(rng, (count // 10, 1000)), number, length, size
        )
        for number in (1, 5, 20)
        for length in (1, 2, 3, 10)
        for size in (10, 100, 1e6)
    }
    yield "1 to 20 like events, of 1 to 10 points and 10 to 10⁶ sigmas", np.mean([*shares.values()])
    worst = min(shares, key=shares.get)
    yield "The worst of those: {} of {} points and {:g} sigmas".format(*worst), shares[worst]
    for name, n, *events in [
        ("Four events of 2 points and 10⁶ sigmas, in 60 points", 60, 4, 2, 1e6),
        ("Three events of 3 sigmas, each a thirteenth of 260 points", 260, 3, 20, 3),
        ("Three events of 3 sigmas, each a thirteenth of 1,040 points", 1040, 3, 80, 3),
        ("12 events of 5 points and 5 sigmas, in 360 points", 360, 12, 5, 5),
    ]:
        yield name, planted(rng, noises.white(rng, (count, n)), *events)


def weekends(rng, count):
    for size in (10, 20, 100):
        series = noises.white(rng, (count, 28)) + 8 * (np.arange(28) % 7 >= 5)
        starts = plant(rng, series, 1, 3, size)
        result = ms.find_events(dated(series, "D"), noise="auto")
        yield f"3 of 28 days raised by {size}, with weekends 8 high", found(result, starts, 3)


def shared(rng, count):
    shares = []
    for number in rng.integers(8, 13, count // 20):
        series, starts = noises.white(rng, (10, 400)), spaced(rng, 400, number, 5)
        series[:5, (starts[:, None] + np.arange(5)).ravel()] += 5
        shares.append(found(ms.find_shared_events(series, noise="auto"), starts, 5))
    yield "8 to 12 events of 5 steps and 5 sigmas, in 5 of 10 series of 400", np.mean(shares)


def regions(rng, count):
    for noise, steps in (("auto", [30]), ("gaussian", [10, 30, 50])):
        shares = []
        for size in np.geomspace(30, 1e6, max(count // 30, 2)):
            field = xr.DataArray(rng.standard_normal((60, 8, 8)), dims=("time", "y", "x"))
            field[steps, 2:6, 2:6] += size
            result = ms.find_regions(field, space=("y", "x"), noise=noise)
            shares.append(found(result, np.array(steps), 1))
        yield f"4 × 4 cells of 60 × 8 × 8 raised at {len(steps)} steps, {noise}", np.mean(shares)


def wild_points(rng, count):
    series = rng.standard_t(2, (count, 300))
    series[:, 100:130] += 4
    series[:, [20, 250]] = 3000, 4000
    result = ms.find_events(series, noise="auto")
    near = (result.start < 115) & (result.stop > 115) & (abs(result.effect - 4) < 1.5)
    yield "A rise of 4 in t(2), beside wild points: effect within 1.5", near.any("event").mean()


def curves(rng, count):
    time = np.linspace(0, 1, 300)
    shapes = {
        "Growth to 3 times, with steady noise": lambda e: 20 * 3**time + e,
        "Growth to 20 times, with noise that grows": lambda e: 20**time * np.exp(0.05 * e),
        "A parabola": lambda e: 12 * time**2 + e,
        "A bend": lambda e: 15 * np.maximum(time - 0.6, 0) + e,
        "An S-curve": lambda e: 10 / (1 + np.exp(6 - 12 * time)) + e,
    }
    for name, shape in shapes.items():
        noise = noises.white(rng, (count, 300))
        yield f"{name}: alarms", (ms.find_events(shape(noise), noise="auto").n_events > 0).mean()
        starts = plant(rng, noise, 1, 6, 4)
        result = ms.find_events(shape(noise), noise="auto")
        yield f"{name}: 6 points of 4 sigmas", found(result, starts, 6)


def metrics(rng, count):
    hour = np.arange(6 * 168)
    day = 1 + 0.6 * np.sin(2 * np.pi * hour / 24) + 0.2 * np.sin(4 * np.pi * hour / 24)
    usual = 100 * day * np.where(hour // 24 % 7 >= 5, 0.6, 1) * 1.3 ** (hour / len(hour))
    series = usual * np.exp(0.08 * noises.ar(0.5)(rng, (count, len(hour))))
    result = ms.find_events(dated(series, "h"), noise="auto")
    yield "Hourly metrics whose terms multiply: alarms", (result.n_events > 0).mean()
    for name, start, length in (("two days", 500, 48), ("the last ten days", 768, 240)):
        raised = series * (1 + 0.3 * ((hour >= start) & (hour < start + length)))
        result = ms.find_events(dated(raised, "h"), noise="auto")
        yield f"The same: a rise of 30% for {name}", found(result, np.array([start]), length)


def wild_noise(rng, count):
    loud = noises.white(rng, (3 * count, 1000))
    loud[:, 400:430] *= 3
    for name, series in {
        "ARCH(1) of 0.5": noises.garch(0.5, 0)(rng, loud.shape),
        "one spell of 3 times the sigma": loud,
    }.items():
        yield f"Alarms: {name}", ms.detect(series, noise="auto").detected.mean()
    pvalue = ms.detect(rng.standard_t(3, (20 * count, 70)), noise="auto").pvalue
    yield "70 points of t(3): alarms", (pvalue <= 0.05).mean()
    yield "70 points of t(3): p-values under 0.001", (pvalue <= 0.001).mean()


CASES = (like_events, weekends, shared, regions, wild_points, curves, metrics, wild_noise)
