"""Non-stiff problems of DETEST (Hull, Enright, Fellen and Sedgwick, SIAM Journal on Numerical
Analysis 9, 603, 1972), with no setting but t_end, against SciPy at a tight tolerance."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep


def orbit(t, y):
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


def spiral(t, y):
    r = np.sqrt(y[0] ** 2 + y[1] ** 2)
    return [-y[1] - y[0] * y[2] / r, y[0] - y[1] * y[2] / r, y[0] / r]


def bessel(t, y):
    return [y[1], -y[1] / (t + 1) - (1 - 0.25 / (t + 1) ** 2) * y[0]]


CHAIN = np.eye(10, k=-1) - np.diag([1] * 9 + [0])
HEAT = np.eye(51, k=-1) - 2 * np.eye(51) + np.eye(51, k=1)
PROBLEMS = {
    "A1": (lambda t, y: -y, [1]),
    "A2": (lambda t, y: -(y**3) / 2, [1]),
    "A3": (lambda t, y: y * np.cos(t), [1]),
    "A4": (lambda t, y: y / 4 * (1 - y / 20), [1]),
    "A5": (lambda t, y: (y - t) / (y + t), [4]),
    "B1": (lambda t, y: [2 * (y[0] - y[0] * y[1]), y[0] * y[1] - y[1]], [1, 3]),
    "B2": (lambda t, y: [y[1] - y[0], y[0] - 2 * y[1] + y[2], y[1] - y[2]], [2, 0, 1]),
    "B3": (lambda t, y: [-y[0], y[0] - y[1] ** 2, y[1] ** 2], [1, 0, 0]),
    "B4": (spiral, [3, 0, 0]),
    "B5": (lambda t, y: [y[1] * y[2], -y[0] * y[2], -0.51 * y[0] * y[1]], [0, 1, 1]),
    "C1": (lambda t, y: CHAIN @ y, np.eye(10)[0]),
    "C2": (lambda t, y: CHAIN @ (np.arange(1, 11) * y), np.eye(10)[0]),
    "C3": (lambda t, y: HEAT[:10, :10] @ y, np.eye(10)[0]),
    "C4": (lambda t, y: HEAT @ y, np.eye(51)[0]),
    **{
        f"D{i}": (orbit, [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))])
        for i, e in enumerate([0.1, 0.3, 0.5, 0.7, 0.9], 1)
    },
    "E1": (
        bessel,
        [np.sqrt(2 / np.pi) * np.sin(1), np.sqrt(2 / np.pi) * (np.cos(1) - np.sin(1) / 2)],
    ),
    "E2": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0]),
    "E3": (lambda t, y: [y[1], y[0] ** 3 / 6 - y[0] + 2 * np.sin(2.78535 * t)], [0, 0]),
    "E4": (lambda t, y: [y[1], 0.032 - 0.4 * y[1] ** 2], [30, 0]),
    "E5": (lambda t, y: [y[1], np.sqrt(1 + y[1] ** 2) / (25 - t)], [0, 0]),
}


@pytest.mark.parametrize(("rates", "start"), PROBLEMS.values(), ids=PROBLEMS)
def test_the_state_at_20(rates, start):
    model = odesweep.Model.from_function(rates, start, tfirst=True)
    ds = odesweep.sweep(model, observe={x: f"final({x})" for x in model.states}, t_end=20)
    settings = {"t_eval": np.linspace(0, 20, 201), "rtol": 1e-13, "atol": 1e-25}
    exact = solve_ivp(rates, (0, 20), start, "DOP853", **settings).y
    errors = abs(ds[list(model.states)].to_array() - exact[:, -1])
    # A state that has decayed is held to what is left of it, and one that swings to its swing.
    sizes = np.where(np.ptp(np.sign(exact[:, 1:]), axis=1), abs(exact).max(axis=1), exact[:, -1])
    assert (errors < 1e-4 * abs(sizes)).all()
    assert (errors < 1e-6 * abs(exact).max(axis=1)).all()
