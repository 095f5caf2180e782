import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from odesweep.models.errors import InputError
from odesweep.models.graph.expression import TIME, apply, call, number, symbol, walk
from odesweep.models.graph.numeric import evaluate
from odesweep.models.language.parser import parse
from odesweep.models.language.printing import to_text

seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
VALUES = {"x": 1.7, "lambda_": -0.4, "γ": 2.5}
PYTHON = {name: getattr(math, name) for name in ("exp", "sin", "atan", "tanh", "atan2", "pi")}


def value_of(text, **values):
    return float(evaluate([parse(text)], {symbol(k): v for k, v in values.items()})[0])


ATOMS = [*VALUES, "pi", "2.", "3.0", ".5", "1e-2", "1.5E+0", "1_0.0"]
# Few of these have brackets of their own, so precedence decides what the text means.
FORMS = [
    *(f"_{sign}_" for sign in ["+", "-", "*", "/", "**", " + ", " - ", " * -", "**-"]),
    *(f"_{sign}_" for sign in ["<", "<=", ">", ">=", "==", "!="]),
    *("(_)", "-_", "abs(_)", "exp(_)", "sin(_)", "tanh(_)", "min(_, _)", "max(_, _)"),
    *("(_ < x and not _ > 1)", "(_ < x or _ > 1 and x < _)"),
]


@st.composite
def expressions(draw, depth=4):
    if depth == 0 or draw(st.integers(0, 4)) == 0:
        return draw(st.sampled_from(ATOMS))
    first, *rest = draw(st.sampled_from(FORMS)).split("_")
    return first + "".join(draw(expressions(depth - 1)) + piece for piece in rest)


@seeded
@given(expressions())
def test_values_are_those_of_python(text):
    try:
        expected = eval(text, PYTHON | VALUES)
        root = parse(text)
    except (ArithmeticError, TypeError):
        assume(False)
    except InputError as error:
        assert "infinite" in str(error)
        return
    known = {symbol(name): value for name, value in VALUES.items()}
    # Python goes on with complex numbers, and a huge angle magnifies the last bit.
    assume(all(abs(value) < 1e4 for value in evaluate(walk([root]), known)))
    assert evaluate([root], known)[0] == pytest.approx(float(expected), rel=1e-9, abs=1e-9)
    assert parse(text.replace("**", "^")) is root


@seeded
@given(expressions())
def test_printed_text_parses_to_the_same_graph(text):
    try:
        root = parse(text)
    except InputError:
        assume(False)
    assert parse(to_text(root)) is root


@seeded
@given(st.text("xy012e.+-*/^()[],<=> 'α·−²_andortmi", max_size=14) | st.text(max_size=8))
def test_any_text_is_parsed_or_refused_cleanly(text):
    try:
        root = parse(text)
    except InputError:
        return
    assert all(node.name.isidentifier() for node in walk([root]) if node.name)
    assert parse(to_text(root)) is root


def test_special_forms():
    x, a, b = map(symbol, "xab")
    assert parse("a > b") is apply("lt", b, a)
    assert parse("pulse(a, b)") is apply("and", apply("le", a, TIME), apply("lt", TIME, b))
    assert parse("max(x)") is call("max", x)
    assert parse("max(a, b)") is apply("max", a, b)
    assert parse("lyapunov(2)[-1]") is apply("index", call("lyapunov", number(2)), -1)
    assert parse("period") is symbol("period")
    assert parse("a + b + x") is not parse("a + (b + x)")
    assert parse(np.float32(0.5)) is number(0.5)


@pytest.mark.parametrize("name", ["gamma", "beta", "lambda", "E", "I", "S", "N", "C", "e", "Ψ"])
def test_names_that_other_tools_take_are_the_users(name):
    assert value_of(f"2*{name}", **{name: 4}) == 8


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("−k·x", "-k*x"),
        ("a – b × c ÷ d", "a - b*c/d"),
        ("x²·y + x⁻¹", "x^2*y + x^-1"),
        ("\u00b5 ∗ 𝑥₁\u00a0+\u200b 𝛼", "\u03bc*x1 + α"),
        ("1e−3 + 2·10^3 + 2·π", "0.001 + 2*10^3 + 2*pi"),
        ("x ≥ 1 and x ≠ 2", "x >= 1 and x != 2"),
        ("a +\n  b", "a + b"),
    ],
)
def test_pasted_text(pasted, typed):
    assert parse(pasted) is parse(typed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "did you mean 2*x?"),
        ("a b", "did you mean a*b?"),
        ("2(x + 1)", "2*("),
        ("x' = -x", "derivative"),
        ("x = 1", "=="),
        ("(x + 1", "closing )"),
        ("x + 1)", "')' was not expected"),
        ("x +", "missing"),
        ("", "empty"),
        ("0,5*x", "0.5"),
        ("2·5*x", "ambiguous"),
        ("½*x", "½"),
        ("xⁿ", "^"),
        ("np.exp(x)", "without a prefix"),
        ("ln(x)", "log(x)"),
        ("exp(x, 2)", "takes 1 argument"),
        ("x if t > 1 else 0", "where("),
        ("x % 2", "mod("),
        ("v[0.5]", "whole number"),
        ("__import__('os').getcwd()", "not expected"),
        ("9^9^9^9", "too large"),
        ("x + 1/0", "infinite"),
        ("x*-exp(exp(9))", "exp(8103"),
        ("1/(not 1)", "infinite"),
        ("1e999", "too large"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "limit", id="brackets"),
        pytest.param("-" * 5000 + "x", "limit", id="signs"),
        pytest.param("x^" * 5000 + "x", "limit", id="powers"),
        pytest.param("v[(" * 5000, "whole number", id="indices"),
        pytest.param("x or x and x < x + x*sin(" * 5000, "limit", id="every level"),
        pytest.param("x+" * 200_000 + "x", "limit", id="length"),
        (math.nan, "not a finite number"),
        pytest.param(10**400, "too large", id="integer"),
        ([1], "expected a number"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError) as error:
        parse(text)
    assert message in str(error.value)
    assert len(str(error.value)) < 250


def test_a_long_sum_is_not_nesting():
    text = " + ".join(f"{i}*x" for i in range(5000))
    assert value_of(text, x=2) == 5000 * 4999
    assert to_text(parse(text)) == text
