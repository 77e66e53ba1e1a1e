"""The scorecard of noise="auto": its level and power in each kind of noise, and what it sees.

A rule or a constant of the method earns its place here. real_data.py has the real series.
"""

import noises
import numpy as np
import sights
from measuring import make_parser, print_table

import multiscan as ms


def detect(series, **options):
    return ms.detect(noises.monthly(series), noise="auto", **options)


def shifted(rng, kind, series, z):
    """With a rise over a tenth of each series, of ``z`` standard errors against the rest."""
    n, length = series.shape[1], series.shape[1] // 10
    noise = kind(rng, (400, n))
    noise = noise - np.nanmean(noise, axis=0)
    contrasts = [np.nanmean(noise[:, k * length :][:, :length], 1) for k in range(10)]
    error = np.sqrt(np.mean((contrasts - np.mean(contrasts, axis=0)) ** 2)) * 10 / 9
    start = rng.integers(n - length + 1, size=(len(series), 1))
    inside = (np.arange(n) >= start) & (np.arange(n) < start + length)
    are_counts = np.all(series >= 0) and np.all(series == np.round(series))
    return series + inside * (rng.poisson(z * error, series.shape) if are_counts else z * error)


def rates(kinds, counts, seed):
    rows, pvalues = [], []
    for number, (name, kind) in enumerate(kinds.items()):
        rng, row = np.random.default_rng([seed, number]), []
        for n, count in counts.items():
            if n == 150 and name.endswith("*"):
                row.append(np.nan)
                continue
            series = kind(rng, (count, n))
            result = detect(series)
            row.append(float(result.detected.mean()))
            pvalues.append(result.pvalue.values)
            if n == 1000:
                flagged = float((result.flag > 0).mean())
                power = float(detect(shifted(rng, kind, series[: count // 3], 6)).detected.mean())
        rows.append([*row, power, flagged])
        yield name.rstrip("*"), *percents(rows[-1])
    yield "**Mean**", *percents(np.nanmean(rows, axis=0))
    pooled = np.concatenate(pvalues)
    yield (
        f"Share of all p-values at most 0.001: {np.mean(pooled <= 1e-3):.2%}",
        *[""] * (len(counts) + 2),
    )


def percents(values):
    return ["" if np.isnan(x) else f"{100 * x:.1f}" for x in values]


def special_cases(count):
    rng, shape = np.random.default_rng(1), (count, 1000)
    found = detect(shifted(rng, noises.white, noises.white(rng, shape), 4.5)).detected
    yield "Found: 4.5 standard errors over a tenth, in white noise", f"{float(found.mean()):.1%}"
    for phi in (0, 0.5, 0.9):
        series = noises.ar(phi)(rng, shape)
        series[np.arange(count), rng.integers(1000, size=count)] += 10
        yield (
            f"Found: one point of 10 sigmas, in AR(1), {phi}",
            f"{float(detect(series).detected.mean()):.1%}",
        )
    for n in (150, 1000):
        for name, kind in (
            ("a random walk", noises.random_walk),
            ("a running total", noises.mapped(lambda x: x.cumsum(axis=1), noises.counts(3))),
            ("a sensor that sticks", noises.sticking(noises.ar(0.5))),
        ):
            result = detect(kind(rng, (count, n)))
            silent = result.detected & (result.flag == 0)
            yield f"Alarms with no flag: {name}, n = {n:,}", f"{float(silent.mean()):.1%}"


def seen(count):
    for number, case in enumerate(sights.CASES):
        for name, share in case(np.random.default_rng([2, number]), count):
            yield name, f"{float(share):.1%}"


def main():
    options = make_parser(__doc__, ("kinds", "aside", "special", "sights")).parse_args()
    counts = {150: 30, 1000: 30} if options.quick else {150: 1000, 1000: 600, 10_000: 100}
    header = ["Noise", *(f"Alarms, n = {n:,}" for n in counts), "Power", "Flagged"]
    for seed, (part, kinds) in enumerate(
        {"kinds": noises.KINDS, "aside": noises.KEPT_ASIDE}.items()
    ):
        if part in options.parts:
            print_table(header, rates(kinds, counts, seed), f"In percent: {part}")
    if "special" in options.parts:
        print_table(["Case", "Share"], special_cases(counts[1000]))
    if "sights" in options.parts:
        print_table(["Case", "Share"], seen(30 if options.quick else 200))


if __name__ == "__main__":
    main()
