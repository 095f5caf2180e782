"""Expressions as sums of products, in a form that does not depend on how they were spelled.

Two terms are merged only if they are equal as a matter of algebra. So a sum that cancels here
cancels at every state, and in any units.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence

from ..graph.algebra import total
from ..graph.expression import Expr, apply, dependents, number, walk

Product = tuple[tuple[int, int], ...]  # the numbers of its factors, each with its power
Sum = dict[Product, float]

_MOST_TERMS = 200  # a product of sums that would have more stays a product
_HIGHEST_POWER = 4  # of a sum that is multiplied out
_ROUNDING = 1e-15  # of two numbers that cancel
_PARITY = dict.fromkeys(["sin", "tan", "sinh", "tanh", "asin", "atan", "erf", "sign"], -1)
_PARITY |= dict.fromkeys(["cos", "cosh", "abs"], 1)


def product(a: Product, b: Product, power: int = 1) -> Product:
    """a * b^power."""
    powers = dict(a)
    for factor, own in b:
        powers[factor] = powers.get(factor, 0) + power * own
    return tuple(sorted(item for item in powers.items() if item[1]))


def _collected(terms: Iterable[tuple[Product, float]], start: Sum | None = None) -> Sum:
    result = dict(start or {})
    for key, value in terms:
        result[key] = result.get(key, 0.0) + value
        if abs(result[key]) <= _ROUNDING * abs(value):
            del result[key]
    return result


def _minus(a: Sum, b: Sum) -> Sum:
    return _collected(((key, -value) for key, value in b.items()), a)


def _key(terms: Sum) -> Hashable:
    return tuple((key, f"{terms[key]:.14e}") for key in sorted(terms))


class Terms:
    """Multiplies out expressions. A *factor* is a symbol, a function's value or a whole divisor."""

    def __init__(self, roots: Sequence[Expr], variables: Iterable[Expr]) -> None:
        self._varying = dependents(roots, variables)
        self.factors: list[Expr] = []
        self._varies: list[bool] = []
        self._numbers: dict[Hashable, int] = {}
        self._sums: dict[int, Sum] = {}  # the factors that are sums
        self.of: dict[Expr, Sum] = {}
        for node in walk(roots):
            self.of[node] = self._expanded(node, [self.of[arg] for arg in node.args])

    @property
    def varying_factors(self) -> list[Expr]:
        return [x for x, varies in zip(self.factors, self._varies, strict=True) if varies]

    def split(self, whole: Product) -> tuple[Product, Product]:
        """The constant part, and the part that varies."""
        constant = tuple(item for item in whole if not self._varies[item[0]])
        return constant, tuple(item for item in whole if self._varies[item[0]])

    def identities(self, present: set[Product]) -> Iterator[Sum]:
        """Sums of these varying parts that are zero, as x/(K + x) + K/(K + x) - 1 is."""
        for factor, terms in self._sums.items():
            shares = [product(key, ((factor, -1),)) for key in terms]
            parts = [self.split(share)[1] for share in shares]
            for whole in sorted(present) if self._varies[factor] else ():
                if all(product(whole, part) in present for part in parts):
                    each = zip(shares, terms.values(), strict=True)
                    yield _collected(((product(whole, k), v) for k, v in each), {whole: -1.0})

    def _factor(self, key: Hashable, value: Expr, varies: bool) -> Product:
        if key not in self._numbers:
            self._numbers[key] = len(self.factors)
            self.factors.append(value)
            self._varies.append(varies)
        return ((self._numbers[key], 1),)

    def _whole(self, terms: Sum) -> tuple[Product, float]:
        """A sum as one term: without its own divisors, and with a first coefficient of one."""
        if len(terms) == 1:
            return next(iter(terms.items()))
        divisors: dict[int, int] = {}
        for factor, power in (item for key in terms for item in key if item[1] < 0):
            divisors[factor] = min(power, divisors.get(factor, 0))
        outside = tuple(sorted(divisors.items()))
        terms = {product(key, outside, -1): value for key, value in terms.items()}
        first = terms[min(terms)] if terms else 1.0
        terms = {key: value / first for key, value in terms.items()}
        varies = any(self.split(key)[1] for key in terms)
        inside = self._factor(_key(terms), self._written(terms), varies)
        self._sums[inside[0][0]] = terms
        return product(outside, inside), first

    def _written(self, terms: Sum) -> Expr:
        def written(key: Product, value: float) -> Expr:
            result = number(value)
            for factor, power in key:
                result = result * self.factors[factor] ** power
            return result

        return total(written(*term) for term in terms.items())

    def _times(self, a: Sum, b: Sum) -> Sum:
        if len(a) * len(b) > _MOST_TERMS and min(len(a), len(b)) > 1:
            a, b = dict([self._whole(a)]), dict([self._whole(b)])
        return _collected((product(j, k), u * v) for j, u in a.items() for k, v in b.items())

    def _power(self, base: Sum, power: int, varies: bool) -> Sum:
        if varies and 0 < power <= _HIGHEST_POWER:
            return base if power == 1 else self._times(base, self._power(base, power - 1, varies))
        key, value = self._whole(base)
        try:
            return {product((), key, power): value**power}
        except OverflowError:
            return {product((), key, power): float("inf")}

    def _expanded(self, node: Expr, args: list[Sum]) -> Sum:
        op, varies = node.op, node in self._varying
        if op == "number":
            return {(): node.value} if node.value else {}
        if op == "add":
            return _collected(args[1].items(), args[0])
        if op in ("sub", "neg"):
            return _minus(args[0] if op == "sub" else {}, args[-1])
        if op == "mul":
            return self._times(*args)
        if op == "div":
            return self._times(args[0], self._power(args[1], -1, varies))
        if op == "pow" and node.args[1].op == "number" and node.args[1].value.is_integer():
            return self._power(args[0], int(node.args[1].value), varies)
        if op == "where":
            return self._choice(node.args[0], *args)
        if op == "le" and varies:
            return _minus({(): 1.0}, self._function(apply("lt", *node.args[::-1]), args[::-1]))
        return self._function(node, args) if args else {self._factor(node, node, varies): 1.0}

    def _choice(self, condition: Expr, test: Sum, a: Sum, b: Sum) -> Sum:
        varies = condition in self._varying
        fails = {self._factor(("not", _key(test)), apply("not", condition), varies): 1.0}
        if varies:
            holds = test if condition.op in ("lt", "le") else _minus({(): 1.0}, fails)
            return _collected(self._times(holds, _minus(a, b)).items(), b)
        value = apply("where", condition, 1, 0)
        holds = {self._factor(("where", _key(test)), value, varies): 1.0}
        return _collected(self._times(holds, a).items(), self._times(fails, b))

    def _function(self, node: Expr, args: list[Sum]) -> Sum:
        varies, sign = any(arg in self._varying for arg in node.args), 1
        if node.op == "lt":
            args = [_minus(*args)]
        if node.op in _PARITY and args[0] and args[0][min(args[0])] < 0:
            args, sign = [_minus({}, args[0])], _PARITY[node.op]
        keys = list(map(_key, args))
        key = node.op, node.name, frozenset(keys) if node.op in ("min", "max") else tuple(keys)
        return {self._factor(key, node if sign > 0 else -node, varies): float(sign)}
