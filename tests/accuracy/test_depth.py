"""States that are tiny beside their own past, or beside what they are compared with."""

import math

import numpy as np
import pytest

import odesweep
from odesweep import Model


def sweep(model, grid, observe, **keys):
    return odesweep.sweep(model, grid, observe, workers=1, progress=False, **keys)


pytestmark = pytest.mark.filterwarnings("error")
METHODS = pytest.mark.parametrize("method", ["dop853", "rodas5p"])


@METHODS
def test_a_state_far_below_a_threshold_takes_long_steps(method, run, near):
    observe = {"half": "first_time(x > 0.5)", "a": "std(1 - x)", "b": "std(x)", "top": "max(1 - x)"}
    keys = {"t_end": 50, "method": method, "max_steps": 2000}
    ds = run({"x": "x*(1 - x)"}, {"x": "x0"}, observe, {"x0": [0, 1e-11, 1e-15]}, **keys)
    near(ds.half[1:], -np.log(ds.x0[1:]))
    near(ds.a, ds.b)
    near(ds.top, 1)


def test_a_neuron_at_zero_waits_for_its_current():
    spike = {"when": "v >= 1", "set": {"v": 0}}
    model = Model({"v": "2*pulse(1, 100) - v"}, initial={"v": 0}, events={"spike": spike})
    assert sweep(model, None, {"n": "count(spike)"}, t_end=11, max_steps=999).n == 10 // math.log(2)


def test_the_stiff_method_does_not_damp_a_recovery(run, near):
    # The infected grow only as a pair: each state alone decays.
    rates = {"E": "(4 - 3.75*pulse(0, T))*I - E", "I": "E - I", "fast": "1e7*(1 - fast)"}
    starts, observe = {"E": 1, "I": 2, "fast": 0}, {"end": "final(I)"}
    ds = run(rates, starts, observe, {"T": [30, 80, 200]}, t_end="1.5*T")
    assert ds.stiff.all()
    near(ds.end, 1.25, 1e-5)  # (1, 2) falls at the rate 1/2, and (2, 1) then grows at the rate 1


@METHODS
def test_thresholds_and_logarithms_far_below_the_peak(method, near):
    refill = {"when": "V < 1", "set": {"V": "V0"}}
    model = Model({"V": "-V"}, initial={"V": "V0"}, events={"refill": refill})
    grid = {"V0": [1e3, 1e13, 1e30]}
    ds = sweep(model, grid, {"t1": "first_time(refill)"}, t_end="1.2*log(V0)", method=method)
    near(ds.t1, np.log(ds.V0))


@pytest.mark.parametrize(("text", "right"), [("final(log(x))", -60), ("final(y/x)", 2)])
def test_logarithms_and_ratios_of_what_has_all_but_died_out(text, right, run, near):
    rates = {"x": "-60*x", "y": "(log(2) - 60)*y"}
    near(run(rates, {"x": 1, "y": 1}, {"value": text}, t_end=1, method="dop853").value, right)


def test_a_recovery_by_births_at_events(near):
    births = {"every": 1, "start": "T + 0.5", "set": {"x": "x*exp(2)"}}
    model = Model({"x": "-x"}, initial={"x": 1}, events={"births": births})
    near(sweep(model, {"T": [5, 60]}, {"end": "final(x)"}, t_end="2*T").end, 1)


@METHODS
def test_a_chain_that_empties_between_doses(method, near):
    rates = {"x0": "-x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 10)}
    dose = {"every": "tau", "set": {"x0": "x0 + 1"}}
    model = Model(rates, initial=dict.fromkeys(rates, 0), events={"dose": dose})
    ds = sweep(model, {"tau": [60, 1000]}, {"end": "final(x9)"}, t_end="2*tau + 5", method=method)
    near(ds.end, 5**9 * math.exp(-5) / math.factorial(9))


@METHODS
def test_a_population_returns_from_any_depth(method, near):
    model = Model({"x": "-r*sin(t)*x", "absent": "absent"}, initial={"x": 1, "absent": 0})
    ds = sweep(model, {"r": [90, 200, 1e3]}, {"end": "final(x)"}, t_end="2*pi", method=method)
    near(ds.end, 1)


def test_a_population_that_underflows_without_an_error_returns(near):
    """The oscillator keeps the steps so short that x is exact until it is zero."""
    rates = {"x": "-r*sin(t)*x", "p": "3000*q", "q": "-3000*p"}
    model = Model(rates, initial={"x": 1, "p": 1, "q": 0})
    ds = sweep(model, {"r": [360, 400, 600]}, {"top": "max(x)"}, transient=5, t_end="2*pi")
    near(ds.top, 1)


def test_any_other_recovery_from_beyond_reach_is_warned_of():
    model = Model({"x": "-r*sin(t)*y", "y": "-r*sin(t)*x"}, initial={"x": 1, "y": 1})
    with pytest.warns(UserWarning, match="list it under `positive`"):
        sweep(model, {"r": [200]}, {"end": "final(x)"}, t_end="2*pi", verify=False)


def test_the_ph_after_a_titration(run, near):
    rates = {"H": "k*(1e-14 - H*OH)", "OH": "k*(1e-14 - H*OH) + 0.01"}
    ds = run(rates, {"H": 0.1, "OH": 0}, {"pH": "final(-log10(H))"}, {"k": [1e8, 1e11]}, t_end=20)
    near(ds.pH, 13)


def test_a_node_that_is_zero_by_symmetry_does_not_stall(run, near):
    u = ["1", *(f"u{i}" for i in range(21)), "(-1)"]
    rates = {u[i]: f"1e4*({u[i - 1]} - 2*{u[i]} + {u[i + 1]})" for i in range(1, 22)}
    keys = {"t_end": 1000, "method": "rodas5p", "max_steps": 5000}
    near(run(rates, dict.fromkeys(rates, 0), {"end": "final(u5)"}, **keys).end, 5 / 11)


@METHODS
@pytest.mark.parametrize("gap", ["(1 - x/K)", "(K - x)/K", "-(x/K - 1)"])
def test_a_frequency_returns_from_its_ceiling(method, gap, near):
    model = Model({"x": f"s*x*{gap}*where(t < 500, 1, -1)"}, {"K": 3e6}, {"x": "K/100"})
    observe = {"end": "final(x)/K", "top": "max(x)/K"}
    ds = sweep(model, {"s": [0.01, 0.06, 3]}, observe, t_end=1000, method=method)
    near(ds.end, 0.01, 1e-5)
    near(ds.top, 1 / (1 + 99 * np.exp(-500 * ds.s)))


def test_a_frequency_that_cannot_run_again_is_warned_of():
    model = Model({"x": "s*x*(1 - x)*sin(t)"}, initial={"x": 0.5})
    keys = {"t_end": "20*pi", "hysteresis": {"along": "s"}, "verify": False}
    with pytest.warns(UserWarning, match="near to its ceiling"):
        sweep(model, {"s": np.linspace(8, 12, 20)}, {"end": "final(x)"}, **keys)


@METHODS
def test_a_tumour_grows_back_from_the_few_cells_that_a_dose_leaves(method, near):
    dose = {"every": 7, "end": 42, "set": {"N": "N*f"}}
    model = Model({"N": "0.05*N*log(1e12/N)"}, initial={"N": 1e10}, events={"dose": dose})
    f, fading = np.geomspace(1e-6, 0.5, 7), math.exp(-0.35)
    ds = sweep(model, {"f": f}, {"end": "final(N)"}, t_end=60, method=method)
    last = np.log(0.01) * fading**5 + np.log(f) * (1 - fading**6) / (1 - fading)
    near(ds.end, 1e12 * np.exp(last * math.exp(-1.25)))


def test_a_factor_in_t_can_leave_only_the_small_values(near):
    model = Model({"N": "-k*N*(t < 10)"}, initial={"N": 1e9})
    ds = sweep(model, {"k": [1, 4]}, {"late": "integral(N*(t > 12))"}, t_end=20)
    near(ds.late, 8e9 * np.exp(-10 * ds.k))


def test_an_intake_that_saturates_keeps_its_digits(run, near):
    """exp(x) - 1 decays as exp(-t)."""
    ds = run({"x": "-(1 - exp(-x))"}, {"x": 1}, {"end": "final(x)"}, t_end=60)
    near(ds.end, math.expm1(1) * math.exp(-60))


@pytest.mark.parametrize("is_left", ["(N > 0)", "(N/1e3 >= 0)", "max(sign(N), 0)"])
def test_a_stock_that_a_quota_has_taken_stays_at_zero(run, near, is_left):
    quota = np.array([130, 200, 400])
    model = {"N": f"N*(1 - N/1e3)/2 - H*{is_left}"}, {"N": 1e3}
    ds = run(*model, {"area": "integral(N)"}, {"H": quota}, t_end=200)
    pace = np.sqrt(quota / 2e3 - 1 / 16)
    near(ds.area, 1e3 / pace * np.arctan(1 / (4 * pace)))


def test_a_low_level_on_the_way_to_running_out(run, near):
    observe = {"when": "first_time(A <= level)"}
    ds = run({"A": "-sqrt(A)"}, {"A": 4}, observe, {"level": [1e-4, 1e-6, 1e-8]}, t_end=10)
    near(ds.when, 4 - 2 * np.sqrt(ds.level))


def test_a_late_tally_of_what_has_decayed(run, near):
    k = np.array([0.005, 0.012])
    rates = {"N": "-k*N", "C": "k*N*pulse(3600, 4200)"}
    ds = run(rates, {"N": 1e20, "C": 0}, {"counts": "final(C)"}, {"k": k}, t_end=5000)
    near(ds.counts, 1e20 * (np.exp(-3600 * k) - np.exp(-4200 * k)), 1e-5)


def test_a_tally_that_is_emptied_each_day(near):
    emptied = {"day": {"every": 24, "set": {"U": 0}}}
    model = Model({"c": "-k*c", "U": "k*c"}, initial={"c": 1, "U": 0}, events=emptied)
    ds = sweep(model, {"k": [0.5, 1.5]}, {"second_day": "final(U)"}, t_end=48)
    near(ds.second_day, np.exp(-24 * ds.k) - np.exp(-48 * ds.k), 1e-5)
