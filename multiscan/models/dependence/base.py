"""What a kind of dependence provides: candidate spectra, and noise that has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.data.panel import Panel, Parameters
from multiscan.models.dependence.bins import Bins


class Candidates(NamedTuple):
    """The models of the noise that are averaged over."""

    #: (series or 1, candidate, bin), at a variance of 1.
    spectra: Floats
    #: (series or 1, candidate)
    log_prior: Floats
    #: (series or 1, candidate, k): what tells them apart. The best one's is kept as "dependence".
    labels: Floats


@dataclass(frozen=True)
class Dependence:
    """Independent noise. Each other kind is a subclass."""

    #: A bin counts for at most this many ordinates, and beyond them speaks for itself.
    most_ordinates: ClassVar[float] = np.inf
    #: How fast log p falls beyond the simulated replicates, as a share of the theory's rate.
    tail_slope: ClassVar[float] = 1.0

    @property
    def least_dof(self) -> int:
        """The fewest degrees of freedom from which it is fitted."""
        return 2

    @property
    def n_labels(self) -> int:
        """How many numbers name a candidate."""
        return 0

    def candidates(self, bins: Bins, residuals: Floats) -> Candidates:
        """The candidates for standardised residuals (series, point), which are NaN in gaps."""
        return Candidates(np.ones((1, 1, len(bins.nodes))), np.zeros((1, 1)), np.empty((1, 1, 0)))

    def colour(self, like: Panel, white: Floats, rng: np.random.Generator) -> Floats:
        """Turn white noise without gaps into noise with the dependence fitted to ``like``."""
        return white

    def null_shape(self, parameters: Parameters, n: Ints) -> dict[str, Floats]:
        """What the null takes from the fitted dependence, rounded so that series share it."""
        return {}

    def template(self, shape: Mapping[str, float]) -> dict[str, Floats]:
        """The parameters of a series with that shape."""
        return {}
