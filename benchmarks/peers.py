"""multiscan beside ruptures and skchange, on the same series: speed, false alarms and power.

    python benchmarks/peers.py [--quick]

The question is multiscan's own: is there a shift at all? Any change that a peer reports counts as
an alarm. The noise is standard Gaussian, as the peers' default penalties assume, so they know
sigma, and CAPA knows the baseline too. multiscan is shown with the same knowledge and with none.
ruptures has no default penalty, and gets 2 log n (the BIC). Everything runs warm on one thread.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import dask
import numpy as np
import ruptures
from measuring import make_parser, print_table
from skchange import detectors

import multiscan as ms

N, ALPHA, Z = 200, 0.05, 4.0
LENGTHS = (2, 8, 30, 80)


@dataclass(frozen=True)
class Tool:
    name: str
    knows: str
    #: The alarms in a batch (series, point). A peer's also takes a factor on its penalty.
    alarms: Callable
    takes_level: bool = False


def multiscan_alarms(noise, batch):
    return ms.detect(batch, noise=noise, alpha=ALPHA).detected.values


def ruptures_alarms(batch, factor=1.0):
    penalty = factor * 2 * np.log(batch.shape[1])
    search = ruptures.KernelCPD("linear")
    return np.array([len(search.fit(y[:, None]).predict(pen=penalty)) > 1 for y in batch], bool)


def skchange_alarms(kind, batch, factor=1.0):
    # Fitting takes only the shape from the data, so one fit serves the batch.
    detector = kind(penalty_scale=factor * kind().penalty_scale).fit(np.zeros((batch.shape[1], 1)))
    return np.array([len(detector.predict(y[:, None])) > 0 for y in batch], bool)


def skchange_tool(kind, knows):
    return Tool(f"skchange {kind.__name__}", knows, partial(skchange_alarms, kind))


TOOLS = [
    Tool("multiscan", "nothing", partial(multiscan_alarms, ms.Gaussian()), True),
    Tool("multiscan", "sigma", partial(multiscan_alarms, ms.Gaussian(sigma=1)), True),
    Tool("ruptures KernelCPD", "sigma", ruptures_alarms),
    skchange_tool(detectors.SeededBinarySegmentation, "sigma"),
    skchange_tool(detectors.CircularBinarySegmentation, "sigma"),
    Tool("multiscan", "sigma, baseline", partial(multiscan_alarms, ms.Gaussian(0, 1)), True),
    skchange_tool(detectors.CAPA, "sigma, baseline"),
]


def factor_for_level(tool, null):
    """The factor on a peer's penalty at which a share ALPHA of these series raise an alarm."""
    low, high, room = 0.2, 3.0, ALPHA * len(null)
    # A series that is settled at one end of the bracket need not be run again.
    while high / low > 1.003:
        middle = np.sqrt(low * high)
        alarms = tool.alarms(null, middle)
        if alarms.sum() > room:
            low, null = middle, null[alarms]
        else:
            high, null, room = middle, null[~alarms], room - alarms.sum()
    return high


def draw_batches(n_null, n_shifted):
    """Pure noise, a shift of each length at a random place, and one lasting step."""

    def draw(count, z, length, rng):
        return ms.simulate(N, norm=z / N**0.5, extent=length / N, n_series=count, rng=rng).signal

    batches = {"false alarms": draw(n_null, 0, N, 1).values}
    for length in LENGTHS:
        batches[f"power, {length} points"] = draw(n_shifted, Z, length, length).values
    step = np.where(np.arange(N) < N // 2, 0, Z / np.sqrt(N / 2))
    batches["power, lasting step"] = draw(n_shifted, 0, N, 3).values + step
    return batches


def print_tools(title, header, rows):
    named = ([tool.name, tool.knows, *row] for tool, row in zip(TOOLS, rows, strict=True))
    print_table(["tool", "knows", *header], named, title)


def milliseconds_a_series(tool, shape, budget):
    """The best of as many runs as fit in ``budget`` seconds, and at least one."""
    batch = np.random.default_rng(0).standard_normal(shape)
    if tool.takes_level:
        tool.alarms(batch)
    else:
        # A peer takes series one at a time, so a part of the batch shows its rate.
        batch = batch[:50]
    times = []
    while sum(times) < budget:
        began = time.perf_counter()
        tool.alarms(batch)
        times.append(time.perf_counter() - began)
    return f"{1000 * min(times) / len(batch):,.3f}"


def main():
    quick = make_parser(__doc__).parse_args().quick
    dask.config.set(scheduler="sync")
    n_null, n_shifted = (20, 4) if quick else (1000, 300)
    print(", ".join(f"{name} {version(name)}" for name in ("multiscan", "ruptures", "skchange")))

    batches = draw_batches(n_null, n_shifted)
    tuning = ms.simulate(N, norm=0, extent=1, n_series=n_null, rng=4).signal.values
    default, levelled = [], []
    for tool in TOOLS:
        shares = [f"{tool.alarms(batch).mean():.1%}" for batch in batches.values()]
        default.append(shares)
        if tool.takes_level:
            levelled.append(["", *shares])
        else:
            factor = factor_for_level(tool, tuning)
            shares = [f"{tool.alarms(batch, factor).mean():.1%}" for batch in batches.values()]
            levelled.append([f"{factor:.2f}", *shares])
    sizes = f"n = {N}, z = {Z:g}; {n_null:,} null series, and {n_shifted:,} for each power"
    print_tools(f"At the defaults ({sizes})", batches, default)
    title = f"At an equal level, with penalties tuned to {ALPHA:.0%} on {n_null:,} other series"
    print_tools(title, ["factor on the penalty", *batches], levelled)

    shapes = [(1, N), (10, N)] if quick else [(1, 500), (10_000, 500), (1, 10_000)]
    budget = 0.01 if quick else 1.0
    rows = [[milliseconds_a_series(tool, shape, budget) for shape in shapes] for tool in TOOLS]
    header = [f"{count:,} of {n:,} points" for count, n in shapes]
    print_tools("Milliseconds a series, on pure noise", header, rows)


if __name__ == "__main__":
    main()
