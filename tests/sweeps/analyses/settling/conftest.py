import numpy as np
import pytest

import odesweep


@pytest.fixture(scope="session")
def names():
    """A variable of flags, as its names."""

    def read(ds, variable="regime"):
        flags = ds[variable]
        meaning = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
        return np.vectorize(meaning.get, otypes=[object])(flags.values).tolist()

    return read


@pytest.fixture(scope="session")
def hopf():
    """For mu > 0, a circle of radius sqrt(mu) that takes 2 pi/w."""
    return odesweep.Model(
        {"x": "g*x - w*y", "y": "g*y + w*x"},
        {"mu": 1, "w": 1},
        initial={"x": 0.5, "y": 0},
        define={"g": "mu - x^2 - y^2"},
    )
