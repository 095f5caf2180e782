"""The vector math functions, in units of the last place, against 200-bit arithmetic."""

from dataclasses import dataclass

import mpmath
import numpy as np
import pytest

from odesweep.kernels.codegen.translate import Translator
from odesweep.kernels.runtime.kernel import kernel_for
from odesweep.kernels.simd.target import target
from odesweep.models.graph.expression import ONE, apply, symbol
from odesweep.models.graph.numeric import evaluate
from odesweep.models.language.parser import parse


@dataclass(frozen=True)
class Observables:
    """A kernel that only evaluates expressions of x and y."""

    expressions: tuple
    inputs = ("x", "y")

    @property
    def outputs(self):
        return len(self.expressions)

    def lanes(self):
        return target().register_lanes

    def build(self, status, inputs):
        expressions = self.expressions

        class Phases:
            translate = Translator(self.inputs, inputs)

            def prepare(self):
                status.set(1)

            def advance(self):
                return 0

            def finish(self, results):
                results.assign(self.translate.real(e) for e in expressions)

        return Phases()


rng = np.random.default_rng(1)


def spread(low, high, signed=True, count=600):
    values = 10 ** rng.uniform(low, high, count)
    return values * rng.choice([-1, 1], count) if signed else values


def between(low, high):
    return rng.uniform(low, high, 600)


ANGLES = np.r_[between(-10, 10), spread(-20, 12), spread(12, 308), np.arange(1, 200) * np.pi / 2]
ANGLES = np.r_[ANGLES, 6381956970095103 * 2.0**797]  # the double nearest to a multiple of pi/2
HYPERBOLIC = np.r_[between(-3, 3), spread(-20, 2.85)]
UNIT = np.r_[between(-1, 1), spread(-20, 0), 1 - spread(-16, 0, signed=False)]
ACCURACY = {
    "exp(x)": (mpmath.exp, np.r_[between(-745, 709.7), between(-2, 2), spread(-20, 0)], 1.5),
    "log(x)": (
        mpmath.log,
        np.r_[spread(-323, 308, False), between(0.5, 2), 1 + spread(-15, -1)],
        1.5,
    ),
    "sin(x)": (mpmath.sin, ANGLES, 2.5),
    "cos(x)": (mpmath.cos, ANGLES, 2.5),
    "tan(x)": (mpmath.tan, ANGLES, 4),
    "sinh(x)": (mpmath.sinh, np.r_[HYPERBOLIC, 710.4], 3),
    "cosh(x)": (mpmath.cosh, np.r_[HYPERBOLIC, 710.4], 3),
    "tanh(x)": (mpmath.tanh, HYPERBOLIC, 3),
    "asin(x)": (mpmath.asin, UNIT, 3),
    "acos(x)": (mpmath.acos, UNIT, 3),
    "atan(x)": (mpmath.atan, np.r_[between(-3, 3), spread(-300, 300)], 3),
    "sqrt(x)": (mpmath.sqrt, spread(-300, 300, False), 0.5),
    "x^3": (lambda x: x**3, spread(-90, 90), 2),
    "x^-2.5": (lambda x: x**-2.5, spread(-90, 90, False), 4),
}
OTHERS = ["x^y", "atan2(x, y)", "mod(x, y)", "min(x, y)", "max(x, y)", "sign(x)", "floor(x)"]
OTHERS += ["abs(x)", "isnan(x)", "x != y", "x <= y", "where(x, y, 2)", "not x or y", "x and y"]
TEXTS = [*ACCURACY, *OTHERS]


def in_lanes(text, x, y=0.0):
    kernel = kernel_for(Observables(tuple(map(parse, TEXTS))))
    return kernel(len(x), {"x": x, "y": y})[TEXTS.index(text)]


def worst_ulps(computed, function, *arguments):
    with mpmath.workprec(200):
        exact = [function(*map(mpmath.mpf, point)) for point in zip(*arguments, strict=True)]
        pairs = zip(computed, exact, strict=True)
        errors = [float(abs(mpmath.mpf(c) - e) / np.spacing(abs(float(e)))) for c, e in pairs]
    return np.max(errors)


@pytest.mark.parametrize("text", ACCURACY)
def test_error_in_ulps(text):
    function, x, limit = ACCURACY[text]
    assert worst_ulps(in_lanes(text, x), function, x) <= limit


def test_error_of_pow_and_atan2():
    x, y = spread(-30, 30, False), between(-10, 10)
    assert worst_ulps(in_lanes("x^y", x, y), mpmath.power, x, y) <= 3
    x, y = between(0.7, 1.4), between(-1900, 1900)
    assert worst_ulps(in_lanes("x^y", x, y), mpmath.power, x, y) <= 40
    x, y = spread(-3, 3), spread(-3, 3)
    assert worst_ulps(in_lanes("atan2(x, y)", x, y), mpmath.atan2, x, y) <= 3


@pytest.mark.parametrize("text", [text for text in TEXTS if text != "x^-2.5"])
def test_special_values_agree_with_numpy(text):
    special = [np.nan, np.inf, 0.0, 1.0, 2.0, 3.0, 0.5, 800.0, 1e300, 5e-324]
    if text.startswith("mod"):
        special = [np.nan, 0.0, 1.0, 0.1, 3.0, 0.3, 800.0]
    special = np.r_[special, np.negative(special)]
    x, y = (grid.ravel() for grid in np.meshgrid(special, special))
    [expected] = evaluate([parse(text)], {symbol("x"): x, symbol("y"): y})
    np.testing.assert_allclose(in_lanes(text, x, y), expected, rtol=1e-14)


def test_the_quick_forms_of_quotient_and_power():
    x, y = symbol("x"), symbol("y")
    quick = (apply("quick_div", x, y), apply("quick_power", x, y, (-1.0 * ONE) ** y))
    kernel = kernel_for(Observables(quick))
    a, b = spread(-100, 100), spread(-100, 100)
    assert worst_ulps(kernel(a.size, {"x": a, "y": b})[0], mpmath.fdiv, a, b) <= 0.7
    a, b = rng.integers(1, 2**26, (2, 2000)).astype(float)
    np.testing.assert_array_equal(kernel(a.size, {"x": a * b, "y": b})[0], a)
    a, b = np.meshgrid([0, 1, -1, 0.3, -7, np.inf, -np.inf], [0, 1, 2, -3, 0.5, -1.7])
    a, b = a.ravel(), b.ravel()
    quotient, power = kernel(a.size, {"x": a, "y": b})
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(quotient, a / b, rtol=3e-16)
        np.testing.assert_allclose(power[a > -np.inf], (a**b)[a > -np.inf], rtol=2e-15)


def test_values_that_must_be_exact():
    zero = np.zeros(1)
    assert [in_lanes(f"{f}(x)", zero)[0] for f in ("exp", "cos", "cosh", "sin")] == [1, 1, 1, 0]
    assert np.abs(in_lanes("cos(x)", spread(-12, -6))).max() <= 1
