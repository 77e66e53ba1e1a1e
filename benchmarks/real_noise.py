"""Level, power, flags and cost of the noise models, at n = 128 and 1,000."""

from functools import partial

import dask.array as da
import numpy as np
from measuring import best_time, make_parser, print_table
from scipy.signal import lfilter

import multiscan as ms

SIZES = (128, 1000)
rng = np.random.default_rng(0)


def autoregressive(shape, *slopes, draw=rng.standard_normal):
    """Stationary, and of variance 1."""
    series = lfilter([1], [1, *np.negative(slopes)], draw((shape[0], shape[1] + 200)))[:, 200:]
    return series / series.std()


def cases(count, n):
    """Each kind of noise: its name, null series, their standard deviation and the model."""
    shape, time, sizes = (count, n), np.arange(n), rng.lognormal(0, 0.7, n)
    sizes /= sizes.mean()
    seasons = 5 * time / n + 3 * np.sin(2 * np.pi * time / 12)
    seasons = np.where(rng.random(shape) < 0.1, np.nan, seasons)
    curved, student = partial(ms.Gaussian, trend=True, period=12), partial(rng.standard_t, 3)
    for phi in (-0.5, 0, 0.5, 0.9):
        yield f"AR(1), φ = {phi}", autoregressive(shape, phi), 1, ms.Gaussian(ar=1)
    yield "AR(2), 0.5 and 0.3", autoregressive(shape, 0.5, 0.3), 1, ms.Gaussian(ar=2)
    yield "AR(2), 1.2 and -0.6", autoregressive(shape, 1.2, -0.6), 1, ms.Gaussian(ar=2)
    yield "t(3)", student(shape), 3**0.5, ms.Ranks()
    yield "Cauchy", rng.standard_cauchy(shape), 1, ms.Ranks()
    yield "Tied values", rng.standard_normal(shape).round(), 1, ms.Ranks()
    for phi in (0.6, 0.9):
        yield (
            f"AR(1) of t(3), φ = {phi}",
            autoregressive(shape, phi, draw=student),
            1,
            ms.Ranks(ar=1),
        )
    yield "Uneven weights", rng.standard_normal(shape) / sizes**0.5, 1, ms.Gaussian(weights=sizes)
    yield "Trend, cycle, gaps", seasons + rng.standard_normal(shape), 1, curved()
    yield "... and AR(1), φ = 0.6", seasons + autoregressive(shape, 0.6), 1, curved(ar=1)
    for mean in (0.1, 3, 100):
        yield (
            f"Poisson({mean}), uneven",
            rng.poisson(mean * sizes, shape),
            mean**0.5,
            ms.Poisson(sizes),
        )
    yield "Binomial(1, 0.2)", rng.binomial(1, 0.2, shape), 0.4, ms.Binomial()
    yield "Binomial(200, 0.1)", rng.binomial(200, 0.1, shape), 18**0.5, ms.Binomial(200)


def detect(data, **options):
    return ms.detect(da.from_array(data, (-(-len(data) // 4), -1), name=False), **options).compute()


def large_shift(data, sigma, model):
    """The least share, over three places, found with an intersection over union of 0.8."""
    n, shares = data.shape[1], []
    for start in (0, 2 * n // 5, n - n // 5):
        stop, shifted = start + n // 5, data.astype(float)
        shifted[:, start:stop] += 20 * sigma
        if isinstance(model, ms.Poisson | ms.Binomial):
            shifted = np.minimum(shifted.round(), getattr(model, "trials", np.inf))
        found = detect(shifted, noise=model)
        shared = np.minimum(found.stop, stop) - np.maximum(found.start, start)
        spanned = np.maximum(found.stop, stop) - np.minimum(found.start, start)
        shares.append(float((found.detected & (shared >= 0.8 * spanned)).mean()))
    return f"{min(shares):.0%}"


def levels(count):
    for pair in zip(*(cases(count, n) for n in SIZES), strict=True):
        alarms = [
            f"{float(detect(data, noise=model).detected.mean()):.1%}" for _, data, _, model in pair
        ]
        found = [large_shift(data[:100], sigma, model) for _, data, sigma, model in pair]
        yield pair[0][0], f"`{type(pair[0][3]).__name__}`", *alarms, *found


def ranks_with_dependence(count):
    for phi in (0, 0.3, 0.6, 0.9):
        yield (
            phi,
            *(
                large_shift(autoregressive((count, n), phi), 1, ms.Ranks(ar=1))
                for n in (128, 300, 1000)
            ),
        )


def power_lost(count):
    data = [rng.standard_normal((count, n)) for n in SIZES]
    for y in data:
        length = y.shape[1] // 10
        y[:, 4 * length : 5 * length] += 4.5 / np.sqrt(length)
    for model in (ms.Gaussian(), ms.Ranks(), ms.Gaussian(ar=1), ms.Ranks(ar=1)):
        yield f"`{model}`", *(f"{float(detect(y, noise=model).detected.mean()):.0%}" for y in data)


def flags(count):
    for phi in (0, 0.3):
        flagged = (detect(autoregressive((count, n), phi)).flag > 0 for n in SIZES)
        yield f"φ = {phi}", *(f"{float(share.mean()):.1%}" for share in flagged)


def costs(count):
    plain = [best_time(partial(ms.detect, rng.standard_normal((count, n))), 2) for n in SIZES]
    timed = ("AR(1), φ = 0.5", "Cauchy", "AR(1) of t(3), φ = 0.6", "Trend", "... and")
    own = ("Tied", "Uneven", "Poisson(3)", "Poisson(100)", "Binomial")
    for pair in zip(*(cases(count, n) for n in SIZES), strict=True):
        name, ratios = pair[0][0], []
        if name.startswith(timed + own):
            # Each such series is simulated alone, so a twentieth of the batch tells its cost.
            share = 20 if name.startswith(own) else 1
            for (_, data, _, model), seconds in zip(pair, plain, strict=True):
                ratios.append(
                    best_time(partial(ms.detect, data[: count // share], noise=model), 1)
                    * share
                    / seconds
                )
            yield name, *(f"{ratio:.1f}" for ratio in ratios), 100 if share > 1 else 5


def main():
    options = make_parser(__doc__, ("rates", "costs")).parse_args()
    count, sizes = 100 if options.quick else 4000, [f"n = {n:,}" for n in SIZES]
    if "rates" in options.parts:
        columns = [f"{what}, {n}" for what in ("Level", "Shift found") for n in sizes]
        print_table(["Noise", "Model", *columns], levels(count))
        header = ["`Ranks(ar=1)` at φ", "n = 128", "n = 300", "n = 1,000"]
        print_table(header, ranks_with_dependence(count // 10))
        print_table(["Power on white noise", *sizes], power_lost(count))
        print_table(["Flagged by default", *sizes], flags(count))
    if "costs" in options.parts:
        print_table(["Cost, × the default model", *sizes, "Target"], costs(count * 5 // 2))


if __name__ == "__main__":
    main()
