import builtins
import functools
import math
import pickle
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numpy import zeros
from scipy.interpolate import CubicSpline, interp1d
from scipy.sparse import diags_array
from scipy.special import expit, gamma

from odesweep import InputError, Model
from odesweep.models.graph.expression import symbol
from odesweep.models.graph.numeric import evaluate

START = [0.4, 0.9, 1.3]
A = np.array([[1.0, 0.5, 0.0], [0.2, 1.0, -0.3], [0.0, 0.7, 1.0]])
LAPLACIAN = diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(3, 3))
DAMPING = 0.25


def rates(model, t, y, **parameters):
    values = {**model.parameters, **parameters, **dict(zip(model.states, y, strict=True)), "t": t}
    return evaluate(model.rates.values(), {symbol(k): v for k, v in values.items()})


def unpacking(t, state, k):
    x, y, z = state
    return [k * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


def loop_into_zeros(t, y, k):
    dy = np.zeros(3)
    for i in range(len(y)):
        for j in range(3):
            dy[i] += k * np.sin(y[j] - y[i])
    return dy


def slices(t, y, k):
    dy = zeros(len(y), dtype=np.float64)
    dy[1:] = k * np.diff(y)
    dy[0] = 1.0
    dy -= np.roll(y, 1) ** 2
    return np.exp(dy)


def matrices(t, y, k):
    y = np.asarray(y, dtype=float)
    rotation = np.array([[0, k, 0], [-k, 0, np.cos(t)], [0, 0, 1]])
    return y * (1 - A @ y) + rotation.dot(y) + np.dot(y, A) + np.outer(y, y).sum(axis=1)


def mass_matrix(t, y, k):
    mass = np.array([[0, k, y[0]], [np.cos(y[1]), 1, 0], [2, y[2], 5]])
    return np.linalg.solve(mass, y) + np.linalg.inv(A) @ y + np.linalg.solve(A, y)


def imports_inside(t, y, k):
    import numpy
    import numpy.linalg as la
    from numpy import empty

    dy, mixing = empty(3), numpy.identity(3)
    dy[:], mixing[0, 1] = numpy.array([y[1], k, la.norm([y[0], 1])], dtype=float), k
    return mixing @ dy


def choices(t, y, k):
    y = y.copy()
    y[y < 0] = 0
    gate = np.where((y > 0.5) & ~(y > 1), k, 0) + (t > 1) * np.heaviside(y - 1, 0.5)
    return gate + np.clip(y, 0.6, np.inf) + np.maximum(y, k) - y.max() + np.sign(y) * abs(y)


def reductions(t, y, k):
    total = sum(y) + y.mean() + np.prod(y) + np.linalg.norm(y) + np.min(y) + y.std()
    return np.concatenate(([k * total], np.cumsum(y)[1:]))


def other_functions(t, y, k):
    forcing = np.interp(t, [0, 1, 4], [1, k, 0]) + t % 2 + t // 2
    mixed = np.log1p(y**2) + np.expm1(y) + np.arcsinh(y) + expit(y) + np.hypot(y, k) + 2**y
    return forcing * mixed + np.log10(k) + np.arctan2(y, k)


def constant_arrays(t, y, k):
    rates = gamma(np.array([1.5, 2.5, 3.5]))
    rates *= y
    return np.append(rates[np.array([1.0, 0.0, 2.0]) > 0], k * float(np.ones(3).sum()))


def lists(t, y, k):
    a, b, c = y
    solved = np.linalg.solve([[3, a], [0, k]], [1, b])
    joined = np.concatenate(([np.max([a, b, 0])], [solved[0], np.any(y > 1)]))
    return joined + np.exp([a, 1.0, c]) + np.add.outer([a, 1], y)[0] + LAPLACIAN @ y


def _helper(y):
    out = np.empty(3)
    out[:] = -y
    return out


def calls_a_helper(t, y, k):
    return k * _helper(y)


def like(t, y, k):
    dy = np.zeros_like(y)
    dy[0], dy[2] = y[1], -k
    return tuple(dy * np.full(3, k) + np.ones_like(y) @ np.eye(3))


class Reactor:
    def __init__(self):
        self.volume = 2.0

    def feed(self):
        return np.ones(3)

    def rhs(self, t, y, k):
        flow = self.feed()
        flow[0] = k
        return (flow - y) / self.volume


@pytest.mark.parametrize(
    "function",
    [
        *(unpacking, loop_into_zeros, slices, matrices, mass_matrix, choices, reductions),
        *(other_functions, constant_arrays, lists, calls_a_helper, like, Reactor().rhs),
        imports_inside,
    ],
    ids=lambda function: function.__name__,
)
def test_traced_rates_are_those_of_the_function(function):
    model = pickle.loads(pickle.dumps(Model.from_function(function, START, {"k": 1.5})))
    random = np.random.default_rng(1)
    for _ in range(10):
        t, y, k = random.uniform(-1, 5), random.uniform(-1, 2, 3), random.uniform(0.5, 3)
        assert rates(model, t, y, k=k) == pytest.approx(function(t, y, k), rel=1e-10, abs=1e-12)
    assert type(np.zeros(1)) is np.ndarray and type(np) is type(math)
    assert type(builtins.__import__) is type(len)


def test_the_equations_are_readable():
    model = Model.from_function(unpacking, {"x": 1, "y": 1, "z": "2*k"}, {"k": 10})
    assert model.equations["x"] == "k*(y - x)"
    assert model.initial["z"] == "2*k"


def by_index(t, y, p):
    return -p[0] * y + p[1]


def by_unpacking(y, t, params):
    a, b = params
    return -a * y + b


def as_array(t, y, p):
    return -y * np.asarray(p)[0] + p[1:] @ np.ones(1)


def scaled(t, y, c, a, b):
    return c * (-a * y + b)


@pytest.mark.parametrize(
    "function",
    [
        by_index,
        by_unpacking,
        as_array,
        lambda t, y, p: -p["a"] * y + p.b,
        lambda y, t, b, a: -a * y + b,
        lambda t, y, *args: -args[0] * y + args[1],
        lambda t, y, **kw: -kw["a"] * y + kw["b"],
        lambda t, y, a=9, *, b=9: -a * y + b,
        lambda u, s, a, b: [-a * u[0] + b],
        functools.partial(scaled, c=1),
        numba.njit(lambda t, y, a, b: -a * y + b),
    ],
)
def test_ways_to_pass_parameters(function):
    model = Model.from_function(function, [1.0], {"a": 2, "b": 3})
    assert rates(model, 0, [5], a=7, b=11) == [-24]


def test_parameters_as_scipys_args_or_as_a_record():
    assert Model.from_function(scaled, [1], (4, 2, 3)).parameters == {"c": 4, "a": 2, "b": 3}
    model = Model.from_function(lambda t, y, p: -p.a * y, [1], SimpleNamespace(a=2))
    assert model.equations == {"y0": "-a*y0"}


def test_scipys_args_may_hold_functions_words_flags_and_sizes():
    def rhs(t, y, k, drive, mode, forced, n):
        return [-k * y[i] + (drive(t) if forced and mode == "add" else 0) for i in range(n)]

    model = Model.from_function(rhs, [1, 1], (2, np.cos, "add", True, 2))
    assert model.parameters == {"k": 2}
    assert model.equations["y1"] == "-k*y1 + cos(t)"


@pytest.mark.parametrize("given", [({"a": 1, "b": 2}, 3), {"rates": {"a": 1, "b": 2}, "c": 3}])
def test_an_argument_may_be_a_dict_of_parameters(given):
    def rhs(t, y, rates, c):
        return (lambda a, b: a - b * y)(**rates) + c * rates["a"]

    model = Model.from_function(rhs, [1.0], given)
    assert model.parameters == {"a": 1, "b": 2, "c": 3}
    assert model.equations["y0"] == "a - b*y0 + c*a"


def test_defaults_become_parameters_unless_they_are_sizes_or_switches():
    def f(t, y, sigma=10, n=2, mode=1):
        return [sigma * y[i] if mode == 1 else 0 for i in range(n)]

    assert Model.from_function(f, [1, 2]).parameters == {"sigma": 10}


def test_outer_variables_are_constants_unless_listed():
    k, settings = 3.0, SimpleNamespace(push=5.0)

    def f(t, y):
        return -k * y - DAMPING * y**3 + settings.push

    assert rates(Model.from_function(f, [1]), 0, [2]) == [-3]
    model = Model.from_function(f, [1], {"k": 3, "DAMPING": 0.25})
    assert rates(model, 0, [2], k=1, DAMPING=1) == [-5]
    assert (k, DAMPING) == (3.0, 0.25)


def test_array_parameters_become_one_parameter_per_entry():
    model = Model.from_function(lambda t, y, M: M @ y, START, {"M": A})
    assert model.parameters["M_1_2"] == -0.3
    assert rates(model, 0, [0, 0, 1], M_1_2=4) == [0, 4, 1]


def test_text_grows_with_the_work_and_not_with_the_paths():
    def f(t, y):
        total = y[0]
        for _ in range(400):
            total = np.sin(total) + 0.5 * total
        nested = y[0]
        for _ in range(400):
            nested = 1 / (1 + nested)
        return [total + nested]

    model = Model.from_function(f, [1.0])
    assert len(str(model)) < 40_000
    assert rates(model, 0, [0.3]) == pytest.approx(f(0, [0.3]))


def branch(t, y):
    if y[0] > 1 and t < 2:  # noqa: SIM108
        rate = -y[0]
    else:
        rate = 1
    return [rate]


def uses_math(t, y):
    return [math.sin(y[0]) + math.atan(t)]


def uses_max(t, y):
    return [max(y[0], 0)]


BUFFER = np.zeros(1)


def fills_a_buffer(t, y):
    BUFFER[0] = -y[0]
    return BUFFER


def looks_up(t, y):
    return [y[: int(t)].sum()]


def asserts(t, y):
    assert y[0] > 0
    return -y


@pytest.mark.parametrize(
    ("function", "rewrite"),
    [
        (branch, "rate = np.where((y[0] > 1) & (t < 2), -y[0], 1)"),
        (uses_math, "return [np.sin(y[0]) + np.arctan(t)]"),
        (uses_max, "return [np.maximum(y[0], 0)]"),
        (fills_a_buffer, "np.zeros_like(y)"),
        (looks_up, "whole number"),
        (asserts, "leave the check out"),
    ],
)
def test_untraceable_code_gets_its_line_and_a_rewrite(function, rewrite):
    with pytest.raises(InputError) as error:
        Model.from_function(function, [1.0])
    assert f"test_tracing.py, line {function.__code__.co_firstlineno + 1}:" in str(error.value)
    assert rewrite in str(error.value)


def noisy(t, y, random=np.random.default_rng(0)):  # noqa: B008
    return -y + 1e-3 * random.normal()


def swallows_errors(t, y):
    try:
        return [math.exp(y[0])]
    except Exception:
        return [0.0]


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        (noisy, {}, "differs from the function"),
        (swallows_errors, {}, "differs from the function"),
        (lambda t, y: [1, 2], {}, "2 derivatives for 1 states"),
        (lambda t, y: None, {}, "returned nothing"),
        (lambda t, y: 1j * y, {}, "give a complex one"),
        (lambda t, y: interp1d([0, 1], [0, 1], "nearest")(t), {}, "np.interp"),
        (lambda t, y: CubicSpline([0, 1], [0, 1])(t), {}, "np.interp"),
        (lambda t, y, k: -k * y, {}, "k needs a value"),
        (lambda t, y, gamma: -gamma * y, {"gama": 1}, "did you mean gamma"),
        (lambda t, y, gamma, b: -gamma * y, {"gama": 1, "b": 1}, "did you mean gamma"),
        (lambda t, y, gamma=2: -gamma * y, {"gama": 1}, "did you mean gamma"),
        (lambda a, b: a * b, {}, "tfirst"),
        ("f", {}, "expected a function"),
    ],
)
def test_mistakes_are_explained(function, parameters, message):
    with pytest.raises(InputError, match=message):
        Model.from_function(function, [1.0], parameters)
