"""Events at listed and at periodic times."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import odesweep
from odesweep import InputError, Model
from odesweep.kernels.status import Status

ORAL = Model(
    {"gut": "-ka*gut", "C": "ka*gut - k*C"},
    {"ka": 1.3, "k": 0.2, "D": 5e-9},
    {"gut": 0, "C": 0},
    events={"dose": {"every": "tau", "set": {"gut": "gut + D"}}},
)
TAUS = np.array([2.1, 7.7, 12])


def steady(t):
    """The level this long after a dose."""
    terms = (np.exp(-k * t) / (1 - np.exp(-k * TAUS)) for k in (0.2, 1.3))
    return 5e-9 * 1.3 / 1.1 * (next(terms) - next(terms))


@pytest.mark.parametrize(
    "solver",
    [{}, {"method": "taylor"}, {"method": "rodas5p"}, {"method": "rk4", "dt": 0.01}],
    ids=str,
)
def test_the_steady_trough_peak_and_area_of_repeated_doses(sweep, solver):
    observe = {
        "trough": "final(C)",
        "area": "integral(C)",
        "doses": "count(dose)",
        "peak_time": "time_of_max(C) - 69*tau",
        "later": "value_at(C, 69.5*tau)",
        "before": "value_at(gut, 69*tau) - final(gut)",
    }
    ds = sweep(ORAL, {"tau": TAUS}, observe, t_end="70*tau", transient="69*tau", **solver)
    assert_allclose([ds.trough, ds.later], [steady(TAUS), steady(TAUS / 2)], 1e-6)
    assert_allclose(ds.area, 5e-9 / 0.2, 1e-6)
    assert_array_equal(ds.doses, 1)
    assert_allclose(ds.before, 0, atol=1e-16)
    ratio = 1.3 * (1 - np.exp(-0.2 * TAUS)) / (0.2 * (1 - np.exp(-1.3 * TAUS)))
    assert_allclose(ds.peak_time, np.log(ratio) / 1.1, 1e-6)


def test_times_that_differ_by_rounding_are_one_instant(sweep):
    events = {
        "listed": {"at": [2.1, 0.7, 1.4, 0], "set": {"x": "2*x"}},
        "periodic": {"every": 0.7, "set": {"x": "x + 1"}},
        "limited": {"every": 0.7, "start": -0.7, "end": 2.1},
    }
    model = Model({"x": 0}, initial={"x": 1}, events=events)
    observe = {"x": "final(x)", "n": "count(limited)", "path": "value_at(x, 0, 0.7, 2.1, 9)"}
    ds = sweep(model, {"T": [2.1, 2.5]}, observe, t_end="T")
    assert_array_equal(ds.x, [15, 31])
    assert_array_equal(ds.n, 3)
    assert_array_equal(ds.path, [[3, 3, 15, np.nan]] * 2)


def test_swept_times_in_any_order_and_twice(sweep):
    harvest = {"at": [3, "T", "T/2"], "set": {"x": "x*(1 - h)"}}
    model = Model({"x": "0.1*x"}, {"h": 0.5}, {"x": 1}, positive="x", events={"harvest": harvest})
    ds = sweep(model, {"T": [-1, 0, 3, 6, 10, 30]}, {"x": "final(x)"}, t_end=10)
    assert_allclose(ds.x, np.e * 0.5 ** np.array([1, 3, 3, 3, 2, 1]), 1e-12)


def test_a_long_list_and_a_period_that_makes_no_sense(sweep):
    times = np.random.default_rng(0).uniform(0, 12, 3000)
    events = {"listed": {"at": times, "set": {"x": "x + t"}}, "other": {"every": "tau"}}
    model = Model({"x": 0}, initial={"x": 0}, events=events)
    ds = sweep(model, {"tau": [1, 0, -1, 1e-30]}, {"x": "final(x)"}, t_start=1, t_end=10)
    assert_allclose(ds.x[0], times[(times > 1) & (times < 10)].sum(), 1e-12)
    assert_array_equal(ds.status, [Status.OK, Status.INVALID, Status.INVALID, Status.PILED_UP])


FILE = """
[equations]
x = "rain(t) - k*x"
[initial]
x = 0
[data.rain]
file = "rain.csv"
x = "day"
y = "mm"
[events.harvest]
at = [3, "T/2"]
set = { x = "x/2" }
[parameters]
T = 2
[grid]
k = [0, 1]
[solver]
t_end = 4
[observe]
end = "final(x)"
"""


def test_a_store_needs_neither_the_file_nor_its_data(tmp_path, cli, store):
    (tmp_path / "s.toml").write_text(FILE)
    (tmp_path / "rain.csv").write_text("date;day;mm (daily)\n1 May;0;1,0\n9 May;8;1\n")
    assert cli("run", "s.toml", "-o", store)[0] == 0
    status, text = cli("run", "s.toml", "-o", store, "--set", "events.harvest.at=[3,2]")
    assert status == 2 and "[events] harvest" in text
    (tmp_path / "rain.csv").unlink()
    assert_allclose(xr.open_zarr(store).end[0], 2.25)
    assert_allclose(odesweep.inspect(store, {"k": 0}).x[-1], 2.25)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"x": 0}}, "does not say when"),
        ({"when": "x > 1", "every": 2}, "when and every"),
        ({"at": 1, "end": 2}, "goes with every"),
        ({"at": 1, "set": {"k": 2}}, "k is not a state"),
        ({"at": "x"}, "parameters only"),
        ({"every": "-k"}, "above zero"),
        ({"when": "x == 1"}, "an instant only"),
        ({"when": "x"}, "expected a condition"),
        ({"when": "x > lmit"}, "unknown name lmit"),
        ({"at": 1, "set": {"x": "mean(x)"}}, "mean"),
        ({"whenn": "x > 1"}, "did you mean when"),
    ],
)
def test_mistakes_name_the_event(event, message):
    with pytest.raises(InputError, match=rf"^\[events\.e\].*{message}"):
        model = Model({"x": "k"}, {"k": 1}, {"x": 0}, events={"e": event})
        odesweep.sweep(model, None, {"x": "final(x)"}, t_end=1)


@pytest.mark.parametrize(
    ("observe", "t_end", "message"),
    [
        ("final(C)", -1, "forward in time"),
        ("growth_rate()", 1, "dose depends on t"),
        ("floquet()", 1, "give the period"),
        ("mean(dose)", 1, "dose is an event"),
        ("final(sensitivity(sensitivity(C, k), k))", 1, "derivative of a sensitivity"),
    ],
)
def test_what_cannot_be_followed_is_refused(observe, t_end, message):
    with pytest.raises(InputError, match=message):
        odesweep.sweep(ORAL, {"tau": [1]}, {"it": observe}, t_end=t_end)
