"""Tables of data, against NumPy and SciPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

from odesweep import InputError, Model
from odesweep.kernels.runtime import kernel

KINDS = ("linear", "previous", "cubic")


def truth(kind, x, y, u):
    u = np.clip(u, x[0], x[-1])
    if kind == "previous":
        return y[np.searchsorted(x, u, "right") - 1]
    return np.interp(u, x, y) if kind == "linear" else PchipInterpolator(x, y)(u)


def area(kind, x, y):
    if kind == "cubic":
        return PchipInterpolator(x, y).integrate(x[0], x[-1])
    return np.trapezoid(y, x) if kind == "linear" else y[:-1] @ np.diff(x)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 3000), st.floats(0, 5), st.integers(0, 99))
def test_any_table_has_the_same_kernel_and_the_right_values(sweep, rows, unevenness, seed):
    random = np.random.default_rng(seed)
    x = np.cumsum(np.exp(unevenness * random.uniform(-1, 1, rows))) - 3
    y = random.normal(1, 1, rows)
    u = np.r_[random.uniform(x[0] - 1, x[-1] + 1, 50), x[:: rows // 9 + 1], x[-1]]
    model = Model(
        {f"of_{kind}": f"{kind}(t)" for kind in KINDS},
        {"first": x[0], "last": x[-1]},
        {f"of_{kind}": 0 for kind in KINDS},
        data={kind: {"x": x, "y": y, "interpolation": kind} for kind in KINDS},
    )
    observe = {f"lanes_{kind}": f"final({kind}(u))" for kind in KINDS}
    observe |= {f"numpy_{kind}": f"{kind}(u)" for kind in KINDS}
    observe |= {f"area_{kind}": f"final(of_{kind})" for kind in KINDS}
    ds = sweep(model, None, observe, points={"u": u}, t_start="first - 1", t_end="last + 2")
    for kind in KINDS:
        assert_allclose(ds[f"lanes_{kind}"], truth(kind, x, y, u), 1e-11, 1e-11)
        assert_allclose(ds[f"numpy_{kind}"], truth(kind, x, y, u), 1e-11, 1e-11)
        assert_allclose(ds[f"area_{kind}"], area(kind, x, y) + y[0] + 2 * y[-1], 1e-9, 1e-9)
    assert sum("#table#cubic#3" in each.inputs for each in kernel._kernels.values()) == 1


@pytest.mark.parametrize("method", ["dop853", "taylor", "rodas5p"])
def test_a_seasonal_epidemic_from_a_table(sweep, method):
    months, contacts = np.arange(12) * 30.0 + 15, 1 + 0.3 * np.cos(np.arange(12) * np.pi / 6)
    model = Model(
        {"S": "-new", "I": "new - I/7"},
        initial={"S": 1, "I": 1e-6},
        define={"new": "b*season(t + 200)*S*I"},
        data={"season": {"x": months, "y": contacts, "period": 360}},
    )
    observe = {"peak": "time_of_max(I)", "left": "final(S)"}
    ds = sweep(model, {"b": [0.2]}, observe, t_end=700, method=method)

    def rates(t, y):
        new = 0.2 * np.interp(t + 200, months, contacts, period=360) * y[0] * y[1]
        return [-new, new - y[1] / 7]

    options = {"rtol": 1e-12, "atol": 1e-20, "events": lambda t, y: rates(t, y)[1]}
    run = solve_ivp(rates, (0, 700), [1, 1e-6], "DOP853", **options)
    assert_allclose(ds.peak, run.t_events[0][run.y_events[0][:, 1].argmax()], 1e-7)
    assert_allclose(ds.left, run.y[0, -1], 1e-6)


def test_a_narrow_spike_is_met_through_any_expression_of_t(sweep):
    spike = {"x": [4, 4 + 1e-6, 4 + 2e-6], "y": [0, 1e6, 0]}
    rates = {"square": "2*t*f(t^2)", "backward": "f(7 - t)", "wrapped": "f(mod(10*t, 9))"}
    model = Model(rates, initial=dict.fromkeys(rates, 0), data={"f": spike})
    ds = sweep(model, None, {x: f"final({x})" for x in rates}, t_end=5)
    assert_allclose([ds[x] for x in rates], [1, 1, 0.6], 1e-6)


def test_a_table_of_a_state_has_slopes_and_equilibria(sweep):
    model = Model(
        {"x": "p - f(x)"}, initial={"x": "f(0.5)"}, data={"f": {"x": [0, 1, 3], "y": [0, 2, 3]}}
    )
    observe = {"x": "equilibrium(x)", "rate": "growth_rate()", "slope": "final(sensitivity(x, p))"}
    ds = sweep(model, {"p": [1, 2.5]}, observe, t_end=60)
    assert_allclose([ds.x, ds.rate, ds.slope], [[0.5, 2], [-2, -0.5], [0.5, 2]], 1e-6)


def test_tables_and_arrays_survive_copies():
    model = Model(
        {"x{i}": "sum{j}(A_{i}_{j}*f(x{j}))"},
        {"A": {"value": np.array([[1, 0.5], [0.2, 1]]), "units": "1/s"}, "A_1_1": 7},
        {"x{i}": 1},
        indices={"i": "0..1", "j": "0..1"},
        events={"kick{i}": {"at": [1, "A_0_{i}"], "set": {"x{i}": 0}}},
        data={"f": {"x": [0, 1], "y": [2, 3], "period": 4, "interpolation": "cubic"}},
    )
    assert dict(model.parameters) == {"A_0_0": 1, "A_0_1": 0.5, "A_1_0": 0.2, "A_1_1": 7}
    assert pickle.loads(pickle.dumps(model)) == Model.from_dict(model.to_dict()) == model
    changed = model.replace(parameters={"A": [[4, 3], [2, 1]]})
    assert changed.parameters["A_1_1"] == 1 and changed.to_dict()["data"]["f"]["y"] == [2, 3]
    assert "kick1, at 1, A_0_1: x1 = 0\nf: 2 rows from 0 to 1, cubic, period 4" in repr(model)
    assert r"\gets" in model._repr_latex_()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"x": [0, 2, 1], "y": [0, 0, 0]}, "row 3 has 1 after 2"),
        ({"x": [0, 1, 1], "y": [0, 0, 0]}, "row 3 repeats 1"),
        ({"x": [0, np.nan], "y": [0, 0]}, "x: row 2 is nan"),
        ({"x": [0, 1], "y": [np.inf, 0]}, "y: row 1 is inf"),
        ({"x": [0, 1], "y": [0]}, "x has 2"),
        ({"x": "day", "y": "mm"}, "a file"),
        ({"x": [0, 9], "y": [0, 1], "period": 5}, "more than one period"),
        ({"x": [0], "y": [0], "interpolation": "cubik"}, "did you mean cubic"),
        ({"x": np.arange(10**6 + 1), "y": [0]}, "1,000,000"),
        ({"file": "d.csv", "x": "day", "y": "mn"}, "no column mn"),
        ({"file": "d.csv", "x": "day", "y": "gaps"}, "line 4: gaps is 'low'"),
        ({"file": "d.csv", "x": "day", "y": "mm"}, r"row 3 \(d.csv, line 5\) has 2 after 3"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, monkeypatch, entry, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.csv").write_text("# made up\nday,mm,gaps\n1,0,1\n3,0,low\n2,0,1\n")
    with pytest.raises(InputError, match=rf"^\[data\.f\].*{message}"):
        Model({"x": "f(t)"}, initial={"x": 0}, data={"f": entry})
