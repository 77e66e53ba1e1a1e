"""Fixtures for the tests of regions."""

from dataclasses import replace

import pytest

import multiscan as ms
from multiscan.models.options import Options
from multiscan.nulls import Calibration, calibrate
from multiscan.scanning.intervals import Lengths


class Tabulated(Calibration):
    """The shipped null of standard white noise, whatever the model."""

    def attrs(self):
        return {"calibration": "tables"}

    def prepare(self):
        return None

    def _test_shape(self, shape, n, values, prepared):
        procedure = replace(self.options.procedure, lengths=Lengths())
        plain = calibrate(Options(ms.Gaussian(0, 1), procedure), self.n)
        return plain.test_lengths(n, values, None)


@pytest.fixture
def tabulated_nulls(monkeypatch):
    """Spares the seconds that a model's null takes, where no p-value is checked."""
    monkeypatch.setattr(
        "multiscan.search.regions.summed.calibrate",
        lambda options, n, n_resamples, rng: Tabulated(options, n, rng, 10, n_resamples),
    )
