"""From expressions to lane operations. No name or text of the user's reaches the code."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from ...models.graph.expression import Expr, apply, symbol, walk
from ...models.graph.operators import is_plain_exponent
from ..simd import (
    Block,
    Cell,
    Lanes,
    Mask,
    Pool,
    avx512,
    circular,
    exponential,
    fma,
    lift,
    muladd,
    recorded_cell,
    scratch,
    tables,
    where,
)
from ..simd.flow import out_of_line

Emitted = dict[Expr, Any]  # the Lanes or the Mask of each node whose code is there

# LLVM's time grows faster than a function's length, so long ones are cut into pieces.
_NODES_PER_FUNCTION = 800
_SIDE_BY_SIDE = 4
_POOLED_FROM = 32  # numbers in a function: they are then read from one array
# With this, both parts of a reciprocal have one sign, and infinity times them is no NaN.
_JUST_BELOW_ONE = 1 - 2.0**-51


def real(value: Lanes | Mask) -> Lanes:
    return where(value, 1, 0) if isinstance(value, Mask) else value


def truth(value: Lanes | Mask) -> Mask:
    return value if isinstance(value, Mask) else abs(value) > 0


def _mod(a: Lanes, b: Lanes) -> Lanes:
    quotient = (a / b).floor()
    rest = fma(-quotient, b, a)
    rest = where(rest / b < 0, rest + b, rest)  # the quotient was rounded up to a whole number
    return where(abs(quotient) < 2.0**53, rest, math.nan)


def _constant_power(x: Lanes, exponent: float) -> Lanes:
    whole, half = divmod(int(2 * abs(exponent)), 2)
    result = x.sqrt() if half else None
    while whole:
        if whole & 1:
            result = x if result is None else result * x
        whole, x = whole >> 1, x * x
    result = lift(1) if result is None else result
    return 1 / result if exponent < 0 else result


def _reciprocal_high(x: Lanes) -> Lanes:
    return (_JUST_BELOW_ONE * (1 / x)).rounded()


def _reciprocal_low(x: Lanes) -> Lanes:
    low = (fma(-x, _reciprocal_high(x), 1) * (1 / x)).rounded()
    return where(low.isnan(), 1 / x, low)


_ON_REALS: dict[str, Callable[..., Lanes | Mask]] = {
    **{name: getattr(operator, name) for name in ("neg", "add", "sub", "mul", "abs", "lt", "le")},
    **{name: getattr(exponential, name) for name in ("exp", "log", "sinh", "cosh", "tanh")},
    **{name: getattr(exponential, name) for name in ("expm1", "exprel", "log1p", "log10", "erf")},
    **{name: getattr(circular, name) for name in ("tan", "asin", "acos", "atan2")},
    **{name: getattr(Lanes, name) for name in ("sqrt", "floor", "isnan")},
    "div": operator.truediv,
    "pow": exponential.power,
    "atan": lambda x: circular.atan2(x, lift(1)),
    "eq": Lanes.equals,
    "ne": lambda a, b: ~a.equals(b),
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "mod": _mod,
    "entry": tables.entry,
    # These five occur only in what `rewrites.cheapen` gives.
    "quick_div": avx512.quick_quotient,
    "quick_power": exponential.quick_power,
    "reciprocal_high": _reciprocal_high,
    "reciprocal_low": _reciprocal_low,
    "quotient": lambda x, high, low: muladd(x, high, x * low),
    "min": lambda a, b: where((a < b) | a.isnan(), a, b),
    "max": lambda a, b: where((a > b) | a.isnan(), a, b),
}
_ON_MASKS: dict[str, Callable[..., Mask]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


def _operation(node: Expr, values: Emitted) -> Lanes | Mask:
    op, args = node.op, [values[arg] for arg in node.args]
    if op == "number":
        return lift(node.value)
    if op in _ON_MASKS:
        return _ON_MASKS[op](*map(truth, args))
    if op == "where":
        return where(truth(args[0]), real(args[1]), real(args[2]))
    if op in ("sin", "cos"):
        pair = [apply(name, *node.args) for name in ("sin", "cos")]
        values.update(zip(pair, circular.sincos(real(args[0])), strict=True))
        return values[node]
    if op == "piece":
        return tables.piece(real(args[0]), args[1], node.args[1].table.stride)
    if op == "pow" and is_plain_exponent(node.args[1]):
        return _constant_power(real(args[0]), node.args[1].value)
    return _ON_REALS[op](*map(real, args))


def _interleaved(roots: Sequence[Expr], known: Iterable[Expr]) -> list[Expr]:
    """The operations for the roots, a few roots side by side: a long sum is a chain in which each
    addition waits for the last. Each comes as late as it can, which spares registers."""
    order, done = list[Expr](), set(known)
    for i in range(0, len(roots), _SIDE_BY_SIDE):
        nodes = walk(roots[i : i + _SIDE_BY_SIDE], stop=done)
        nodes = [node for node in nodes if node not in done and node.op != "number"]
        height: dict[Expr, int] = {}
        for node in reversed(nodes):
            above = height.setdefault(node, 0) + 1
            height.update((arg, max(height.get(arg, 0), above)) for arg in node.args)
        order += sorted(nodes, key=lambda node: -height[node])
        done.update(nodes)
    return order


def fits_one_function(roots: Sequence[Expr]) -> bool:
    """Then `Translator.into` can use any memory."""
    return len(walk(roots)) + len(roots) <= _NODES_PER_FUNCTION


class Translator:
    """A writer of code for expressions. It moves parameter-only terms into the point's record."""

    def __init__(self, names: Sequence[str], inputs: Block) -> None:
        self._cells = {symbol(name): inputs.cell(i) for i, name in enumerate(names)}
        self._constant = dict.fromkeys(self._cells, True)
        self._hoisted: list[Expr] = []

    def variable(self, hint: str, cell: Cell | None = None) -> tuple[Expr, Cell]:
        """Make a symbol whose value is kept in the record, and may change during the run."""
        node = symbol(f"#{hint}{len(self._cells)}")
        self._cells[node] = cell or recorded_cell()
        return node, self._cells[node]

    def declare(self, node: Expr, cell: Cell | None = None) -> Cell:
        """The same for a given symbol."""
        self._cells[node] = cell or recorded_cell()
        return self._cells[node]

    def _hoist(self, roots: Iterable[Expr]) -> None:
        constant = self._constant
        order = walk(roots, stop=self._cells)
        for node in order:
            if node.table:  # the input of its name is its address
                self._cells[node] = self._cells[symbol(node.name)]
            if node not in constant:
                constant[node] = node.op != "symbol" and all(constant[arg] for arg in node.args)
        used = [*roots, *(arg for node in order if not constant[node] for arg in node.args)]
        for node in used:
            if constant[node] and node.args and node not in self._cells:
                self._cells[node] = recorded_cell()
                self._hoisted.append(node)

    def __call__(self, roots: Sequence[Expr], values: Emitted | None = None) -> list[Any]:
        """Emit the roots. `values` holds the variables, and gains every node on the way."""
        values = {} if values is None else values
        self._hoist(roots)
        for node in walk(roots, stop=values.keys() | self._cells.keys()):
            if node not in values:
                cell = self._cells.get(node)
                values[node] = cell.value if cell else _operation(node, values)
        return [values[root] for root in roots]

    def real(self, root: Expr, values: Emitted | None = None) -> Lanes:
        return real(self([root], values)[0])

    def compute_hoisted(self) -> None:
        """Fill in the parameter-only terms. Nothing may ask for a new one afterwards."""
        inputs = self._cells.keys() - self._hoisted
        results = [(node, self._cells[node]) for node in self._hoisted]
        self._in_pieces(results, {node: self._cells[node] for node in inputs})

    def into(
        self,
        roots: Sequence[Expr],
        results: Block,
        variables: dict[Expr, Cell],
        further: Sequence[tuple[Expr, Cell]] = (),
    ) -> None:
        """Evaluate expressions of any length. No memory may be `local` to this function."""
        targets = [*((root, results.cell(i)) for i, root in enumerate(roots)), *further]
        self._hoist([root for root, _ in targets])
        self._in_pieces(targets, self._cells | variables)

    def _in_pieces(self, results: Sequence[tuple[Expr, Cell]], known: dict[Expr, Cell]) -> None:
        order = _interleaved([root for root, _ in results], known)
        piece_of = {node: i // _NODES_PER_FUNCTION for i, node in enumerate(order)}
        targets: dict[Expr, list[Cell]] = {}
        for root, cell in results:
            targets.setdefault(root, []).append(cell)
        known = dict(known)
        for node in order:  # a value that a later piece needs goes through scratch
            for arg in node.args:
                if arg not in known and piece_of.get(arg, piece_of[node]) != piece_of[node]:
                    known[arg] = scratch(1).cell(0)
                    targets.setdefault(arg, []).append(known[arg])

        def emit(nodes: Sequence[Expr]) -> None:
            numbers = list({a: 0 for node in nodes for a in node.args if a.op == "number"})
            values: Emitted = {}
            pool = Pool(x.value for x in numbers) if len(numbers) >= _POOLED_FROM else None
            places = {x: i for i, x in enumerate(numbers)}
            for node in nodes:
                if pool and node.op == "mul":
                    values.update((x, pool[places[x]]) for x in node.args if x in places)
                for needed in (*node.args, node) if node in piece_of else (node,):
                    if needed not in values:
                        stored = needed in known and (needed is not node or node not in piece_of)
                        values[needed] = (
                            known[needed].value if stored else _operation(needed, values)
                        )
                for cell in targets.get(node, ()):
                    cell.set(real(values[node]))

        for nodes in (order, [root for root in targets if root not in piece_of]):
            if len(nodes) <= _NODES_PER_FUNCTION:
                emit(nodes)
            else:
                for i in range(0, len(nodes), _NODES_PER_FUNCTION):
                    out_of_line(partial(emit, nodes[i : i + _NODES_PER_FUNCTION]))
