"""Axes, guesses and conditions that another setting leaves without effect."""

from collections.abc import Iterator

from ....models.graph.expression import TIME, apply, substitute, symbol, symbols, walk
from ....models.language.names import shorten
from ....models.language.printing import to_text
from ....models.language.reductions import OF_ONE_EQUILIBRIUM, traits
from ...analyses.registry import uses_a_guess
from ...description.sweep import SWEEP_TABLES
from .settings import Settings


def conditions_in_vain(settings: Settings) -> Iterator[str]:
    model, stop = settings.model, settings.solver.stop
    at_start = {TIME: settings.start, **{symbol(x): root for x, root in model.starts.items()}}
    if stop and settings.is_timed and settings.always(substitute([stop], at_start)):
        yield "[solver] stop holds at the start, so no point takes a step"
    if not stop and "stopped" in settings.observables.names:
        yield "`stopped` is never true, because [solver] has no stop"
    conditions = {f"[events.{event.name}] when": [event.when] for event in settings.events}
    conditions |= {"[solver] stop": [stop], "[observe]": [*map(model.expand, settings.calls)]}
    for place, roots in conditions.items() if model.positive else ():
        for node in walk(filter(None, roots)):
            is_positive = node.op in ("lt", "le") and node.args[0].name in model.positive
            if is_positive and settings.always([apply("le", node.args[1], 0)]):
                yield (
                    f"{place}: {shorten(to_text(node))} never holds, because {node.args[0].name} "
                    "is listed under `positive`: compare it with a small level above zero"
                )


def _guesses_in_use(settings: Settings) -> set[str]:
    return {call.args[-1].name for call in settings.calls if uses_a_guess(call)}


def _searches(settings: Settings) -> bool:
    return any(traits(call.name).finds_all_equilibria for call in settings.calls)


def unused_guesses(settings: Settings) -> Iterator[str]:
    """A reduction that does not name a guess starts from the end of the run."""
    calls = [c for c in settings.calls if c.name in OF_ONE_EQUILIBRIUM and not uses_a_guess(c)]
    if settings.sweep.search and not (calls or _searches(settings)):
        yield "[search] has no effect, because no reduction searches: observe count_equilibria()"
    if calls and settings.sweep.equilibria and not _guesses_in_use(settings):
        name = next(iter(settings.sweep.equilibria))
        named = ", ".join([*map(to_text, calls[0].args), name])
        yield (
            f"[equilibria.{name}] has no effect, because no reduction names it: write "
            f"{calls[0].name}({shorten(named)})"
        )


def axes_without_effect(settings: Settings) -> Iterator[str]:
    if not (idle := list(_idle_roots(settings))):
        return
    sweep, model = settings.sweep, settings.model
    roots = {f"[solver] {key}": [root] for key, root in settings.solver.times.items()}
    roots |= {f"[initial] {state}": [root] for state, root in model.starts.items()}
    roots |= {f"[events.{event.name}]": event.roots for event in settings.events}
    roots |= {
        f"[equilibria.{k}]": [*map(model.expand, v.values())] for k, v in sweep.equilibria.items()
    }
    roots["[solver] stop"] = list(filter(None, [settings.solver.stop]))
    tables = (item for item in SWEEP_TABLES.items() if item[0] not in ("solver", "equilibria"))
    others = [model.expand(x) for name, t in tables for x in t.expressions(getattr(sweep, name))]
    places = {place for place, _ in idle}
    live = (root for place, each in roots.items() if place not in places for root in each)
    used = symbols([*model.rates.values(), *others, *live])
    for name in (name for name in sweep.swept if name not in used):
        for place, reason in [each for each in idle if name in symbols(roots[each[0]])][:1]:
            yield f"sweeping {name} changes no observable: it sets {place}, but {reason}"


def _idle_roots(settings: Settings) -> Iterator[tuple[str, str]]:
    """The places of a sweep whose values reach no observable, and why."""
    sweep, in_use = settings.sweep, _guesses_in_use(settings)
    for name in (name for name in sweep.equilibria if name not in in_use):
        yield f"[equilibria.{name}]", "no reduction names that"
    if not settings.needs_a_run:
        reason = settings.why_no_run
        yield from ((f"[solver] {key}", reason) for key in ("stop", "transient"))
        yield from ((f"[events.{event.name}]", reason) for event in settings.events)
        if TIME.name not in symbols(settings.model.rates.values()):
            yield from ((f"[solver] {key}", reason) for key in settings.solver.times)
        for state in () if _searches(settings) else settings.model.states:
            if all(state in sweep.equilibria[name] for name in in_use):
                yield f"[initial] {state}", "each guess in [equilibria] takes its place"
        return
    if settings.calls and all(call.name == "final" for call in settings.calls):
        yield "[solver] transient", "final() is the same for any transient"
    read = symbols(root for event in settings.events for root in event.set.values())
    for event in settings.events:
        first = [event.periodic.get("start", settings.start)] if event.periodic else event.at[:1]
        if settings.always(apply("eq", time, settings.start) for time in first):
            for state in (state for state in event.set if state not in read):
                yield f"[initial] {state}", f"the event {event.name} replaces that at t_start"
