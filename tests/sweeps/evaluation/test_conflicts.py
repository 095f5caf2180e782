"""A setting that defeats another gets one warning, and its near neighbour gets none."""

import numpy as np
import pytest

import odesweep
from odesweep import Model
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.evaluation.evaluator import evaluator_for
from odesweep.sweeps.sweepfile import examples, load

pytestmark = pytest.mark.filterwarnings("error")
BASE = {
    "equations": {"x": "-k*x"},
    "initial": {"x": "a"},
    "parameters": {"k": 1, "a": 1, "p": 1},
    "grid": {"k": [1, 2]},
    "solver": {"t_end": 10},
    "observe": {"e": "final(x)"},
}
STARTS, SWEEP_P = {"grid": {"a": [1, 2]}}, {"grid": {"p": [1, 20]}}
GUESS = {"equilibria": {"g": {"x": 1}}, "observe": {"e": "growth_rate(g)"}}
SIR = {"equations": {"S": "I - k*S*I/a", "I": "k*S*I/a - I"}, "observe": {"e": "final(I)"}}


def solver(**keys):
    return {"solver": {"t_end": 10} | keys}


def observe(text):
    return {"observe": {"e": text}}


def dose(to="x + 1", **when):
    return {"events": {"d": {**when, "set": {"x": to}}}}


def forced(term, **entry):
    data = {"f": {"x": [1990, 2020], "y": [0, 1]} | entry}
    return {"equations": {"x": f"{term} - k*x"}, "data": data}


def rules(*texts):
    return {"classify": {f"r{i}": text for i, text in enumerate(texts)}}


def along(name):
    return {"hysteresis": {"along": name}}


CASES = [  # the warning; the tables that bring it; the change that takes it away
    ("sets only a start", STARTS | along("a"), {"equations": {"x": "a - x"}}),
    ("not enter the run", SWEEP_P | along("p") | observe("p*final(x)"), forced("p")),
    (
        "start of S, but",
        SIR | STARTS | along("a") | {"initial": {"S": "a - 0.1", "I": 0.1}},
        {"initial": {"S": "3 - a", "I": "a"}},
    ),
    ("named equilibria", GUESS | along("k"), {"observe": {"e": "growth_rate(g) + final(x)"}}),
    ("never moves", along("k") | solver(t_end=0), solver()),
    (
        "sensitivity to a is 0",
        along("k") | observe("final(sensitivity(x, a))"),
        observe("final(sensitivity(x, k))"),
    ),
    ("never fires", dose(at=[-1, 10, 12]), dose(at=[0, 12])),
    ("never fires", dose(at="9 + k"), dose(at="8 + k")),
    ("never fires", dose(every=24, start=-12), dose(every=24, start=-24)),
    ("never fires", dose(every=1, start=5, end=5), dose(every=1, start=5, end=6)),
    ("never fires", dose(when="t >= 20"), dose(when="t >= 20 or x < 0.5")),
    ("switch at t = 20", forced("pulse(20, 30)"), forced("pulse(0, 30)")),
    ("switch at t = 5", forced("(t > 5)") | solver(t_end=-10), forced("(t > -5)")),
    ("covers 1990 to 2020", forced("f(t)"), forced("f(t + 1985)")),
    ("covers 1990 to 2020", forced("f(2030 - t)"), forced("f(t)", period=40)),
    ("whole run", solver(transient=10) | observe("max(x)"), observe("final(x)")),
    ("is NaN", solver(transient=5) | observe("value_at(x, 1, 4)"), solver(transient=4)),
    ("is NaN", observe("value_at(x, 11)"), observe("value_at(x, 10*k)")),
    ("sees nothing", dose(at=1) | solver(transient=5) | observe("count(d)"), dose(every=1)),
    ("max_steps = 50", solver(dt=0.1, max_steps=50), solver(dt=0.1, max_steps=100)),
    ("max_steps = 5e", solver(max_step=1e-6), solver(max_step=1e-6, stop="x < 0.9")),
    ("dt has no effect", solver(dt=11), solver(dt=10)),
    ("holds at the start", solver(stop="x > 0.5"), solver(stop="x > k - 0.5")),
    ("`stopped` is never", rules("stopped"), solver(stop="x < 0.5")),
    ("x <= 0 never", {"positive": "x"} | solver(stop="x <= 0"), solver(stop="x <= 1e-9")),
    ("x < 0 never", {"positive": "x"} | observe("first_time(x < 0)"), {"positive": []}),
    ("write equilibrium(x, g)", GUESS | observe("equilibrium(x)"), GUESS),
    ("takes its place", GUESS | STARTS, {"equilibria": {"g": {"x": "a"}}}),
    ("t_end, but all", GUESS | SWEEP_P | solver(t_end="p"), observe("final(x)")),
    (
        "no reduction names that",
        SWEEP_P | {"equilibria": {"g": {"x": "p"}}},
        observe("growth_rate(g)"),
    ),
    ("any transient", SWEEP_P | solver(t_end=30, transient="p"), observe("mean(x)")),
    ("replaces that at t_start", STARTS | dose(5, every=1), dose(every=1)),
    ("r1 can name no point", rules("true", "e > 1"), rules("e > 1", "true")),
    ("r1 can name no point", rules("e > 1", "5 < e and k > 1"), rules("e > 1", "e >= 1")),
    ("r2 can name", rules("e < 1", "e >= 1", "e < 9"), rules("e < 1", "e >= 1", "true")),
    ("r1 can name", rules("e > k", "e > k"), rules("e > k", "e > 2*k")),
]


def warnings_of(tables):
    return evaluator_for(Sweep.from_dict(BASE | tables)).warnings


@pytest.mark.parametrize(("message", "tables", "remedy"), CASES, ids=[case[0] for case in CASES])
def test_one_setting_defeats_another(message, tables, remedy):
    [warning] = warnings_of(tables)
    assert message in warning
    assert warnings_of(tables | remedy) == []


def test_the_examples_are_quiet():
    assert not [line for name in examples() for line in evaluator_for(load(name)).warnings]


@pytest.mark.parametrize("positive", [[], ["v"]])
def test_a_threshold_that_drops_below_the_carried_state(positive):
    th = np.linspace(0.2, 1, 9)

    def spikes(**keys):
        events = {"spike": {"when": "v >= th", "set": {"v": 0.01}, **keys}}
        model = Model({"v": "1.5 - v"}, {}, {"v": 0.01}, positive=positive, events=events)
        return odesweep.sweep(model, {"th": th}, {"n": "count(spike)"}, hysteresis="th", t_end=20).n

    with pytest.warns(UserWarning, match="add at_start = true"):
        spikes()
    assert abs(spikes(at_start=True).values.T - 20 / np.log(1.49 / (1.5 - th))).max() < 2


def test_stopping_at_rest_forgets_the_branch():
    model = Model({"x": "r"}, {}, {"x": -2}, {"r": "h + x - x^3"})
    keys = {"hysteresis": "h", "t_end": 99, "stop": "abs(r) < 1e-6"}
    with pytest.warns(UserWarning, match="stop ends most points"):
        odesweep.sweep(model, {"h": [-1, 0, 1]}, {"e": "final(x)"}, **keys)
