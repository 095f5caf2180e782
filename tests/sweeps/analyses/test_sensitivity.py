import numpy as np
import pytest

import odesweep
from odesweep.models.errors import InputError


@pytest.mark.parametrize("positive", [[], ["x"]])
def test_logistic_growth(positive):
    model = odesweep.Model(
        {"x": "r*x - r*x^2"}, parameters={"x0": 0.1}, initial={"x": "x0"}, positive=positive
    )
    observe = {"by_r": "final(sensitivity(x, r))", "by_x0": "final(sensitivity(x^2, x0))"}
    observe |= {"twice": "final(sensitivity(sensitivity(x, r), r))"}
    ds = odesweep.sweep(model, grid={"r": np.linspace(0.2, 2, 10)}, observe=observe, t_end=3)
    x = 1 / (1 + 9 * np.exp(-3 * ds.r))
    np.testing.assert_allclose(ds.by_r, 3 * x * (1 - x), rtol=1e-6)
    np.testing.assert_allclose(ds.by_x0, 2 * x * x * (1 - x) / 0.09, rtol=1e-6)
    np.testing.assert_allclose(ds.twice, 9 * x * (1 - x) * (1 - 2 * x), rtol=1e-6)


def test_gawronskis_drift_from_a_frozen_state(frozen):
    model = frozen.replace(equations={"beta": "k*sensitivity(C, beta)"}, initial={"beta": "beta0"})
    a, k = np.array([[0.82, 4.897959327e-7], [0.89, 3.043431125e-6], [0.95, 1.127156489e-5]]).T
    points = {
        "a": np.r_[a, a, 0.95],
        "k": np.r_[k * 0.999, k * 1.001, 1e-4],
        "beta0": [0.47] * 6 + [0.5],
    }
    observe = {"least": "min(min(R1, R2))", "off": "max(abs(beta - 0.5))"}
    ds = odesweep.sweep(model, points=points, observe=observe, t_end=4000, transient=3000)
    assert (ds.least < 1e-12).values.tolist() == [False] * 3 + [True] * 3 + [False]
    assert ds.off[-1] == 0  # the symmetric phase is unstable, and survives only if exactly so


def test_what_cannot_be_derived_is_refused():
    model = odesweep.Model({"x": "p*sensitivity(x, p)"}, initial={"x": 1})
    with pytest.raises(InputError, match="feeds back"):
        odesweep.sweep(model, grid={"p": [1]}, observe={"s": "final(sensitivity(x, p))"}, t_end=3)
