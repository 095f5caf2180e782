"""The rounding error of arithmetic, found exactly."""

from ...models.graph.expression import Expr, walk
from ..codegen.translate import Emitted, Translator
from ..simd import Lanes, fma, lift
from ..simd.lanes import two_sum

_ARITHMETIC = ("add", "sub", "neg", "mul", "div")


def rounding_error(translate: Translator, root: Expr, values: Emitted) -> tuple[Lanes, Lanes]:
    """The value of `root`, and what its sums, products and quotients have rounded away."""
    leaves = {node for node in walk([root]) if node.op not in _ARITHMETIC}
    known: dict[Expr, tuple[Lanes, Lanes]] = {}
    for node in walk([root], stop=leaves):
        if node in leaves:
            known[node] = translate.real(node, values).rounded(), lift(0)
            continue
        (a, da), (b, db) = known[node.args[0]], known[node.args[-1]]
        if node.op in ("neg", "sub"):
            b, db = -b, -db
        if node.op == "neg":
            known[node] = b, db
        elif node.op == "mul":
            product = (a * b).rounded()
            known[node] = product, fma(a, db, fma(da, b, fma(a, b, -product)))
        elif node.op == "div":
            quotient = a / b
            known[node] = quotient, fma(-quotient, db, fma(-quotient, b, a) + da) / b
        else:
            total, error = two_sum(a, b)
            known[node] = total, error + (da + db)
    return known[root]
