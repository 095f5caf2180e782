"""What to say of an unknown function. A near name is offered only for a slip of the fingers."""

import builtins
import math
import re
from collections.abc import Collection

import numpy as np

from ..errors import suggestion

_REDUCTIONS = {
    **dict.fromkeys(["avg", "average"], "mean"),
    **dict.fromkeys(["last", "end"], "final"),
    **dict.fromkeys(["sd", "stdev"], "std"),
    **dict.fromkeys(["auc", "AUC", "integrate", "trapz", "trapezoid"], "integral"),
    "amax": "max",
    "amin": "min",
    "argmax": "time_of_max",
    "argmin": "time_of_min",
}
_WRITTEN_OUT = {
    **dict.fromkeys(["asinh", "arcsinh"], "log(x + sqrt(x^2 + 1))"),
    **dict.fromkeys(["acosh", "arccosh"], "log(x + sqrt(x^2 - 1))"),
    **dict.fromkeys(["atanh", "arctanh"], "(log1p(x) - log1p(-x))/2"),
    **dict.fromkeys(["expit", "sigmoid", "logistic"], "1/(1 + exp(-x))"),
    "clip": "min(max(x, low), high)",
    "cot": "1/tan(x)",
    "coth": "1/tanh(x)",
    "csc": "1/sin(x)",
    "csch": "1/sinh(x)",
    "erfc": "1 - erf(x)",
    "exp2": "2^x",
    "fabs": "abs(x)",
    "hypot": "sqrt(x^2 + y^2)",
    "power": "x^y",
    "sec": "1/cos(x)",
    "sech": "1/cosh(x)",
}
_OF_OTHER_LANGUAGES = (
    "acot",
    "acoth",
    "asec",
    "acsc",
    "delay",
    "mode",
    "rem",
    "rms",
    "sem",
)


_NOISE = re.compile(
    r"(?i:(white_?|gaussian_?)?noise|rand[nu]?|random|randint|r(norm|unif)|normrnd|wiener|brownian)"
    r"|dW(t|_\w+|\d*)|dB_?t"
)
_DRAWS = ("normal", "gauss", "uniform", "poisson", "xi", "ξ", "W")  # if they are called
NO_NOISE = (
    "noise is not supported, since the equations must be deterministic; for random parameters or "
    "starts, use a sample in [points], and for one recorded path of noise, a table in [data]"
)


def means_noise(name: str) -> bool:
    return bool(_NOISE.fullmatch(name))


def _means_something_else(name: str) -> bool:
    import scipy.special

    modules = (builtins, math, np, scipy.special)
    return name in _OF_OTHER_LANGUAGES or any(hasattr(module, name) for module in modules)


def unknown_function(name: str, known: Collection[str]) -> str:
    if _REDUCTIONS.get(name) in known:
        return f"unknown function {name}: did you mean {_REDUCTIONS[name]}?"
    if means_noise(name) or name in _DRAWS:
        return f"unknown function {name}: {NO_NOISE}"
    if name in _WRITTEN_OUT:
        return f"unknown function {name}: write {_WRITTEN_OUT[name]}"
    if _means_something_else(name):
        return f"unknown function {name}: it is not supported"
    return f"unknown function {name}{suggestion(name, known)}"
