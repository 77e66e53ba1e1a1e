"""How rare a sum of each length is, where its variance is uncertain and its terms are skewed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from multiscan.data.arrays import Floats, Ints
from multiscan.kernels.knots import interpolate_rows


def deviance_share(excess: Floats) -> Floats:
    """A Poisson count's deviance over its z**2, where ``excess`` is z times the skewness.

    That is the leading term of the saddlepoint approximation to the tail of any skewed sum.
    """
    return np.where(np.abs(excess) > 1e-4, 2 * kl_div(1 + excess, 1) / excess**2, 1)


def at_lengths(at_knots: Floats, lengths: Ints) -> Floats:
    """Values (series, knot) at other lengths (series, k). Those of width 0 are 1 throughout."""
    out = np.empty(lengths.shape)
    interpolate_rows(at_knots, np.maximum(lengths, 1), out)
    return out


@dataclass(frozen=True)
class Tails:
    """How far the sums of each length (series, knot) are from Gaussian."""

    skewness: Floats
    #: One over the degrees of freedom of Student's t with their tails: from spells of high
    #: variance, and from tails that may be heavier than the fitted points show.
    heaviness: Floats
    doubt: Floats


@dataclass(frozen=True)
class SumLaw:
    """Each array is (series, knot)."""

    #: Over that of independent points. It holds the error of the baseline too.
    variances: Floats
    dof: Floats
    tails: Tails

    @classmethod
    def of(cls, variances: Floats, dof: Floats, tails: Tails | None = None) -> "SumLaw":
        """The law of sums, which are Gaussian unless they have ``tails``."""
        return cls(variances, dof, tails or Tails(*np.zeros((3, *variances.shape))))

    def as_gaussian(self, squares: Floats, raw: Floats, lengths: Ints | None = None) -> Floats:
        """The Gaussian z**2 that is as rare as each white-noise one, by default at the knots.

        ``raw`` are the same before any tails were brought in. A sum may come from long tails, from
        a loud spell, or from a greater variance than was fitted. The likeliest of those counts.
        """
        variances, dof, skewness, heaviness, doubt = (
            x if lengths is None else at_lengths(x, lengths)
            for x in (self.variances, self.dof, *vars(self.tails).values())
        )
        tamed, raw = (x / variances for x in (squares, np.fmax(squares, raw)))
        tamed, raw = (x * deviance_share(skewness * np.sqrt(x)) for x in (tamed, raw))
        return np.minimum(tamed, _student(raw, np.maximum(heaviness, doubt + 1 / dof)))


def _student(squares: Floats, heaviness: Floats) -> Floats:
    return np.where(heaviness > 0, np.log1p(heaviness * squares) / heaviness, squares)
