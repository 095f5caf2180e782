"""Times that miss the run or its window, and steps that cannot cover it."""

from collections.abc import Iterable, Iterator

from ....models.graph.expression import TIME, Expr, apply, substitute, walk
from ....models.language.names import shorten
from ....models.language.printing import to_text
from ....models.model import parsed
from ....models.tables.events import Event
from .settings import Settings

_ROUNDING = 1e-9
_SHARES_OF_THE_RUN = (0, 1, *(i * 0.618034 % 1 for i in range(1, 8)))  # in step with no period


def _outside(time: Expr, a: Expr, b: Expr) -> Expr:
    slack = _ROUNDING * (apply("abs", a) + apply("abs", b))
    below, above = apply("min", a, b) - slack, apply("max", a, b) + slack
    return apply("or", apply("lt", time, below), apply("lt", above, time))


def _misses(event: Event, settings: Settings, since: Expr) -> Iterator[Expr]:
    """Conditions under which an event does not fire from then on."""
    end, times = settings.end, event.at
    if event.when:
        return (_outside(x, since, end) for x in _switches([event.when], settings, alone=True))
    if event.periodic:
        every, first = event.periodic["every"], event.periodic.get("start", settings.start)
        passed = apply("max", 0, -apply("floor", (first - since) / every + _ROUNDING))
        times = (first + passed * every,)
        end = apply("min", end, event.periodic.get("end", end))
    return (apply("or", _outside(x, since, end), apply("le", end, x)) for x in times)


def _switches(roots: Iterable[Expr], settings: Settings, alone: bool = False) -> list[Expr]:
    """The times with which t is compared. With `alone`, only if nothing else can switch."""
    comparisons = [node for node in walk(roots) if node.op in ("lt", "le")]
    times = [node.args[node.args[0] is TIME] for node in comparisons if TIME in node.args]
    times = [time for time in times if settings.is_of_parameters(time)]
    return [] if alone and len(times) < len(comparisons) else times


def outside_the_run(settings: Settings) -> Iterator[str]:
    if not settings.is_timed or settings.always([apply("eq", settings.span, 0)]):
        return
    start, end, rates = settings.start, settings.end, settings.model.rates.values()
    for event in settings.events:
        if not event.at_start and settings.always(_misses(event, settings, start)):
            yield (
                f"[events.{event.name}] never fires, since it is not due from t_start until "
                "before t_end"
            )
    switches = _switches(rates, settings)
    if settings.always(_outside(time, start, end) for time in switches):
        yield (
            f"[equations]: the switch at t = {shorten(to_text(switches[0]))} lies outside the run "
            "from t_start to t_end" + ", as do all the others" * (len(switches) > 1)
        )
    yield from _tables_outside(settings)


def _tables_outside(settings: Settings) -> Iterator[str]:
    model = settings.model
    roots = [*settings.dynamics, *map(model.expand, settings.calls)] if model.data else []
    pieces = [node for node in walk(roots) if node.op == "piece"]
    moments = [settings.start + x * (settings.end - settings.start) for x in _SHARES_OF_THE_RUN]
    for name, entry in model.data.items():
        first, last = entry["x"][[0, -1]]
        leaf = parsed(model).lookups[name].leaf
        arguments = [node.args[0] for node in pieces if node.args[1] is leaf]
        if "period" in entry or first == last or TIME not in walk(arguments):
            continue
        met = [u for moment in moments for u in substitute(arguments, {TIME: moment})]
        if settings.always(apply("le", u, first) for u in met) or settings.always(
            apply("le", last, u) for u in met
        ):
            yield (
                f"[data.{name}] covers {first:.10g} to {last:.10g}, and the run from t_start to "
                "t_end stays outside that, so it sees one end value only"
            )


def outside_the_window(settings: Settings) -> Iterator[str]:
    if not settings.is_timed:
        return
    has_transient = apply("lt", 0, settings.transient)
    is_empty = apply("le", settings.span, settings.transient)
    if settings.over_the_window and settings.always([has_transient, is_empty]):
        yield (
            f"[solver] transient takes up the whole run, so {settings.over_the_window[0].name}() "
            "sees one instant only: t_end counts from t_start, and includes the transient"
        )
        return
    events = {event.name: event for event in settings.events}
    for call in settings.calls:
        times = map(settings.model.expand, call.args[1:] if call.name == "value_at" else ())
        if settings.always(_outside(time, settings.opening, settings.end) for time in times):
            yield (
                f"{shorten(to_text(call))} is NaN, since it looks outside the window from the end "
                "of the transient to t_end"
            )
        for event in (events[x.name] for x in call.args if x.op == "symbol" and x.name in events):
            misses = _misses(event, settings, settings.opening)
            if settings.always([has_transient]) and settings.always(misses):
                yield (
                    f"{shorten(to_text(call))} sees nothing, since {event.name} does not fire "
                    "after the transient"
                )


def too_few_steps(settings: Settings) -> Iterator[str]:
    solver = settings.solver
    key = "max_step" if solver.adaptive else "dt"
    if not settings.is_timed or key not in settings.sweep.solver:
        return
    steps = settings.span / solver.times[key]
    if not solver.stop and settings.always([apply("lt", solver.max_steps + 1, steps)]):
        yield (
            f"[solver] {key} needs more steps than max_steps = {solver.max_steps:g} allows, so no "
            "point can reach t_end"
        )
    if key == "dt" and settings.always([apply("lt", 0, steps), apply("lt", steps, 1 - _ROUNDING)]):
        yield "[solver] dt has no effect, because the whole run is shorter than that"
