"""Events as a kernel takes them: in the solver's variables, with each schedule as a formula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..graph.expression import ZERO, Expr, apply, symbol
from ..graph.lookup import FIRST_ROW, Lookup, limits
from ..tables.events import Event

OWN = "##"  # a symbol that begins so is a variable of the kernel, and no input
COUNT, SINCE = symbol(OWN + "count"), symbol(OWN + "since")
# Times are one instant if they differ by this share of their terms, as 3*0.7 and 2.1 do.
COINCIDENT = 2.0**-49


@dataclass(frozen=True)
class Assignment:
    """New values for some variables, all computed from the old ones."""

    targets: tuple[Expr, ...] = ()
    values: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Schedule:
    """Rising times. `time` is the next after COUNT of them, and NaN if they make no sense."""

    time: Expr
    earlier: Expr  # how many come before SINCE
    origin: Expr = ZERO  # what they are counted from, whose rounding they share


@dataclass(frozen=True)
class Reset:
    """A condition or a schedule, and the assignment that it sets off."""

    name: str  # of its event
    cause: Expr | Schedule
    assignment: Assignment
    at_start: bool | None = None
    delays: tuple[Expr, ...] = ()  # of each variation, unless something else sets it off


@dataclass(frozen=True)
class Shift:
    """How a variation follows a neighbouring solution that is early or late by `delay`.

    Each component z changes by the delay, times its weight, times the rate of its state.
    """

    delay: Expr  # a symbol
    components: tuple[tuple[Expr, Expr, Expr], ...]  # z, its state, and its weight
    seeds: tuple[tuple[Expr, Expr], ...]  # the changes of the states and the parameter
    parameter: Expr | None


def rate_symbol(state: Expr) -> Expr:
    """What stands for the present rate of one of the solver's variables."""
    return symbol(f"{OWN}{state.name}'")


@dataclass(frozen=True)
class Resets:
    """All those of a problem, in the order in which they fire; see saltation.py for the rest."""

    each: tuple[Reset, ...] = ()
    t_start: Expr = ZERO  # the sweep's own: a further run may begin later
    shifts: tuple[Shift, ...] = ()  # one for each variation

    @property
    def delays(self) -> list[Expr]:
        return [shift.delay for shift in self.shifts]

    @property
    def conditions(self) -> list[Expr]:
        return [reset.cause for reset in self.each if isinstance(reset.cause, Expr)]


def schedules(event: Event, t_start: Expr) -> Iterator[Schedule]:
    if event.periodic:
        every, start = event.periodic["every"], event.periodic.get("start", t_start)
        time = apply("where", apply("lt", 0, every), start + COUNT * every, math.nan)
        if end := event.periodic.get("end"):
            last = end - COINCIDENT * (apply("abs", end) + apply("abs", start))
            time = apply("where", apply("le", last, time), math.inf, time + 0 * end)
        yield Schedule(time, apply("max", -apply("floor", (start - SINCE) / every), 0), start)
    if numbers := sorted(time.value for time in event.at if time.op == "number"):
        # As a table, any number of them has the same code.
        blank = np.zeros(len(numbers) + 1)
        table = Lookup(f"{event.name}#at", np.array(numbers), blank, blank[None])
        row = apply("piece", SINCE, table.leaf)
        _, time = limits(row, FIRST_ROW + table.stride * COUNT)
        yield Schedule(time, (row - FIRST_ROW) / table.stride)
    for time in (time for time in event.at if time.op != "number"):
        once = apply("where", apply("lt", COUNT, 1), time, math.inf)
        yield Schedule(once, apply("le", time, SINCE))
