import pickle

import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser

from odesweep import InputError, Model
from odesweep.models.catalogue import model_names
from odesweep.models.graph.expression import symbol, symbols, walk
from odesweep.models.graph.numeric import evaluate
from odesweep.models.language.latex import to_latex
from odesweep.models.language.parser import parse

DECAY = {"equations": {"x": "-k*x"}, "parameters": {"k": 2}, "initial": {"x": 1}}


def rates(model, **values):
    known = {symbol(name): value for name, value in {**model.parameters, **values}.items()}
    return [float(rate) for rate in evaluate(model.rates.values(), known)]


def test_definitions_are_written_out_in_any_order():
    model = Model(
        {"x": "outer"}, {"k": "8/4"}, {"x": "half"}, {"outer": "half*x", "half": "k/2"}, ["x"]
    )
    assert model.rates["x"] is parse("k/2*x")
    assert model.starts["x"] is parse("k/2")
    assert model.expand("mean(outer)") is parse("mean(k/2*x)")
    assert model.parameters == {"k": 2.0}


def test_a_chain_of_definitions_does_not_explode():
    define = {"d0": "x"} | {f"d{i}": f"d{i - 1} + d{i - 1}" for i in range(1, 1000)}
    model = Model({"x": "d999"}, initial={"x": 1}, define=define)
    assert len(walk(model.rates.values())) == 1000
    assert rates(model, x=1) == [2.0**999]


def test_a_model_is_an_immutable_value():
    equations = {"x": "-k*x"}
    model = Model(equations, {"k": {"value": 2, "units": "1/s"}}, {"x": 1})
    equations["x"] = "0"
    assert model.equations["x"] == "-k*x"
    with pytest.raises(AttributeError):
        model.states = ()
    with pytest.raises(TypeError):
        model.parameters["k"] = 3
    assert pickle.loads(pickle.dumps(model)) == model
    faster = model.replace(parameters={"k": 3})
    assert (faster.parameters["k"], faster.labels["k"]["units"]) == (3, "1/s")
    assert faster != model
    assert model.replace(parameters={"k": {"value": 2, "units": "1/h"}}).labels["k"] == {
        "units": "1/h"
    }


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {}}, "[equations]: there are none"),
        ({"equations": {"x'": "-x"}}, 'write x = "..."'),
        ({"equations": {"dx/dt": "-x"}}, 'write x = "..."'),
        ({"equations": {"x": "2x"}}, "[equations] x: "),
        ({"equations": {"x": "-k*x", "y": "x"}}, "y has no initial value"),
        ({"equations": {"x": "k(1 - x)"}}, "k*(...)"),
        ({"equations": {"x": "sinn(x)"}}, "did you mean sin"),
        ({"equations": {"x": "mean(x)"}}, "mean is not a function that a model can use"),
        ({"equations": {"x": "x[0]"}}, "no vectors"),
        ({"equations": {f"x{i}": 0 for i in range(2001)}}, "limit of 2,000"),
        ({"initial": {"x": 1, "y": 2}}, "no equation for y"),
        ({"initial": {"x": "2*x"}}, "parameters only"),
        ({"initial": {"x": 0}, "positive": ["x"]}, "cannot start at 0"),
        ({"positive": ["z"]}, "z is not a state"),
        ({"parameters": {"k": 1, "x": 1}}, "also in [equations]"),
        ({"parameters": {"k": 1, "t": 1}}, "t is time"),
        ({"parameters": {"k": 1, "exp": 1}}, "function's name"),
        ({"parameters": {"k": 1, "a/b": 1}}, "did you mean a_b?"),
        ({"parameters": {"k": 1, "\u00b5": 1, "\u03bc": 2}}, "given twice"),
        ({"parameters": {"k": "2*j", "j": 1}}, "belongs in [define]"),
        ({"parameters": {"k": [[1, 2], [3]]}}, "rows differ"),
        ({"parameters": {"k": float("inf")}}, "not a finite number"),
        ({"parameters": {"k": "0/0"}}, "not a finite number"),
        ({"parameters": {"k": {"value": 1, "unit": "s"}}}, "did you mean units?"),
        ({"parameters": {"k": {"value": 1, "units": "days since start"}}}, "dates"),
        ({"define": {"a": "b + 1", "b": "a"}}, "circular: a -> b -> a"),
        ({"define": {"a": "9^9", "b": "a^a"}}, "too large"),
    ],
)
def test_mistakes_are_explained(tables, message):
    with pytest.raises(InputError) as error:
        Model(**DECAY | tables)
    assert message in str(error.value)


def test_printing():
    model = Model(**DECAY)
    assert str(model) == "dx/dt = -k*x\nstart: x = 1\nparameters: k = 2"
    assert r"\frac{dx}{dt} &= -k \, x" in model._repr_latex_()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("alpha_12*R1", r"{\alpha}_{12} \, R_{1}"),
        ("(a + b)/(c - 2*3)", r"\frac{a + b}{c - 2 \cdot 3}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(-a)^2", r"{\left(-a\right)}^{2}"),
        ("a*-b", r"a \, \left(-b\right)"),
        ("sqrt(1e-7)", r"\sqrt{1 \cdot 10^{-7}}"),
    ],
)
def test_latex(text, latex):
    assert to_latex(parse(text)) == latex
    MathTextParser("path").parse(f"${latex}$")


@pytest.mark.parametrize("name", model_names())
def test_catalogue_models_are_complete(name):
    model = Model.from_catalogue(name)
    names = symbols([*model.rates.values(), *model.starts.values()])
    assert names <= {*model.states, *model.parameters, "t"}
    assert Model.from_dict(model.to_dict()) == model


def test_the_brusselator_rests_at_its_equilibrium():
    assert rates(Model.from_catalogue("brusselator"), a=2, b=5, x=2, y=2.5) == [0, 0]


def test_the_twins_rest_at_the_one_resource_equilibrium():
    # With R2 = 0: R1 = w/beta and C = (1 - a w/beta)/(phi beta), where w = 1/13 and phi = 2.6.
    point = {"beta": 0.3, "eps": 0.01, "R2p": 0, "R2m": 0}
    for twin, beta in [("p", 0.31), ("m", 0.29)]:
        point[f"R1{twin}"] = 1 / 13 / beta
        point[f"C{twin}"] = (1 - 0.95 / 13 / beta) / (2.6 * beta)
    *populations, drift = rates(Model.from_catalogue("gawronski-twin"), **point)
    assert populations == pytest.approx([0] * 6, abs=1e-15)
    assert drift == pytest.approx(1e-7 * (point["Cp"] - point["Cm"]) / 0.02)


x, k, t = sp.symbols("x k t")


@pytest.mark.parametrize(
    "expression",
    [
        -k * x + x**2 / (3 * (1 + k) ** 2) - sp.Rational(2, 3) * sp.sin(sp.pi * t),
        1 / sp.sqrt(x) - 0.1 * sp.E**-k + x**-k - 1 / k,
        sp.Piecewise((x, (t < 1) & (x > 0)), (-x, sp.Eq(t, 2)), (k, True)),
        sp.Max(x, k, t) * sp.Abs(x - k) + sp.Mod(k, x) + sp.Heaviside(t - 1) + sp.ceiling(x),
        sp.asinh(x - k) + sp.acosh(k) + sp.atanh(x / 4) + sp.cot(x) + sp.log(k, 10),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("time", [0.3, 1, 2])
def test_sympy_expressions_keep_their_value(expression, time):
    model = Model({x: expression}, {k: sp.Rational(9, 4)}, {x: 1})
    expected = float(expression.subs({x: 1.3, k: 2.25, t: time}))
    assert rates(model, x=1.3, t=time) == pytest.approx([expected], rel=1e-13)
    assert isinstance(model.equations["x"], str)


def test_sympy_equations_in_functions_of_time():
    u, rate = sp.Function("u")(t), sp.Symbol(r"\beta_{1}")
    model = Model([sp.Eq(u.diff(t), -rate * u)], {rate: 2}, {u: 1})
    assert model == Model({"u": "-beta_1*u"}, {"beta_1": 2}, {"u": 1})


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (sp.gamma(x), "gamma"),
        (sp.I * x, "real"),
        (sp.Symbol("k + 1") * x, "a name has only"),
        (sp.Function("x")(t - 1), "delay"),
    ],
    ids=range(4),
)
def test_sympy_that_has_no_equivalent(expression, message):
    with pytest.raises(InputError, match=message):
        Model({x: expression}, initial={x: 1})
