"""What the observables and rules of a sweep read of the states."""

from collections.abc import Mapping, Sequence

from ...kernels.settings import IN_WINDOW
from ...models.graph.expression import TIME, Expr, dependents, substitute, symbol, walk
from ...models.language.reductions import traits
from ...models.structure.reads import Reads, critical_terms


def reads_of(
    arguments: Mapping[Expr, Sequence[Expr]],
    observables: Mapping[str, Expr],
    rules: Sequence[Expr],
    states: Sequence[Expr],
    parameters: set[str],
) -> Reads:
    """`arguments` has, for each call of a reduction, those that are expressions of the states.

    Arithmetic on results counts as if it stood inside the reduction, so that log(final(x)) is
    as accurate as final(log(x)).
    """
    known = {*parameters, "t", *(x.name for x in states)}

    def read(*kinds: str) -> list[Expr]:
        calls = (call for call in arguments if traits(call.name).reads in kinds)
        return list(dict.fromkeys(root for call in calls for root in arguments[call]))

    def is_known(node: Expr) -> bool:
        return node.op not in ("call", "index") and (node.op != "symbol" or node.name in known)

    def outside(*kinds: str) -> list[Expr]:
        calls = (c for c in arguments if traits(c.name).reads in kinds)
        values = {c: arguments[c][0] for c in calls if traits(c.name).measures == "value"}
        for name, root in observables.items():
            values[symbol(name)] = substitute([root], values)[0]
        terms = critical_terms(substitute([*observables.values(), *rules], values), states)
        return [term for term in terms if all(map(is_known, walk([term])))]

    at_end = dict.fromkeys([*critical_terms(read("end"), states), *outside("end")])
    in_window = critical_terms(read("instants", "bulk"), states)
    in_window += outside("instants")
    # A factor in t can leave out all the large values, as in integral(x*(t > 12)).
    timed = dependents(read("bulk"), [TIME])
    return Reads(
        (*read("end", "instants"), *(root for root in read("bulk") if root in timed)),
        tuple(read("bulk")),
        tuple(IN_WINDOW * term for term in dict.fromkeys(in_window)),
        tuple(at_end),
    )
