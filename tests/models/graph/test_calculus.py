"""Derivatives, interval bounds and the logarithm transform, on random expressions."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from odesweep.models.graph.calculus import bounds, derivative, is_affine
from odesweep.models.graph.expression import ONE, apply, number, symbol, walk
from odesweep.models.graph.numeric import evaluate
from odesweep.models.language.parser import parse
from odesweep.models.transforms.logarithms import in_logarithms, per_capita

X, Y, LOG_X = symbol("x"), symbol("y"), symbol("log_x")
UNARY = [
    "neg",
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
]
BINARY = ["add", "sub", "mul", "div", "pow"]
SEEDED = settings(derandomize=True, deadline=None, max_examples=300)


def expressions(unary, binary):
    return st.recursive(
        st.sampled_from([X, X, Y, number(2), number(0.5), number(-1)]),
        lambda inner: (
            st.builds(apply, st.sampled_from(unary), inner)
            | st.builds(apply, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=5,
    )


def at(root, x):
    return evaluate([root], {X: x, Y: 0.7310585, LOG_X: np.log(x)})[0] + np.zeros_like(x)


def is_tame(root, x):
    """Away from poles, branch points and anything undefined."""
    return all(np.all(abs(at(node, x)) < 100) for node in walk([root]))


@SEEDED
@given(expressions([*UNARY, "abs"], [*BINARY, "min", "max", "atan2", "mod"]))
def test_derivatives_match_differences(root):
    x = 0.3791 + np.array([-1e-6, 0, 1e-6])
    slope = at(derivative([root], {X: ONE})[0], x[1])
    assume(is_tame(root, x) and np.isfinite(slope))
    values = at(root, x)
    np.testing.assert_allclose(slope, (values[2] - values[0]) / 2e-6, rtol=1e-5, atol=1e-6)
    if is_affine(root, [X]):
        np.testing.assert_allclose(at(root, 5.0), values[1] + slope * (5 - x[1]), atol=1e-9)


@SEEDED
@given(expressions(UNARY, BINARY), st.floats(-3, 3), st.floats(0, 2))
def test_bounds_enclose_every_value(root, start, length):
    with np.errstate(all="ignore"):
        values = at(root, np.linspace(start, start + length, 50))
        low, high = (at(end, 1.0) for end in bounds(root, X, number(start), number(start + length)))
        assume(np.isfinite(values).all())
        slack = 1e-9 * (1 + abs(values))
        assert not (values < low - slack).any() and not (values > high + slack).any()


@SEEDED
@given(expressions(["neg", "exp", "log", "sqrt", "abs"], [*BINARY, "min", "max", "lt"]))
def test_the_logarithm_transform_keeps_values(root):
    x = np.array([0.3791, 1.618])
    assume(is_tame(root, x))
    [rate] = in_logarithms([per_capita(root, X)], {X: LOG_X})
    np.testing.assert_allclose(at(rate, x), at(root, x) / x, rtol=1e-9, atol=1e-12)


def test_rates_survive_the_underflow_of_their_state():
    cases = {"2*x - x^2/(1 + x)": 2, "x*log(y/x)": 2000, "-where(y > 0, x, 0)*y": -1, "x^1.5": 0}
    for text, expected in cases.items():
        [rate] = in_logarithms([per_capita(parse(text), X)], {X: LOG_X})
        assert evaluate([rate], {LOG_X: -2000, Y: 1})[0] == expected
