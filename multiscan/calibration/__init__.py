"""Where p-values come from. ``docs/calibration.md`` explains the method."""

from typing import Any

from multiscan.calibration.automatic import Automatic
from multiscan.calibration.base import Calibration
from multiscan.calibration.counting import Counting
from multiscan.checks import check_count, check_number, check_rng
from multiscan.options import Options

__all__ = ["Calibration", "calibrate"]


def calibrate(
    options: Options, n: int, n_resamples: int | None = None, rng: Any = 0, block_offset: float = 10
) -> Calibration:
    """How to calibrate series of up to ``n`` points."""
    shared = (options, n, check_rng(rng), check_number("block_offset", block_offset, above=-1))
    if n_resamples is None:
        return Automatic(*shared, None)
    return Counting(*shared, check_count("n_resamples", n_resamples))
