"""The standard models against their textbook properties. SciPy integrates, to spare compiling."""

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

from odesweep import Model


@pytest.fixture
def flow(value):
    def build(name, **changes):
        model = Model.from_catalogue(name).replace(parameters=changes)
        rates = [f"{state}'" for state in model.states]
        start = value(model, [str(model.initial[state]) for state in model.states])

        def f(t, y):
            return value(model, rates, t=t, **dict(zip(model.states, y, strict=True)))

        return f, start

    return build


def spectrum(f, y):
    np.testing.assert_allclose(f(0, y), 0, atol=1e-12)
    columns = [(f(0, y + h) - f(0, y - h)) / 2e-6 for h in 1e-6 * np.eye(len(y))]
    return np.linalg.eigvals(np.transpose(columns))


def test_lorenz_has_its_hopf_point_at_470_over_19(flow):
    z = 470 / 19 - 1
    f, _ = flow("lorenz", rho=z + 1)
    rest = np.array([np.sqrt(8 * z / 3), np.sqrt(8 * z / 3), z])
    assert spectrum(f, rest).real.max() == pytest.approx(0, abs=1e-7)


def test_rosslers_inner_saddle_focus(flow):
    z = (5.7 - np.sqrt(5.7**2 - 4 * 0.04)) / 0.4
    found = np.sort_complex(spectrum(flow("rossler")[0], np.array([0.2 * z, -z, z])))
    np.testing.assert_allclose(found, [-5.687, 0.097 - 0.9952j, 0.097 + 0.9952j], atol=1e-3)


def test_fitzhugh_nagumo_starts_to_fire_at_its_hopf_point(flow):
    v = -np.sqrt(1 - 0.8 * 0.08)
    w = (v + 0.7) / 0.8
    f, _ = flow("fitzhugh-nagumo", I=w - v + v**3 / 3)
    np.testing.assert_allclose(spectrum(f, np.array([v, w])).real, 0, atol=1e-8)


def test_hindmarsh_rose_rests_near_the_golden_ratio(flow):
    x = -(1 + np.sqrt(5)) / 2
    f, _ = flow("hindmarsh-rose", I=0, x_rest=x)
    assert spectrum(f, np.array([x, 1 - 5 * x**2, 0])).real.max() < 0
    assert f(0, [x + 1, 0, 0])[2] == pytest.approx(0.004)


def test_van_der_pols_period(flow):
    f, _ = flow("van-der-pol")
    lap = solve_ivp(f, (0, 6.66328686), [2.00861986, 0], method="DOP853", rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(lap.y[:, -1], [2.00861986, 0], atol=1e-6)


def test_duffings_energy_changes_by_driving_and_damping(flow):
    x, v, t = 1.3, -0.4, 2
    dx, dv = flow("duffing")[0](t, [x, v])
    assert v * dv + (x**3 - x) * dx == pytest.approx(v * (0.4 * np.cos(t) - 0.25 * v))


def test_mathieus_periodic_solution(flow):
    f, start = flow("mathieu", a=special.mathieu_a(1, 0.5))
    end = solve_ivp(f, (0, np.pi), start, method="DOP853", rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(end, -start, atol=1e-7)


def test_the_final_size_of_an_epidemic(flow):
    f, start = flow("sir")
    end = solve_ivp(f, (0, 400), start, method="DOP853", rtol=1e-9, atol=1e-13).y[:, -1]
    spared = -special.lambertw(-3 * start[0] * np.exp(-3)).real / 3
    np.testing.assert_allclose(end, [spared, 0, 1 - spared], atol=1e-7)


def test_robertson_at_t_40(flow):
    f, start = flow("robertson")
    end = solve_ivp(f, (0, 40), start, method="LSODA", rtol=1e-8, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(end, [0.7158271, 9.185535e-6, 0.2841637], rtol=1e-6)
