import warnings

import numpy as np
import pytest

import odesweep


@pytest.fixture(scope="session")
def run():
    """A sweep of equations and starts, in which any warning is a fault."""

    def sweep(equations, initial, observe, grid=None, parameters=None, positive=None, **keys):
        model = odesweep.Model(equations, parameters, initial, positive=positive)
        with warnings.catch_warnings(action="error"):
            return odesweep.sweep(model, grid, observe, workers=1, progress=False, **keys)

    return sweep


@pytest.fixture(scope="session")
def near():
    def check(got, right, rtol=1e-6, atol=0.0):
        got = np.asarray(got, float)
        np.testing.assert_allclose(got, np.broadcast_to(right, got.shape), rtol, atol, False)

    return check
