"""Every operator in the table has all its rules, and they agree with its values."""

import numpy as np
import pytest

import odesweep
from odesweep.models.graph.calculus import bounds, derivative
from odesweep.models.graph.expression import ONE, apply, symbol
from odesweep.models.graph.numeric import evaluate
from odesweep.models.graph.operators import OPERATORS
from odesweep.models.language.latex import to_latex
from odesweep.models.language.parser import parse
from odesweep.models.language.printing import to_text

ARGUMENTS = [symbol(name) for name in "abc"]
RANDOM = np.random.default_rng(0).uniform(-2, 2, (3, 400))
VALUES = dict(zip(ARGUMENTS, RANDOM, strict=True))
NODES = {name: apply(name, *ARGUMENTS[: op.arity]) for name, op in OPERATORS.items()}
NODES = {name: node for name, node in NODES.items() if not OPERATORS[name].reads_a_table}
each_operator = pytest.mark.parametrize("node", NODES.values(), ids=NODES)


def moved(node, x, by):
    return evaluate([node], VALUES | {x: VALUES[x] + by})[0]


@each_operator
def test_it_prints_and_parses(node):
    assert parse(to_text(node)) is node
    latex = to_latex(node)
    assert latex.count("{") == latex.count("}") and latex.strip() not in ("a", "ab")


@each_operator
def test_its_derivative_is_its_slope(node):
    for x in node.args:
        with np.errstate(all="ignore"):
            slope = (moved(node, x, 1e-7) - moved(node, x, -1e-7)) / 2e-7
        [rule] = evaluate(derivative([node], {x: ONE}), VALUES)
        defined = np.isfinite(slope)
        assert defined.sum() > 100
        np.testing.assert_allclose((rule + 0 * slope)[defined], slope[defined], 1e-4, 1e-6)


@each_operator
def test_its_bounds_hold(node):
    for x in node.args:
        ends = symbol("low"), symbol("high")
        known = VALUES | {ends[0]: VALUES[x], ends[1]: VALUES[x] + 0.7}
        low, high = evaluate(bounds(node, x, *ends), known)
        inside = np.array([moved(node, x, by) for by in np.linspace(0, 0.7, 30)])
        margin = 1e-12 * (1 + abs(inside))
        assert not ((inside < low - margin) | (inside > high + margin)).any()


@pytest.mark.parametrize("name", [name for name in OPERATORS if OPERATORS[name].arity == 1])
def test_a_function_that_jumps_says_so(name):
    x = np.linspace(-0.9, 1.3, 20_001)
    [values] = evaluate([apply(name, symbol("x"))], {symbol("x"): x})
    jumps = np.nanmax(abs(np.diff(values))) > 0.99 and not name.startswith("log")
    assert jumps == (OPERATORS[name].continuity == "jump") or OPERATORS[name].is_condition


def test_the_lanes_compute_every_one():
    model = odesweep.Model({"a": 0, "b": 0, "c": 0}, initial={x: f"{x}0" for x in "abc"})
    points = {f"{x.name}0": values for x, values in VALUES.items()}
    observe = {f"of_{name}": f"final({to_text(node)})" for name, node in NODES.items()}
    ds = odesweep.sweep(model, points=points, observe=observe, t_end=0)
    for name, node in NODES.items():
        np.testing.assert_allclose(
            ds[f"of_{name}"], evaluate([node], VALUES)[0], 1e-13, err_msg=name
        )


def test_rounding_and_extrema_of_many():
    x = np.array([-2.5, -1.5, -0.5, 0.49999999999999994, 0.5, 1.5, 2.5, 2.6, 3, 1e15 + 0.5])
    roots = map(parse, ["round(x)", "ceil(x)", "min(x, 1, 2*x)", "max(0, x, -x, 1)"])
    expected = [np.rint(x), np.ceil(x), np.minimum(np.minimum(x, 1), 2 * x), np.maximum(abs(x), 1)]
    np.testing.assert_array_equal(evaluate(roots, {symbol("x"): x}), expected)


def test_the_later_functions_are_accurate_at_any_size_and_reserve_no_name():
    names = ["expm1", "log1p", "log10", "exprel", "erf"]
    sizes = np.r_[0, 10.0 ** np.arange(-300, 300, 7), np.linspace(0.01, 7, 300), 1000, 700]
    x = np.r_[sizes, -sizes]
    taken = dict.fromkeys([*names, "ceil", "round", "count", "integral", "data", "events"], 1)
    model = odesweep.Model({"a": "*".join(taken)}, taken, {"a": "x"})
    observe = {f"of_{name}": f"final({name}({name}*a))" for name in names}
    ds = odesweep.sweep(model, points={"x": x}, observe=observe, t_end=0)
    for name in names:
        [right] = evaluate([apply(name, symbol("x"))], {symbol("x"): x})
        np.testing.assert_allclose(ds[f"of_{name}"], right, 1e-15, err_msg=name)
    assert ds.of_log10[len(sizes) - 2] == 3
