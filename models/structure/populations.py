"""Finding the states that behave as populations: however few are left, they can multiply."""

from collections.abc import Collection, Mapping, Sequence

from ..graph.expression import ZERO, Expr, dependents, walk


def _is_fed(rate: Expr, x: Expr, varying: set[Expr], members: set[Expr]) -> bool:
    """Whether each term of the rate has x as a factor, or is positive and has a member as one.

    What depends on no state counts as positive, unless it is written with a minus.
    """
    own, fed, positive = {x}, {x}, set[Expr]()
    for node in walk([rate]):
        op, args = node.op, node.args
        if op == "exp" or (node not in varying and op != "neg" and not node.value < 0):
            if op not in ("mul", "div") or positive.issuperset(args):
                positive.add(node)
        elif op == "symbol" or (op in ("add", "mul", "div", "pow") and positive.issuperset(args)):
            positive.add(node)
        if (
            (op in ("add", "sub", "neg") and own.issuperset(args))
            or (op == "mul" and own.intersection(args))
            or (op in ("div", "pow") and args[0] in own)
        ):
            own.add(node)
        if (
            node in own
            or node in members
            or (op == "add" and fed.issuperset(args))
            or (op == "sub" and args[0] in fed and args[1] in own)
            or (op == "mul" and any(a in fed and b in positive for a, b in (args, args[::-1])))
            or (op in ("div", "pow") and args[0] in fed and args[1] in positive)
        ):
            fed.add(node)
    return rate in fed


def populations(rates: Mapping[Expr, Expr]) -> set[Expr]:
    """Such as a prey, or the exposed and the infected together."""
    varying, members = dependents(rates.values(), rates), set(rates)
    users: dict[Expr, list[Expr]] = {x: [] for x in rates}
    for x, rate in rates.items():
        for node in filter(users.__contains__, walk([rate])):
            users[node].append(x)
    doubtful = set(rates)
    while doubtful:
        x = doubtful.pop()
        if not _is_fed(rates[x], x, varying, members):
            members.remove(x)
            doubtful.update(members.intersection(users[x]))
    return members


def is_proportional(
    value: Expr, x: Expr, states: Sequence[Expr], members: Collection[Expr]
) -> bool:
    """Whether a new value for x comes from the populations alone, as at a birth."""
    return _is_fed(value, x, dependents([value], states), set(members))


def critical_terms(
    watched: Sequence[Expr], rates: Sequence[Expr], members: Sequence[Expr]
) -> tuple[Expr, ...]:
    """The expressions of populations whose size counts however small it is: what is compared, and
    in what is watched also divisors and the arguments of logarithms."""
    varying, terms = dependents([*watched, *rates], members), []
    for node in (node for node in walk(watched) if node in varying):
        if node.op in ("lt", "le"):
            terms.append(node.args[0] - node.args[1])
        elif node.op in ("log", "log10", "div") and node.args[-1] in varying:
            terms.append(node.args[-1])
    for node in (node for node in walk(rates) if node in varying and node.op in ("lt", "le")):
        # A threshold; x > 0 only guards against rounding.
        if ZERO not in node.args and not varying.issuperset(node.args):
            terms.append(node.args[0] - node.args[1])
    return tuple(dict.fromkeys(terms))


def under_logarithms(watched: Sequence[Expr]) -> set[Expr]:
    """The factors of what a logarithm is taken of. Like a population, each keeps its sign and
    counts at any depth."""
    stack = [node.args[0] for node in walk(watched) if node.op in ("log", "log10")]
    factors = set[Expr]()
    while stack:
        if (node := stack.pop()) not in factors:
            factors.add(node)
            stack += node.args if node.op in ("mul", "div") else ()
    return factors
