"""Reference values were computed independently, with SciPy."""

import numpy as np
import pytest

import odesweep
from odesweep import Model


@pytest.mark.parametrize(
    ("point", "stability", "ranges"),
    [
        ((0.5, 1, 1, np.pi / 2, 0.8), 0.13140584, [0.5161580, 0.8304066, 0.3319838, 0.5513322]),
        ((0.5, 1, 1, 0.5, 0.95), 0.02449070, [0.5208369, 0.9689660, 0.2083681, 0.3838737]),
        ((1, 3, 1, np.pi, 0.5), 0.67517335, [0.5419764, 0.6110022, 0.5419764, 0.6110022]),
        ((0.8, 2, 0.5, 2, 0.7), 0.27097855, [0.4291860, 0.5532541, 0.5387234, 0.7045237]),
    ],
)
def test_periodic_orbits(point, stability, ranges):
    names = ("lambda", "omega", "a", "gamma", "delta")
    ds = odesweep.run("cushing-phase", overrides=dict(zip(names, point, strict=True)))
    assert ds.stability == pytest.approx(stability, abs=1e-7)
    np.testing.assert_allclose([ds.P1_min, ds.P1_max, ds.P2_min, ds.P2_max], ranges, rtol=1e-5)


@pytest.mark.slow
def test_the_cross_over():
    lines = {"omega": [0.5, 1, 1.2, 3], "separation.num": 24}
    ds = odesweep.run("cushing-separation", overrides=lines)
    found = odesweep.boundary(ds, "separation", tol=1e-8).sortby("omega")
    assert found.omega.values.tolist() == [0.5, 1]
    np.testing.assert_allclose(found.separation, [0.9192785, 2.1466847], atol=1e-5)


def test_the_loss_of_the_second_species():
    ds = odesweep.run("cushing-exclusion", overrides={"delta": 0.99, "lambda": 0.5})
    assert ds.invasion.sel(gamma=0.75, method="nearest") == pytest.approx(-0.00721413, abs=1e-7)
    np.testing.assert_allclose(odesweep.boundary(ds, "gamma").gamma, [0.22769, 1.07702], atol=1e-4)


def test_the_niche_model_is_a_case_of_the_general_one(value):
    use = {"b1": "1 + 0.5*cos(t)", "b2": "1 + 0.5*cos(t + pi)"}
    overlaps = {"a1_1": "b1^2", "a2_2": "b2^2", "a1_2": "0.8*b1*b2", "a2_1": "0.8*b1*b2"}
    general, niche = map(Model.from_catalogue, ["cushing-general", "cushing-niche"])
    point, rates = {"t": 0.7, "P1": 0.3, "P2": 0.9}, ["P1'", "P2'"]
    np.testing.assert_allclose(
        value(general.replace(define=use | overlaps), rates, **point), value(niche, rates, **point)
    )
    np.testing.assert_allclose(value(general, rates, t=0, P1=1, P2=2), [1.5 - 2, 2 * (0.5 - 2.5)])
