"""Noise models, one to a file."""

from multiscan.noise.base import Noise
from multiscan.noise.gaussian import Gaussian

#: The models that a name stands for, with their defaults.
MODELS: dict[str, type[Noise]] = {
    "gaussian": Gaussian,
}
