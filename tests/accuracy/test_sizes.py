"""Sizes that the solver has to guess, and floors that it has to test."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep
from odesweep import Model


def balls(n, force, extra=""):
    """Unit masses at rest, the first with the speed u. `force` is of the compression d."""
    forces = ["0", *(force.replace("d", f"(x{i} - x{i + 1})") for i in range(n - 1)), "0"]
    rates = {f"x{i}": f"v{i}" for i in range(n)}
    rates |= {f"v{i}": f"{forces[i]} - {forces[i + 1]}{extra.format(i=i)}" for i in range(n)}
    return rates, dict.fromkeys(rates, 0) | {"v0": "u"}


def test_newtons_cradle(run, near):
    """The values are those of SciPy's DOP853 at an rtol of 1e-12."""
    model = balls(5, "2e11*max(d, 0)^1.5", " - 98.1*x{i}")
    ds = run(*model, {"last": "final(v4)"}, {"u": [0.3, 1]}, t_end=0.1)
    near(ds.last, [0.16309825, 0.54333909], 1e-5)


def test_a_row_of_balls_keeps_its_energy(run, near):
    energy = {"E": f"final({' + '.join(f'v{i}^2' for i in range(8))})/u^2"}
    near(run(*balls(8, "1e5*max(d, 0)^1.5"), energy, {"u": [1e-3, 1, 50]}, t_end=10).E, 1, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_front_takes_no_more_than_three_times_the_steps_of_a_good_atol(near):
    rates = {f"c{i}": f"{f'c{i - 1}' if i else 1} - c{i} - r{i}" for i in range(12)}
    rates |= {f"q{i}": f"r{i}" for i in range(12)}
    sorption = {f"r{i}": f"10*(max(c{i}, 0)^0.7 - q{i})" for i in range(12)}
    model, observe = Model(rates, {}, dict.fromkeys(rates, 0), sorption), {"end": "final(c11)"}
    free = odesweep.sweep(model, None, observe, t_end=20)
    given = odesweep.sweep(model, None, observe, t_end=20, method="dop853", atol=1e-10)
    near(free.end, given.end, 1e-5)
    assert free.steps < 3 * given.steps


def test_a_rule_reads_a_state_far_below_its_peak():
    k = np.geomspace(0.9, 10, 16)
    model, rules = Model({"N": "-k*N"}, {}, {"N": 1e13}), {"cured": "final(N) < 1", "ill": "true"}
    ds = odesweep.sweep(model, {"k": k}, classify=rules, t_end=30)
    assert (odesweep.is_phase(ds, "cured") == (1e13 * np.exp(-30 * k) < 1)).all()


def test_a_decay_to_a_small_steady_state(run, near):
    rates, grid = {"L": "1e-3 - k*L", "V": "L - 3*V"}, {"k": [1.35, 3.67, 10]}
    ds = run(rates, {"L": 1e12, "V": 0}, {"end": "final(V)"}, grid, t_end=300)
    near(ds.end, 1e-3 / ds.k / 3, 1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        "where(t < T, -x, x)",
        "x*sign(t - T)",
        "2*x*(t > T) - x",
        "sign(t - T)*abs(x)",
        "sign(t - T)*log1p(expm1(x))",
    ],
)
def test_a_recovery_however_it_is_spelled(run, near, rate):
    near(run({"x": rate}, {"x": 1}, {"end": "final(x)"}, {"T": [20, 60]}, t_end="2*T").end, 1, 1e-5)


def test_a_slow_passage_through_a_hopf_point_leaves_on_time_or_warns(run, near):
    radial = "(drift*t - 1 - x^2 - y^2)"
    model = {"x": f"{radial}*x - y", "y": f"x + {radial}*y"}, {"x": 0.1, "y": 0}
    observe = {"onset": "first_time(x^2 + y^2 > 0.04)"}
    in_logarithms = solve_ivp(
        lambda t, u: 0.01 * t - 1 - np.exp(2 * u),
        *((0, 250), [np.log(0.1)]),
        events=lambda t, u: u[0] - np.log(0.2),
        rtol=1e-11,
        atol=1e-11,
        max_step=1,
    )
    near(run(*model, observe, {"drift": [0.01]}, t_end=250).onset, in_logarithms.t_events[0])
    for method in (None, "taylor", "rodas5p"):
        with pytest.raises(UserWarning, match="falls below 1e-90"):
            run(*model, observe, {"drift": [0.001]}, t_end=2500, method=method)


@pytest.mark.parametrize("method", [None, "tsit5", "rodas5p"])
@pytest.mark.parametrize("force", ["where(h < 0, -k*h, 0)", "k*max(-h, 0)^1.5"])
def test_a_hard_collision_does_not_loosen_the_tolerance(run, near, force, method):
    rates, grid = {"h": "v", "v": f"{force} - 9.81"}, {"k": np.geomspace(1e4, 1e13, 40)}
    near(
        run(rates, {"h": 1, "v": 0}, {"top": "max(h)"}, grid, t_end=10, method=method).top, 1, 1e-4
    )


def test_a_state_that_regrows_only_part_of_the_way(run, near):
    """Gompertz's law is linear in the logarithm."""
    rates, d = {"N": "-0.03*N*log(N/1e12) - d*N*(t < 5)"}, np.array([25, 30])
    after = (np.log(1e-3) + d / 0.03) * np.exp(-0.15) - d / 0.03
    ds = run(rates, {"N": 1e9}, {"end": "final(N)"}, {"d": d}, t_end=50)
    near(ds.end, 1e12 * np.exp(after * np.exp(-1.35)), 1e-4)


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_a_diode_does_not_inflate_the_size_of_its_voltage(run, near, method):
    """The value at 79.4865 is that of SciPy's Radau and LSODA at 1e-10."""
    rates = {"v": "1e-8*(exp((A*sin(100*pi*t) - v)/0.0259) - 1) - 10*v"}
    grid = {"A": np.r_[np.linspace(1, 79, 500), 79.4865]}
    ds = run(rates, {"v": 0}, {"end": "final(v)"}, grid, t_end=0.1, method=method)
    near(ds.end[-1], 67.9224204)
    assert (ds.end < ds.A).all() and (np.diff(ds.end) > 0).all()
