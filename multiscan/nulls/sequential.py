"""P-values by simulating each series' own null, where no template can stand for it.

A series stops once enough replicates have exceeded it (Besag and Clifford, 1991), so those with
no signal, which are most, cost little.
"""

import hashlib

import numpy as np

from multiscan.data.arrays import Floats, Ints, slab_rows
from multiscan.data.panel import Panel
from multiscan.holdout import fit_for_test
from multiscan.models.fit import Fit
from multiscan.models.options import Options
from multiscan.nulls.corrections import lowered, statistic_neg_log_peaks
from multiscan.nulls.replicates import precision_for
from multiscan.nulls.tables import reference_statistic
from multiscan.scanning.walks import Walks

MOST_REPLICATES = 999
ENOUGH_EXCEEDANCES = 8
# Rounds depend on nothing else, since each round's draws are one call to the generator.
_FIRST_ROUND, _GROWTH = 13, 0.5


def own_pvalues(
    options: Options,
    panel: Panel,
    fit: Fit,
    rows: Ints,
    statistic: Floats,
    seed: int,
    block_offset: float,
    n_resamples: int | None,
) -> Floats:
    """The p-values of ``rows`` of the panel. With ``n_resamples``, none stops or extrapolates."""
    total = n_resamples or MOST_REPLICATES
    enough = total + 1 if n_resamples else ENOUGH_EXCEEDANCES
    walks, panel = fit.walks, panel.with_parameters(fit.parameters)
    panel, n, threshold = panel.take(rows), walks.n[rows], lowered(statistic)
    likes = [panel.take(slice(row, row + 1)) for row in range(len(rows))]
    streams = [np.random.default_rng([seed, _signature(walks, row)]) for row in rows]
    exceeded, pvalue = np.zeros(len(rows), np.int64), np.full(len(rows), np.nan)
    highest = np.full((len(rows), ENOUGH_EXCEEDANCES), -np.inf)
    active, done = np.arange(len(rows)), 0
    while len(active) and done < total:
        count = min(
            max(int(done * _GROWTH), _FIRST_ROUND), total - done, slab_rows(panel.values.shape[1])
        )
        together = max(slab_rows(panel.values.shape[1]) // 4 // count, 1)
        for part in np.split(active, range(together, len(active), together)):
            drawn = [options.noise.draw(likes[row], streams[row], count) for row in part]
            arrays = (
                panel.take(np.repeat(part, count)).arrays
                if len(part) > 1
                else likes[part[0]].arrays
            )
            null = _statistics(options, Panel(np.concatenate(drawn), arrays), block_offset)
            null = null.reshape(len(part), count)
            running = exceeded[part, None] + np.cumsum(null >= threshold[part, None], axis=1)
            exceeded[part] = running[:, -1]
            needed = done + 1 + np.argmax(running >= enough, axis=1)
            pvalue[part] = np.where(exceeded[part] >= enough, enough / needed, np.nan)
            highest[part] = np.sort(np.hstack([highest[part], null]), axis=1)[:, count:]
        active, done = active[exceeded[active] < enough], done + count
    pvalue[active] = (1 + exceeded[active]) / (1 + total)
    beyond = active[exceeded[active] == 0]
    if len(beyond) and not n_resamples:
        own, anchor = (
            statistic_neg_log_peaks(options, n[beyond], values, block_offset)
            for values in (statistic[beyond], highest[beyond, 0])
        )
        slope = options.noise.tail_slope(walks)[rows[beyond]]
        pvalue[beyond] *= np.fmin(enough * np.exp(-slope * (own - anchor)), 1)
    return pvalue


def _signature(walks: Walks, row: int) -> int:
    """Gives each series a stream of its own, the same in any batch, units or chunking."""
    steps = np.diff(walks.sums[row, : walks.n[row] + 1])
    # The odd threshold keeps clear of the values that counts and ranks take, which rounding splits.
    pattern = np.packbits(steps > 1e-3 * np.pi)
    return int.from_bytes(hashlib.blake2b(pattern.tobytes(), digest_size=8).digest(), "little")


def _statistics(options: Options, panel: Panel, block_offset: float) -> Floats:
    walks = fit_for_test(options.noise, panel).walks
    values = options.procedure.statistic(walks, precision=precision_for(int(walks.n.min())))
    # A replicate that cannot be tested, such as one with no counts, raises no alarm.
    return np.nan_to_num(reference_statistic(options, walks.n, values, block_offset), nan=-1e300)
