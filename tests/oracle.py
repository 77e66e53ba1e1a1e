"""A plain transcription of Chan and Walther's formulas. It shares no code with the package."""

import math

import numpy as np
from scipy.special import logsumexp, xlogy

METHODS = ["scan", "penalized_scan", "blocked_scan", "alr", "condensed_alr"]


def last_block(n):
    return math.ceil(math.log2(n / math.log(n))) + 1


def intervals(n, *, condensed=False, shortest=1, longest=None):
    """The start, stop and block of every interval."""
    found = []
    for block in range(1, last_block(n) + 1):
        m = n / 2**block
        small = block == last_block(n)
        step = math.ceil(math.sqrt(m) * block**0.8 / math.log(n)) if condensed and not small else 1
        for length in range(1 if small else math.floor(m) + 1, math.floor(2 * m) + 1):
            if length % step == 0 and shortest <= length <= (longest or n):
                start = np.arange(0, n - length + 1, step)
                found.append(np.stack([start, start + length, np.full_like(start, block)]))
    return np.concatenate(found, axis=1) if found else np.empty((3, 0), int)


def gaussian_z(y, start, stop, baseline=None, sigma=None, weights=None):
    w = np.ones(len(y)) if weights is None else weights
    deviation = y - (np.average(y, weights=w) if baseline is None else baseline)
    if sigma is None:
        sigma = math.sqrt(np.sum(w * deviation**2) / (len(y) - (baseline is None)))
    sums, mass = (np.concatenate([[0], np.cumsum(x)]) for x in (w * deviation, w))
    inside = mass[stop] - mass[start]
    variance = inside * (1 - inside / mass[-1]) if baseline is None else inside
    return (sums[stop] - sums[start]) / (sigma * np.sqrt(variance))


def count_z(y, start, stop, size, binomial):
    """The signed root of twice the log likelihood ratio, inside against outside."""
    sums, mass = (np.concatenate([[0], np.cumsum(x)]) for x in (y, size))

    def fit(count, exposure):
        failures = xlogy(exposure - count, 1 - count / exposure) if binomial else 0
        return xlogy(count, count / exposure) + failures

    count, inside = sums[stop] - sums[start], mass[stop] - mass[start]
    ratio = fit(count, inside) + fit(sums[-1] - count, mass[-1] - inside) - fit(sums[-1], mass[-1])
    return np.sign(count / inside - sums[-1] / mass[-1]) * np.sqrt(np.maximum(2 * ratio, 0))


def scored(
    y, condensed, *, alternative="two-sided", min_length=1, max_length=None, z=None, **model
):
    """Start, stop, block, |z| and penalty of each allowed interval of the observed points."""
    y = np.asarray(y, float)
    y = y[~np.isnan(y)]
    n, estimated = len(y), model.get("baseline") is None
    longest = min(max_length, n - estimated) if max_length else (n // 2 if estimated else n)
    start, stop, block = intervals(n, condensed=condensed, shortest=min_length, longest=longest)
    signed = (z or gaussian_z)(y, start, stop, **model)
    size = {"two-sided": abs(signed), "greater": signed, "less": -signed}[alternative].clip(0)
    t = (stop - start) / n
    return start, stop, block, size, np.sqrt(2 * np.log(math.e / (t * (1 - t) if estimated else t)))


def statistic(method, y, *, intervals="all", **options):
    n = int(np.sum(~np.isnan(y)))
    condensed = method == "condensed_alr" or intervals == "condensed"
    _, _, block, z, penalty = scored(y, condensed, **options)
    if method == "blocked_scan":
        blocks = [z[block == number] for number in range(1, last_block(n) + 1)]
        return np.array([part.max() if len(part) else np.nan for part in blocks])
    if not len(z):
        return np.nan
    if method in ("scan", "penalized_scan"):
        return np.max(z - penalty * (method == "penalized_scan"))
    return logsumexp(z**2 / 2) - math.log(len(z) if condensed else n**2)


def best_interval(y, **options):
    """The slice of the original series that maximises the penalized scan."""
    start, stop, _, z, penalty = scored(y, False, **options)
    score = z - penalty
    tied = score >= score.max() - 1e-9 * abs(score.max())
    first, end = min(zip(start[tied], stop[tied], strict=True))
    observed = np.flatnonzero(~np.isnan(y))
    return observed[first], observed[end - 1] + 1
