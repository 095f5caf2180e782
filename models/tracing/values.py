"""Stand-ins for numbers and arrays, which record the arithmetic that is done with them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from copy import copy
from numbers import Real
from typing import Any

import numpy as np

from ..graph.expression import ONE, ZERO, Expr, apply, number, rewrite, symbols
from ..graph.formulas import FORMULAS
from ..graph.numeric import evaluate
from ..graph.operators import CONDITIONS, FUNCTIONS
from ..language.printing import to_text
from .booleans import BITWISE, KEEP_NUMPY_BOOLEANS, TESTS, are_exclusive
from .complexes import COMPLEX_FUNCTIONS

# NumPy's name of an element-wise function -> ours.
_UFUNCS = {
    **{name: name for name in FUNCTIONS if name not in FORMULAS},
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "negative": "neg",
    "power": "pow",
    "float_power": "pow",
    "remainder": "mod",
    "absolute": "abs",
    "fabs": "abs",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "minimum": "min",
    "maximum": "max",
    "fmin": "min",
    "fmax": "max",
    "less": "lt",
    "less_equal": "le",
    "equal": "eq",
    "not_equal": "ne",
    **dict.fromkeys(["logical_and", "bitwise_and"], "and"),
    **dict.fromkeys(["logical_or", "bitwise_or"], "or"),
    **dict.fromkeys(["logical_not", "invert"], "not"),
}
_SWAPPED = {"greater": "less", "greater_equal": "less_equal"}
# NumPy's functions that need a version of their own; functions.py fills this in.
HANDLED_FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_chooser: ContextVar[Callable[[], int] | None] = ContextVar("chooser", default=None)
_in_numba = ContextVar("in_numba", default=False)
_whole_numbers_vary = ContextVar("whole_numbers_vary", default=False)
_refused: ContextVar[list[Untraceable] | None] = ContextVar("refused", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def choosing(choose: Callable[[], int]) -> AbstractContextManager[None]:
    """Let `choose` answer where an actual number is needed."""
    return _setting(_chooser, choose)


@contextmanager
def no_swallowed_branch() -> Iterator[None]:
    """A function that catches the refusal of its own `if` would be traced on the wrong path."""
    refused: list[Untraceable] = []
    with _setting(_refused, refused):
        yield
    if refused:
        raise refused[0]


def varying_whole_numbers() -> AbstractContextManager[None]:
    return _setting(_whole_numbers_vary, True)


def as_in_numba(is_compiled: bool = True) -> Any:
    """There, single booleans add up as Python's do."""
    return _setting(_in_numba, is_compiled)


class Untraceable(Exception):
    """The function needed an actual number. `need` is "truth", "number", "index" or a name."""

    def __init__(self, need: str, node: Expr | None = None) -> None:
        super().__init__(need)
        self.need, self.node = need, node


def is_complex(value: Any) -> bool:
    return bool(isinstance(value, complex | np.complexfloating) or getattr(value, "imaginary", 0))


def parts_of(value: Any) -> tuple[Traced, Traced]:
    """The real and the imaginary part."""
    if isinstance(value, Traced):
        return Traced(value.node), Traced(value.imaginary or ZERO)
    if is_complex(value):
        return Traced(number(value.real)), Traced(number(value.imag))
    return Traced(node_of(value)), Traced(ZERO)


def node_of(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced) and not value.imaginary:
        return value.node
    if isinstance(value, Real | np.bool_):
        return number(float(value))
    if is_complex(value):
        raise Untraceable("real")
    raise TypeError(f"only real numbers can be traced, not {type(value).__name__}")


def _simplified(op: str, *args: Expr) -> Expr:
    """Drop the zeros and ones that np.zeros, sum() and sparse matrices bring in."""
    if all(arg.op == "number" for arg in args):
        return number(float(evaluate([apply(op, *args)], {})[0]))
    a, b = args[0], args[-1]
    if op == "mul" and any(arg.op == "number" and arg.value == 0 for arg in args):
        return ZERO
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div", "pow") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if op == "sub" and a is ZERO:
        return -b
    if op == "where" and a.op == "number":
        return args[1] if abs(a.value) > 0 else b
    if op in ("min", "max"):
        unbounded = number(np.inf if op == "min" else -np.inf)
        if unbounded in args:
            return a if b is unbounded else b
    return apply(op, *args)


def are_alike(a: Iterable[Expr], b: Iterable[Expr]) -> bool:
    """But for the signs of zeros, which noise of strength 0 leaves behind."""

    def rule(node: Expr) -> Expr:
        if node.op in ("add", "sub"):
            return _simplified(node.op, *node.args)
        return ZERO if node is number(-0.0) else node

    return (a := list(a)) == (b := list(b)) or rewrite(a, rule) == rewrite(b, rule)


def is_boolean(value: Any) -> bool:
    return value.is_boolean if isinstance(value, Traced) else isinstance(value, bool | np.bool_)


def _is_pythons(value: Any) -> bool:
    return value.is_pythons if isinstance(value, Traced) else not isinstance(value, np.generic)


def _as_number(value: Any) -> Any:
    if not is_boolean(value):
        return value
    return Traced(value.node) if isinstance(value, Traced) else float(value)


def as_numbers(array: Any) -> Any:
    """With each boolean as 1 or 0."""
    return np.frompyfunc(_as_number, 1, 1)(objects(array))


def record(name: str, *values: Any, is_operator: bool = False) -> Traced:
    """Apply the NumPy function of this name, or Python's operator for it, to single values."""
    by_python = is_operator and (_in_numba.get() or all(map(_is_pythons, values)))
    of_booleans = all(map(is_boolean, values[name == "where" :]))
    stays_boolean = of_booleans and name in KEEP_NUMPY_BOOLEANS and not by_python
    if stays_boolean and name == "add" and not are_exclusive(*map(node_of, values)):
        name = "logical_or"
    elif name == "logical_xor" or (name == "bitwise_xor" and of_booleans):
        name, values = "not_equal", tuple(_result("logical_not", value) for value in values)
    result = _result(name, *values)
    result.is_boolean = name in TESTS or stays_boolean or (of_booleans and name in BITWISE)
    result.is_pythons = by_python
    return result


def _result(name: str, *values: Any) -> Traced:
    if any(map(is_complex, values)):
        if name not in COMPLEX_FUNCTIONS:
            raise Untraceable(f"{name} of a complex number")
        result = COMPLEX_FUNCTIONS[name](*map(parts_of, values))
        if name == "absolute" and result.node.op == "sqrt":
            return _Modulus(result.node)
        return Traced(*map(node_of, result)) if isinstance(result, tuple) else result
    nodes = [node_of(value) for value in values]
    if name == "power" and isinstance(values[0], _Modulus) and nodes[1].value in (2, 4, 6):
        return record("power", Traced(nodes[0].args[0]), nodes[1].value / 2)
    if name in _SWAPPED:
        name, nodes = _SWAPPED[name], nodes[::-1]
    if name in ("positive", "conjugate", "real"):
        return Traced(nodes[0])
    if name == "imag":
        return Traced(ZERO)
    if name in _UFUNCS:
        return Traced(_simplified(_UFUNCS[name], *nodes))
    if name in FORMULAS:
        return Traced(FORMULAS[name](*nodes))
    raise Untraceable(name)


def objects(value: Any) -> np.ndarray:
    """Return a plain array of objects, on which NumPy's own loops work."""
    return np.asarray(value, dtype=object)


def traced(value: Any) -> Any:
    """Keep the arrays in a result traceable."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        if not all(map(is_boolean, value.flat)) and any(map(is_boolean, value.flat)):
            value = as_numbers(value)  # an array has one type
        return value.view(TracedArray) if value.ndim else value.item()
    if type(value) in (list, tuple):
        return type(value)(map(traced, value))
    return value


def holds_traced(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Traced) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(map(holds_traced, value))
    return isinstance(value, Traced)


def floats(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(floats, value))
    if not isinstance(value, TracedArray):
        return value
    if value.size and all(map(is_boolean, value.flat)):
        return np.array(objects(value).tolist(), bool)
    return np.array(objects(value).tolist(), complex if any(map(is_complex, value.flat)) else float)


def fillable(value: Any) -> Any:
    """Let a new array of floats take traced values later."""
    of_floats = isinstance(value, np.ndarray) and value.dtype.kind in "fc" and value.ndim > 0
    return value.astype(object).view(TracedArray) if of_floats else value


def elementwise(name: str, *arrays: Any) -> Any:
    loop = np.frompyfunc(lambda *values: record(name, *values), len(arrays), 1)
    return traced(loop(*map(objects, arrays)))


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    out, name = options.pop("out", None), ufunc.__name__
    dtype = options.pop("dtype", None)
    counts = name in ("add", "multiply") and method in ("reduce", "accumulate", "reduceat")
    if holds_traced(inputs) and (counts if dtype is None else np.dtype(dtype).kind != "b"):
        inputs = (
            (*map(as_numbers, inputs),)
            if method != "reduceat"
            else (as_numbers(inputs[0]), *inputs[1:])
        )
    if options.pop("where", True) is not True:
        raise Untraceable(f"{name} with where=")
    if not holds_traced(inputs) and method != "at":
        result = fillable(getattr(ufunc, method)(*floats(inputs), **options))
    elif name == "matmul":
        result = traced(np.matmul(*map(objects, inputs)))
    elif name == "clip":
        result = elementwise("minimum", elementwise("maximum", *inputs[:2]), inputs[2])
    elif method == "__call__":
        result = elementwise(name, *inputs)
    elif method == "at":
        raise Untraceable(f"{name}.at")
    elif name in ("add", "multiply"):
        result = traced(getattr(ufunc, method)(*map(objects, inputs), **options))
    else:
        # An identity of None tells NumPy that several axes may be reduced at once.
        order: Any = {} if name in ("subtract", "divide") else {"identity": None}
        loop = np.frompyfunc(lambda a, b: record(name, a, b), 2, 1, **order)
        result = traced(getattr(loop, method)(*map(objects, inputs), **options))
    if out:
        out[0][...] = result
        return out[0]
    return result


def _function(_: Any, function: Any, __: Any, args: Any, options: Any) -> Any:
    constant = not holds_traced([args, list(options.values())])
    if constant and function.__module__ in ("numpy.linalg", "numpy.fft"):
        return function(*floats(args), **options)
    if function in HANDLED_FUNCTIONS:
        return HANDLED_FUNCTIONS[function](*args, **options)
    return traced(function._implementation(*args, **options))


class Traced:
    """One number. If it is complex, `node` is its real part."""

    __array_ufunc__ = _ufunc
    __array_function__ = _function
    __hash__ = None  # type: ignore[assignment]
    shape, ndim, size = (), 0, 1
    is_boolean = False
    is_pythons = False  # as t and the parameters are, while the states are NumPy's numbers

    def __init__(self, node: Expr, imaginary: Expr | None = None) -> None:
        self.node, self.imaginary = node, imaginary

    def of_python(self, is_pythons: bool = True) -> Traced:
        if is_pythons == self.is_pythons:
            return self
        other = copy(self)
        other.is_pythons = is_pythons
        return other

    @property
    def real(self) -> Traced:
        return parts_of(self)[0]

    @property
    def imag(self) -> Traced:
        return parts_of(self)[1]

    def conj(self) -> Traced:
        return record("conjugate", self)

    def _known(self, need: str) -> float:
        if self.node.op == "number" and not self.imaginary:
            return self.node.value
        if (choose := _chooser.get()) and any(x[0] == "#" for x in symbols([self.node])):
            return float(choose())
        error = Untraceable(need, self.node)
        if need == "truth" and (refused := _refused.get()) is not None:
            refused.append(error)
        raise error

    def __bool__(self) -> bool:
        return bool(self._known("truth"))

    def __float__(self) -> float:
        return self._known("number")

    def __int__(self) -> int:
        return int(self._known("index"))

    def __index__(self) -> int:
        return int(self)

    def __round__(self, digits: int | None = None) -> Traced:
        if digits is not None:
            raise Untraceable("index", self.node)
        return self._whole("rint")

    def _whole(self, rounding: str) -> Traced:
        """At first this fails, so that an argument that serves as a size is found out."""
        if not _whole_numbers_vary.get():
            raise Untraceable("index", self.node)
        return record(rounding, self).of_python()

    def __floor__(self) -> Traced:
        return self._whole("floor")

    def __ceil__(self) -> Traced:
        return self._whole("ceil")

    def __format__(self, _: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return to_text(self.node) if not self.node.args else repr(self.node)

    def __deepcopy__(self, _: Any) -> Traced:
        return self

    def item(self) -> Traced:
        return self.of_python()

    def astype(self, dtype: Any) -> Traced:
        kind = np.dtype(dtype).kind
        if kind == "b":
            test = Traced(self.node) if self.node.op in CONDITIONS else record("not_equal", self, 0)
            test.is_boolean = True
            return test
        if kind in "fcO" or self.node.op in (*CONDITIONS, "floor") or self.is_boolean:
            return _as_number(self) if kind != "O" else self.of_python()
        return record("where", record("less", self, 0), record("ceil", self), record("floor", self))


class _Modulus(Traced):
    """That of a complex number. Its even powers are polynomials, and smooth at zero."""


def _method(name: str, reflected: bool = False, is_operator: bool = True) -> Callable[..., Any]:
    def method(self: Traced, *others: Any) -> Any:
        values = (*others, self) if reflected else (self, *others)
        whole = any(isinstance(other, np.ndarray | list | tuple) for other in others)
        return (
            elementwise(name, *values) if whole else record(name, *values, is_operator=is_operator)
        )

    return method


for _short, _name in {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "pow": "power",
    "mod": "remainder",
    "floordiv": "floor_divide",
    "and": "bitwise_and",
    "or": "bitwise_or",
    "xor": "bitwise_xor",
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "eq": "equal",
    "ne": "not_equal",
    "neg": "negative",
    "pos": "positive",
    "abs": "absolute",
    "invert": "invert",
}.items():
    setattr(Traced, f"__{_short}__", _method(_name))
    setattr(Traced, f"__r{_short}__", _method(_name, reflected=True))
# np.exp of a plain array of objects calls each element's exp().
for _name in [*_UFUNCS, *FORMULAS, "conjugate"]:
    if isinstance(getattr(np, _name, None), np.ufunc):
        setattr(Traced, _name, _method(_name, is_operator=False))


class TracedArray(np.ndarray):
    """An array of Traced values and numbers, whose comparisons are recorded and not decided."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]
    __array_function__ = _function  # type: ignore[assignment]

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return elementwise("real", self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return elementwise("imag", self)

    def conj(self) -> Any:
        return elementwise("conjugate", self)

    conjugate = conj

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        def convert(value: Any) -> Any:
            return value.astype(dtype) if isinstance(value, Traced) else np.dtype(dtype).type(value)

        return traced(np.frompyfunc(convert, 1, 1)(objects(self)))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, TracedArray) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., elementwise("where", key, value, self)  # y[y < 0] = 0
        if self.size and not is_boolean(self.item(0)) and np.asarray(value).dtype.kind in "bO":
            value = as_numbers(value)
        super().__setitem__(key, value)

    def __getitem__(self, key: Any) -> Any:
        item = looked_up(super().__getitem__, self, key)
        if isinstance(item, Traced):
            return item.of_python(False)
        return np.float64(item) if type(item) is float else item

    def tolist(self) -> Any:
        def item(value: Any) -> Any:
            return value.item() if isinstance(value, Traced) else value

        return objects(np.frompyfunc(item, 1, 1)(objects(self))).tolist()


def looked_up(get: Callable[[Any], Any], items: Any, key: Any) -> Any:
    """`get(key)`, where one index may be traced."""
    keys = key if isinstance(key, tuple) else (key,)
    for axis, index in enumerate(keys):
        if isinstance(index, Traced) and not index.is_boolean:
            count = np.shape(items)[axis] if axis else len(items)
            rows = ((*keys[:axis], i, *keys[axis + 1 :]) if keys[1:] else i for i in range(count))
            return HANDLED_FUNCTIONS["row"](list(map(get, rows)), index)
    return get(key)
