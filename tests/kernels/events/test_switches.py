"""Jumps at known times."""

import numpy as np
import pytest

import odesweep

SOLVERS = [{}, {"method": "rodas5p"}, {"method": "rk4", "dt": 7.3}]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pulse_a_billionth_as_long_as_the_run(solver):
    model = odesweep.Model({"x": "1e6*pulse(a, a + 1e-6)"}, initial={"x": 0})
    a = np.r_[0, np.linspace(1, 999, 30) ** 0.99, 1000]
    observe = {"x": "final(x)", "on": "first_time(pulse(a, a + 1e-6))", "leak": "max(x*(t < a))"}
    ds = odesweep.sweep(model, grid={"a": a}, observe=observe, t_end=1000, **solver)
    np.testing.assert_allclose(ds.x, np.where(a < 1000, 1e6 * ((a + 1e-6) - a), 0), rtol=1e-12)
    assert (ds.on == a).all() and (ds.leak == 0).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_any_condition_on_time(sign):
    rates = {
        "square": "sin(w*t) > 0",
        "narrow": "cos(w*t + 1) > 1 - 1e-8",
        "duty": "mod(t, 2*pi/w) < 1e-7",
        "stairs": "floor(abs(t)*w/(2*pi))",
        "curved": "(t*w)^2 < 4",
        "touch": "cos(w*t) <= 1",
        "ramp": "min(abs(t), 1)*sign(t)",
    }
    model = odesweep.Model(rates, initial=dict.fromkeys(rates, 0))
    w, observe = np.linspace(0.5, 5, 19), {name: f"final({name})" for name in rates}
    ds = odesweep.sweep(model, grid={"w": w}, observe=observe, t_end=f"{sign}*20*pi/w")
    end = 20 * np.pi / w
    expected = {"square": end / 2, "narrow": 20 * np.arccos(1 - 1e-8) / w, "duty": 1e-6 + 0 * w}
    expected |= {"stairs": 4.5 * end, "curved": 2 / w, "touch": end, "ramp": sign * (end - 0.5)}
    for name, value in expected.items():
        rtol = 1e-6 if name in ("narrow", "duty") else 1e-12
        np.testing.assert_allclose(ds[name], sign * value, rtol=rtol, err_msg=name)
    assert ds.steps.max() < 400


def test_uechis_pulse_lands_on_the_reference_level():
    model = odesweep.Model(
        {
            "x1": "(12*x1 - 0.02*x2 - 0.006*x1^2 - 0.022*x1*x2 + f*pulse(700, 1200))/400",
            "x2": "-(-0.7*x1 + 12*x2 - 0.012*x1*x2 - 0.011*x2^2)/400",
        },
        parameters={"f": -1260},
        initial={"x1": 500, "x2": "start"},
        define={
            "Psi": "-0.35*x1^2 + 12*x1*x2 - 0.01*x2^2 - 0.006*x1^2*x2 - 0.011*x1*x2^2"
            " + f*pulse(700, 1200)*x2"
        },
    )
    observe = {"after": "final(Psi)", "during": "min(Psi)"}
    ds = odesweep.sweep(model, grid={"start": [200, 300]}, observe=observe, t_end=4000, rtol=1e-10)
    np.testing.assert_allclose(ds.after, [600715.1822, 739663.4492], atol=0.01)
    np.testing.assert_allclose(ds.during, [307737.0284, 404793.1624], atol=0.01)
    assert ds.steps.max() < 600


def test_a_dose_revives_a_state_that_had_all_but_vanished():
    model = odesweep.Model({"x": "pulse(T, T + 1) - x"}, initial={"x": 1}, positive=["x"])
    observe = {"top": "max(x)", "ln": "final(log(x))"}
    ds = odesweep.sweep(model, grid={"T": [30, 50, 600]}, observe=observe, t_end=2000, transient=20)
    np.testing.assert_allclose(ds.top, 1 - np.exp(-1), rtol=1e-7)
    np.testing.assert_allclose(ds.ln, np.log(np.e - 1) + ds["T"] - 2000, atol=1e-6)
