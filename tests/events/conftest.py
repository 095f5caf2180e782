import warnings

import pytest

import odesweep


@pytest.fixture(scope="session")
def sweep():
    """A sweep in which any warning is a fault."""

    def run(model, grid, observe, **keys):
        with warnings.catch_warnings(action="error"):
            return odesweep.sweep(model, grid, observe, workers=1, progress=False, **keys)

    return run


@pytest.fixture(scope="session")
def leaky():
    """Integrate and fire: the period is log(I/(I - 1))."""
    spike = {"when": "v >= 1", "set": {"v": 0}}
    return odesweep.Model({"v": "I - v"}, initial={"v": 0}, events={"spike": spike})


@pytest.fixture(scope="session")
def ball():
    """From a height of 1, it comes to rest at sqrt(2/g) (1 + e)/(1 - e)."""
    bounce = {"when": "x <= 0", "set": {"v": "-e*v"}}
    return odesweep.Model(
        {"x": "v", "v": "-g"}, {"g": 2, "e": 0.8}, {"x": 1, "v": 0}, events={"bounce": bounce}
    )
