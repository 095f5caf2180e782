"""Reference values were computed independently, with SciPy."""

import numpy as np
import pytest

import odesweep
from odesweep import Model


@pytest.mark.parametrize(
    ("example", "changes", "levels"),
    [
        ("uechi-recovery", {}, {0: 592100, 1000: 307737.03, 2000: 600715.18}),
        ("uechi-collapse", {}, {900: -293939.09, 1000: -0.06}),
        ("uechi-rescue", {}, {1100: 4404.49, 2000: 64145.46}),
        ("uechi-three-pulses", {}, {700: 330521.39, 1500: 494249.37, 4000: 670628.13}),
        ("uechi-three-pulses", {"x20": 200}, {2400: 453539.65, 4000: 595700.55}),
    ],
)
def test_the_levels_between_pulses(example, changes, levels):
    psi = odesweep.run(example, overrides=changes).psi.sel(time=list(levels), method="nearest")
    np.testing.assert_allclose(psi, list(levels.values()), atol=1)


@pytest.mark.parametrize(("sign", "pulse"), [("negative", -3175.387767), ("positive", 1599.924896)])
def test_the_critical_pulses(sign, pulse):
    found = odesweep.boundary(odesweep.run(f"uechi-critical-{sign}"), "f1_1", tol=1e-10)
    np.testing.assert_allclose(found.f1_1, [pulse], atol=1e-4, rtol=0)


def test_the_lynx():
    ds = odesweep.run("uechi-lynx", overrides={"t_end": 100})
    np.testing.assert_allclose([ds.hare[-1], ds.lynx[-1]], [93.8151465, 1.67532549], rtol=1e-4)
    end = odesweep.run("uechi-lynx", overrides={"t_end": 113}).t_final
    assert end == pytest.approx(103.589001, abs=1e-3)


def test_four_species():
    ds = odesweep.run("uechi-four-species")
    end = [ds[f"x{j}"][-1] for j in (1, 2, 3, 4)]
    np.testing.assert_allclose(end, [511.205783, 378.706120, 482.112436, 379.075023], rtol=1e-6)
    assert ds.psi == pytest.approx(1501684, rel=1e-8)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_general_model_is_the_flow_of_psi(value, n):
    model = Model.from_catalogue("uechi-general", n=n)
    assert sum(name.startswith("alpha") for name in model.parameters) == 6 * n**2 + 2 * n
    names = [*model.parameters, *model.states]
    point = dict(zip(names, np.random.default_rng(n).normal(size=len(names)), strict=True))
    point |= {"t": 1, "start_1": 0, "end_1": 2}

    def slope(x):  # Psi is quadratic in each state, so the central difference is exact
        up, down = (value(model, ["Psi"], **point | {x: point[x] + h})[0] for h in (1, -1))
        return (up - down) / 2

    for k in range(1, n + 1):
        odd, even = f"x{2 * k - 1}", f"x{2 * k}"
        d = point[f"alpha{2 * k}"] - point[f"alpha{2 * k - 1}"]
        rates = value(model, [f"{odd}'", f"{even}'"], **point)
        np.testing.assert_allclose(rates, [slope(even) / d, -slope(odd) / d])


def test_each_default_pair_is_the_two_variable_model(value):
    pulse = {"t": 1, "end_1": 2}
    pair = value(Model.from_catalogue("uechi"), ["x1'", "x2'"], x1=400, x2=90, f2_1=7, **pulse)
    many = Model.from_catalogue("uechi-general", n=3)
    point = dict.fromkeys(many.states, 55) | {"x3": 400, "x4": 90, "f4_1": 7}
    np.testing.assert_allclose(value(many, ["x3'", "x4'"], **point, **pulse), pair)
