"""Noise models, one to a file."""

from multiscan.noise.base import Noise
from multiscan.noise.binomial import Binomial
from multiscan.noise.gaussian import Gaussian
from multiscan.noise.poisson import Poisson
from multiscan.noise.ranks import Ranks

__all__ = ["MODELS", "Binomial", "Gaussian", "Noise", "Poisson", "Ranks"]

#: The models that a name stands for, with their defaults.
MODELS: dict[str, type[Noise]] = {
    "gaussian": Gaussian,
    "ranks": Ranks,
    "poisson": Poisson,
    "binomial": Binomial,
}
