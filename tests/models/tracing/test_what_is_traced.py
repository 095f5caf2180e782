"""A trace is the function that it came from, or the function is refused."""

import functools
import itertools
import math
import random
import types
from collections import deque
from dataclasses import dataclass, field

import numba
import numpy as np
import pytest
from numpy.random import rand
from scipy import stats

import odesweep
from odesweep import InputError, Model
from odesweep.models.graph.expression import symbol
from odesweep.models.graph.numeric import evaluate

GENERATOR = np.random.default_rng(1)
NEVER = 1e-12
CALLS = 0


def rates(model, t, y):
    values = {**model.parameters, **dict(zip(model.states, y, strict=True)), "t": t}
    return evaluate(model.rates.values(), {symbol(k): v for k, v in values.items()})


class Weather:
    def __init__(self):
        self.dice = random.Random(0)

    def __call__(self, t, y):
        return -y * (2 if self.dice.random() < NEVER else 1)


def with_rare_noise(function):
    @functools.wraps(function)
    def noisy(t, y):
        return function(t, y) + (rand() < NEVER)

    return noisy


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: -y * (np.random.rand() < NEVER),
        lambda t, y: -y * np.random.poisson(NEVER, 1),
        lambda t, y: -y + np.random.normal(0, y[0] ** 2),
        lambda t, y: -y * (random.random() < NEVER),
        lambda t, y: -y * (GENERATOR.random() < NEVER),
        lambda t, y: -y * (np.random.default_rng().random() < NEVER),
        lambda t, y: -y * (random.Random().random() < NEVER),
        lambda t, y: -y * stats.bernoulli.rvs(NEVER),
        lambda t, y: np.where(t > 1e9, GENERATOR.normal(), -y),
        lambda t, y: -y if rand() < y[0] else y,
        lambda t, y, s=0.0: -y + s * rand(),
        functools.partial(lambda t, y, dice: y * (dice.random() < NEVER), dice=GENERATOR),
        numba.njit(lambda t, y: -y * (np.random.rand() < NEVER)),
        Weather(),
        with_rare_noise(lambda t, y: -y),
    ],
)
def test_random_numbers_are_refused_however_seldom_they_matter(function):
    with pytest.raises(InputError, match=r"(depends on|draws) random numbers"):
        Model.from_function(function, [1.0])


def test_args_may_hold_a_log_and_a_generator():
    def function(t, y, log, dice):
        log.append(t)
        return -y * (dice is None or dice.random() > NEVER)

    assert Model.from_function(function, [1.0], ([], None)).equations["y0"] == "-y0"
    with pytest.raises(InputError, match=r"random numbers \(through dice"):
        Model.from_function(function, [1.0], ([], GENERATOR))


def growing_buffer():
    past = []
    return lambda t, y: past.append(y[0]) or -y * (past[-5000] if len(past) > 5000 else 1)


def filled_buffer():
    past = deque([0.5] * 5000, maxlen=5000)
    return lambda t, y: past.append(y[0]) or -y * past[0]


def shifted_list():
    past = [0.5] * 5000
    return lambda t, y: past.append(y[0]) or -y * past.pop(0)


def ring_buffer():
    ring, n = [0.5] * 5000, 0

    def function(t, y):
        nonlocal n
        n += 1
        old, ring[n % 5000] = ring[n % 5000], y[0]
        return -y * old

    return function


def by_number():
    past = {}

    def function(t, y):
        past[len(past)] = y[0]
        return -y * past.get(len(past) - 500, 0.5)

    return function


def late_switch():
    def function(t, y):
        global CALLS
        CALLS += 1
        return y if CALLS > 10**9 else -y

    return function


def late_iterator():
    calls = itertools.count()
    return lambda t, y: y * (next(calls) > 10**9)


def relay():
    memory = types.SimpleNamespace(on=0.0)

    def function(t, y):
        memory.on = np.where(y[0] > 1e6, 1.0, np.where(y[0] < -1e6, 0.0, memory.on))
        return memory.on - y

    return function


def switch_for_the_next_call():
    state = {"calls": 0, "on": False}

    def function(t, y):
        rate, state["calls"] = y * state["on"], state["calls"] + 1
        if state["calls"] == 10**6:
            state["on"] = True
        return rate

    return function


def first_call():
    def function(t, y):
        function.start = getattr(function, "start", y[0])
        return function.start - y

    return function


def in_a_default():
    def function(t, y, seen=[0]):  # noqa: B006
        seen[0] += 1
        return -y * (seen[0] % 10**6 != 0)

    return function


@dataclass(slots=True)
class Ageing:
    calls: int = 0

    def __call__(self, t, y):
        self.calls += 1
        return -y * max(1, self.calls // 10**6)


@pytest.mark.parametrize(
    "make",
    [
        *(growing_buffer, filled_buffer, shifted_list, ring_buffer, by_number, late_switch),
        *(late_iterator, relay, first_call, in_a_default, Ageing, switch_for_the_next_call),
    ],
)
def test_a_value_that_depends_on_earlier_calls_is_refused(make):
    with pytest.raises(InputError, match=r"depends on its earlier calls \(through"):
        Model.from_function(make(), [1.0])


def test_a_parameter_that_each_call_changes_is_refused():
    def decays(t, y, k):
        k *= 0.999
        return -k * y

    def clipped(t, y, k):
        k[k < 0] = 0
        return -k * y

    with pytest.raises(InputError, match="earlier calls .*changes the parameter k_0"):
        Model.from_function(decays, [1.0], {"k": np.ones(1)})
    assert Model.from_function(decays, [1.0], {"k": 1}).equations["y0"] == "-(k*0.999)*y0"
    assert rates(Model.from_function(clipped, [1.0], {"k": np.ones(1)}), 0, [2]) == [-2]


@dataclass
class Logged:
    calls: int = 0
    log: list = field(default_factory=list)
    tally: list = field(default_factory=lambda: [0, 2.0])
    counts: np.ndarray = field(default_factory=lambda: np.zeros(1))
    ticket: object = field(default_factory=itertools.count)
    weight: object = None

    def __call__(self, t, y):
        self.calls += 1
        self.tally[0] += 1
        self.counts[0] += 1
        self.log.append((t, y.copy()))
        self.last = y
        if self.weight is None:
            self.weight = np.random.default_rng(0).integers(1, 2)
        if self.calls % 1000 == 0 or len(self.log) % 1000 == 0 or rand() < 1e-9:
            print(f"call {next(self.ticket)} at {t:.3f}")
        return -self.tally[1] * self.weight * self.last


def test_counting_and_logging_still_trace_and_leave_only_real_calls_behind(capsys):
    function = Logged()
    assert Model.from_function(function, [1.0]).equations["y0"] == "-2*y0"
    assert function.calls == len(function.log) == function.tally[0] == function.counts[0] < 20
    assert all(y.dtype == float for _, y in function.log) and capsys.readouterr().out == ""
    assert type(function.ticket) is itertools.count and np.random.rand is rand


def guarded(t, y, calls=[0]):  # noqa: B006
    calls[0] += 1
    if calls[0] > 10**6:
        raise RuntimeError("too stiff")
    return -y


def seeded(t, y):
    np.random.seed(3)
    return -y * np.random.randint(1, 2) * np.random.default_rng(0).integers(1, 2)


@pytest.mark.parametrize("function", [guarded, seeded, lambda t, y: -y + 0 * GENERATOR.normal()])
def test_what_does_not_change_the_value_is_no_fault(function):
    assert rates(Model.from_function(function, [1.0]), 0, [3]) == [-3]


def filled(y):
    flags = np.zeros(2)
    flags[0], flags[1] = y[0] > 5, y[1] > 10
    return flags[0] + flags[1]


def accumulated(y):
    seen = np.zeros_like(y > 0)
    seen += y > 5
    seen += y > 10
    return seen.sum()


@pytest.mark.parametrize(
    "term",
    [
        lambda y: (y[0] > 5) + (y[1] > 10),
        lambda y: (y[0] > 5) + (y[0] > 10) + 1 + (y[1] > 5),
        lambda y: 1 * (y[0] > 5) + (y[0] > 10),
        lambda y: (y[0] > 5) * (y[1] > 5) + (y[0] > 10) + True,
        lambda y: ((y > 5) + (y > 10)).sum(),
        lambda y: sum(y > 5) + np.sum(y > 10) + (y > 5).mean() + np.cumsum(y > 5)[1],
        lambda y: np.sum([y[0] > 5, y[1] > 5]) + np.array([y[0] > 5, 2.0]).sum(),
        lambda y: (y > 5) @ (y > 10) + np.dot(y > 5, y > 5),
        lambda y: (y > 5) @ np.ones(2),
        lambda y: ((y > 5).astype(int) + (y > 10)).max(),
        lambda y: (np.array(y > 5, dtype=float) + (y > 10))[0],
        lambda y: (np.array([y[0] > 5], dtype=int) + (y > 10))[0],
        lambda y: np.add(y[0] > 5, y[0] > 10, dtype=float),
        lambda y: (y[0] > 5) ^ (y[1] > 10),
        lambda y: np.logical_xor(np.floor(y[0] / 5), y[1] > 10),
        lambda y: np.where(y[0] > 5, True, y[1] > 5) + (y[1] > 10),
        lambda y: np.where(y[0] > 5, 1, y[1] > 5) + (y[1] > 10),
        lambda y: np.maximum(y[0] > 5, y[1] > 5) + ~(y[1] < 10),
        lambda y: (y[0].item() > 5) + (y.tolist()[0] > 10),
        lambda y: np.concatenate([y > 5, [0.0]])[0] + (y[0] > 10),
        lambda y: np.diff(y > 5)[0] + np.count_nonzero(y > 10) / 2,
        filled,
        accumulated,
        numba.njit(lambda y: (y[0] > 5) + (y[0] > 10)),
    ],
)
def test_booleans_mean_what_they_mean_in_numpy(term):
    model = Model.from_function(lambda t, y: [1.0 * term(y), 0], [0, 0])
    for y in itertools.product([0.0, 7.0, 12.0], repeat=2):
        assert rates(model, 0, y)[0] == term(np.array(y))


def test_a_sum_of_conditions_that_exclude_each_other_keeps_its_text():
    def pulses(t, y):
        return [(y[0] < 0) + (y[0] >= 1) * (y[0] < 2) + (y[0] >= 2)]

    text = "(y0 < 0) + (1 <= y0)*(y0 < 2) + (2 <= y0)"
    assert Model.from_function(pulses, [0]).equations["y0"] == text


def test_comparisons_of_t_are_counted_with_a_warning_where_solvers_disagree():
    with pytest.warns(UserWarning, match=r"True \+ True"):
        model = Model.from_function(lambda t, y: [(t > 500) + (t > 900)], [0])
    assert rates(model, 1000, [0]) == [2]
    assert rates(Model.from_function(lambda t, y: [(t < 5) + (t > 9)], [0]), 10, [0]) == [1]


@pytest.mark.parametrize(
    "where",
    [
        lambda t, y, k: y[0] > 1e6,
        lambda t, y, k: abs(y[0]) < 1e-9,
        lambda t, y, k: (t > 5000) & (t < 5001),
        lambda t, y, k: (y[0] > 50) & (y[1] < -70) & (t > 1000),
        lambda t, y, k: y[0] ** 2 + y[1] ** 2 > 1e4,
        lambda t, y, k: k > 1000,
        lambda t, y, k: y[0] == 3,
        lambda t, y, k: np.maximum(y[0] - 1e3, 0),
    ],
)
def test_the_trace_is_compared_on_the_far_side_of_each_comparison(where):
    def function(t, y, k):
        return [where(t, y, k) * (1 if isinstance(y[0], float) else 2), 0]

    with pytest.raises(InputError, match="differs from the function: at t = "):
        Model.from_function(function, [1.0, 1.0], {"k": 1})


def test_rounding_beside_a_comparison_is_no_difference():
    def gate(t, y):
        u = (y[0] + 40) / 10
        return [np.where(abs(u) < 1e-9, 1, u / (1 - np.e ** (-u))) + np.log1p(u * u) / u**2]

    assert rates(Model.from_function(gate, [-65.0]), 0, [-30]) == pytest.approx(gate(0, [-30]))


DAILY = np.array([3.0, 1.0, 4.0, 1.0, 5.0])
LISTED = DAILY.tolist()
COLUMNS = np.column_stack([DAILY, 2 * DAILY])
STATION = types.SimpleNamespace(rain=DAILY)


@pytest.mark.parametrize(
    "series",
    [
        lambda t: DAILY[int(t)],
        lambda t: LISTED[int(t / 2) % len(LISTED)],
        lambda t: STATION.rain[min(int(3 * t), len(DAILY) - 1)],
        lambda t: DAILY[round(t)] + DAILY[math.floor(t)] + DAILY[int(t) - 1],
        lambda t: DAILY[np.floor(t).astype(int)] + np.zeros(1, dtype=int)[0],
        lambda t: COLUMNS[int(t), 1] + COLUMNS[int(t)].sum() + COLUMNS[:, 0][int(t)],
        lambda t: np.array([1.0, t, 2.0, 3.0])[int(t)],
        lambda t, data=DAILY: data[int(t)] + (t - int(t)),
    ],
)
def test_data_that_time_indexes(series):
    function = series if series.__defaults__ is None else functools.partial(series, data=DAILY)
    model = Model.from_function(lambda t, y: [function(t)], [0.0])
    for t in (-0.4, 0.0, 0.7, 1.0, 2.6, 3.2):
        assert rates(model, t, [0]) == pytest.approx([series(t)])
    assert type(DAILY) is np.ndarray and type(LISTED) is list and "int" not in globals()


def test_indexed_data_is_integrated_exactly_and_ends_where_it_ends():
    model = Model.from_function(lambda t, y, rain: [rain[int(t)]], [0.0], (np.arange(300.0),))
    ds = odesweep.sweep(model, {"T": [4, 300, 301]}, {"sum": "final(y0)"}, t_end="T")
    np.testing.assert_allclose(ds["sum"], [6, 299 * 150, np.nan], 1e-12)


def test_a_function_that_catches_the_refusal_of_its_own_branch():
    def rates(t, y):
        try:
            return [1.0 if y[0] < 5 else 0.5]
        except Exception:
            return [1.0]

    with pytest.raises(InputError, match="branches on a value"):
        Model.from_function(rates, [1.0])
