"""Midranks."""

from typing import Any

import numpy as np

from multiscan.kernels.compiling import row_kernel


@row_kernel()
def midranks(values: Any, order: Any, ranks: Any) -> None:
    """Rank from 1, given an ``order`` that puts the finite values first. Others stay unchanged."""
    first = 0
    while first < len(values) and np.isfinite(values[order[first]]):
        last = first + 1
        while last < len(values) and values[order[last]] == values[order[first]]:
            last += 1
        for place in range(first, last):
            ranks[order[place]] = (first + last + 1) / 2
        first = last
    for place in range(first, len(values)):
        ranks[order[place]] = values[order[place]]
