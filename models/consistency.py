"""Checks that the tables of a model agree with each other."""

from collections.abc import Collection, Mapping

from .errors import InputError, suggestion
from .expression import Expr, walk
from .names import RESERVED_FUNCTIONS
from .numeric import evaluate
from .parser import ARITIES

_FAMILIAR = {"e": "exp(1)", "True": "true", "False": "false", "time": "t", "Pi": "pi", "PI": "pi"}


def unknown_name(name: str, known: Collection[str]) -> str:
    """Say that a name is unknown, with the likeliest remedy."""
    if name in RESERVED_FUNCTIONS:
        return f"{name} is a function: write {name}(...)"
    for first in (f"{name}_0", f"{name}_0_0"):
        if first in known:
            return (
                f"unknown name {name}: an array gives the parameters {first} and so on; to sweep "
                f"{name} over several values, put it in [grid]"
            )
    if name in _FAMILIAR:
        return f"unknown name {name}: did you mean {_FAMILIAR[name]}?"
    for cut in range(1, len(name)):
        if name[:cut] in known and name[cut:] in known:
            return f"unknown name {name}: did you mean {name[:cut]}*{name[cut:]}?"
    advice = suggestion(name, sorted(known)) or "; give it a value in [parameters] or [grid]"
    return f"unknown name {name}{advice}"


def check_declarations(
    states: Collection[str],
    parameters: Collection[str],
    initial: Collection[str],
    define: Collection[str],
    positive: Collection[str],
) -> None:
    home: dict[str, str] = {}
    for table, names in [("equations", states), ("parameters", parameters), ("define", define)]:
        for name in names:
            if name in home:
                raise InputError(f"[{table}] {name}: this name is also in [{home[name]}]")
            if name in RESERVED_FUNCTIONS:
                raise InputError(f"[{table}] {name}: this is a function's name; choose another")
            home[name] = table
    unstarted = [name for name in states if name not in initial]
    for name in initial:
        if name not in states:
            advice = suggestion(name, unstarted)
            raise InputError(f"[initial] {name}: there is no equation for {name}{advice}")
    for name in unstarted:
        raise InputError(f"[equations] {name}: {name} has no initial value; add it to [initial]")
    for name in positive:
        if name not in states:
            raise InputError(f"positive: {name} is not a state{suggestion(name, states)}")


def check_calls(
    parsed: Mapping[str, Expr], names: Collection[str], tables: Collection[str]
) -> None:
    """Refuse a call that can mean nothing in an equation or an initial value.

    A definition may hold reductions, for the use of observables.
    """
    for place, root in parsed.items():
        for node in walk([root]):
            if node.op == "index" and not place.startswith("[define]"):
                raise InputError(
                    f"{place}: a model has no vectors; name each state, as in x1, x2, and write an "
                    "entry of an array as A_0_1"
                )
            if node.op != "call" or node.name == "sensitivity":
                continue
            name = node.name
            if name in names and len(node.args) == 1 and not place.startswith("[define]"):
                raise InputError(f"{place}: {name} is not a function: write {name} or {name}*(...)")
            if place.startswith("[define]"):
                continue
            if name in ("min", "max"):
                raise InputError(f"{place}: here {name} takes 2 arguments or more, not 1")
            advice = suggestion(name, [*ARITIES, *tables])
            raise InputError(f"{place}: {name} is not a function that a model can use{advice}")


def check_starts(starts: Mapping[str, Expr], positive: Collection[str]) -> None:
    for state, root in starts.items():
        names = [node.name for node in walk([root]) if node.name]
        for name in names:
            if name in starts or name in ("t", "sensitivity"):
                raise InputError(
                    f"[initial] {state}: an initial value can depend on parameters only, "
                    f"not on {name}" + f"; for its start, write initial({name})" * (name in starts)
                )
        if names:
            continue
        value = float(evaluate([root], {})[0])
        if value != value:
            raise InputError(f"[initial] {state}: the value is not a number")
        if state in positive and value <= 0:
            raise InputError(
                f"[initial] {state}: {state} is listed as positive, so it cannot start at {value:g}"
            )
