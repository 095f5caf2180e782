"""Checks that the tables of a model agree with each other."""

from collections.abc import Collection, Mapping

from ..errors import InputError, longer_names, suggestion
from ..graph.expression import TIME, Expr, symbols, walk
from ..graph.numeric import evaluate
from ..language.hints import NO_NOISE, means_noise, unknown_function
from ..language.names import RESERVED_FUNCTIONS, shorten
from ..language.parser import ARITIES
from ..language.printing import to_text
from ..language.reductions import REDUCTIONS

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
    if means_noise(name):
        return f"unknown name {name}: {NO_NOISE}. If it is a constant, add it to [parameters]"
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
            advice = suggestion(name, unstarted) or longer_names(name, states)
            raise InputError(f"[initial] {name}: there is no equation for {name}{advice}")
    for name in unstarted:
        raise InputError(f"[equations] {name}: {name} has no initial value; add it to [initial]")
    for name in positive:
        if name not in states:
            raise InputError(f"positive: {name} is not a state{suggestion(name, states)}")


def check_calls(
    parsed: Mapping[str, Expr],
    states: Collection[str],
    names: Collection[str],
    tables: Collection[str],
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
            if place.startswith("[define]"):
                continue
            if node.name in ("min", "max"):
                raise InputError(f"{place}: here {node.name} takes 2 arguments or more, not 1")
            if node.name in REDUCTIONS and node.name not in (*states, *names):
                raise InputError(
                    f"{place}: {node.name} is not a function that a model can use: it belongs in "
                    "[observe]"
                )
            raise InputError(f"{place}: {bad_call(node, states, names, [*ARITIES, *tables])}")


def bad_call(
    call: Expr, states: Collection[str], names: Collection[str], functions: Collection[str]
) -> str:
    """`names` are those of the parameters and definitions."""
    name, args = call.name, call.args
    if len(args) != 1 or (name not in states and name not in names):
        return unknown_function(name, functions)
    if args[0] is TIME:
        return f"{name} is not a function: write {name} for its present value"
    if name in states and "t" in symbols(args):
        return f"{name}({shorten(to_text(args[0]))}) is a delay, and those are not supported"
    if name in states and args[0].op == "number":
        return f"{name} is not a function: observe value_at({name}, time), or use initial({name})"
    return f"{name} is not a function: for a product, write {name}*(...)"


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
