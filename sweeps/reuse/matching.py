"""What must hold for a point of an earlier result to be a point of a sweep.

The two descriptions are laid over each other, node by node. Where one has a number or a parameter,
the other may have any number or parameter, and a point matches if the two are equal there. So it
is no matter what a parameter is called, or whether it was an axis. Only a sensitivity asks for
more: the two parameters that are varied must stand in the same places.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from ...models.errors import InputError
from ...models.graph.expression import Expr, apply, number, substitute, symbol, walk, with_args
from ...models.graph.expression import call as named_call
from ...models.graph.rules import Regime
from ...models.language.names import shorten
from ...models.language.printing import to_text
from ...models.language.reductions import OF_ONE_EQUILIBRIUM, traits
from ...models.model import parsed
from ..analyses.observables import RUN_FACTS
from ..analyses.registry import uses_a_guess
from ..description.closeness import is_close
from ..description.solver import solver_settings
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from .sources import Source

Value = str | float  # a swept parameter, or a number
Pairs = frozenset[tuple[Value, Value]]  # of the old result and the new, to be equal at a point
Overlay = list[tuple[Expr, Expr]]  # the nodes of the old and the new that lie on each other
STORED = "#stored#"  # before the name of a variable of the old result


class Mismatch(Exception):
    """Two expressions cannot be equal at any point. The message may be empty."""


class Matching:
    """Where all `pairs` are equal, `formulas` and `rules` give the results from what is stored.

    Making one raises an InputError that lists what differs, if no point can be reused.
    """

    def __init__(self, source: Source, old: Sweep, new: Sweep) -> None:
        self._source, self._old, self._new = source, old, new
        self._old_swept = {name for columns in source.axes.values() for name in columns}
        self.pairs: set[tuple[Value, Value]] = set()
        self._differences: list[str] = []
        self._of_models: Overlay = []
        self._compare_models()
        try:
            _check_sensitivities(self._of_models, [])
        except Mismatch as mismatch:
            self._note(f"[equations] {mismatch}")
        self._compare_solvers()
        self._compare_hysteresis()
        self._stored = self._stored_expressions()
        self.formulas, self.rules = self._derive()
        self._check_lines()
        if self._differences:
            raise InputError("\n  ".join(self._differences[:12]))

    def _value(self, node: Expr, is_old: bool) -> Value | None:
        swept, fixed = (
            (self._old_swept, self._source.fixed)
            if is_old
            else (self._new.swept, self._new.model.parameters)
        )
        if node.op == "number":
            return node.value
        if node.op != "symbol":
            return None
        return node.name if node.name in swept else fixed.get(node.name)

    def _unify(self, old: Expr, new: Expr) -> Pairs:
        """For something that is observed in the model."""
        pairs, overlay = self._lay_over(old, new)
        _check_sensitivities(overlay, self._of_models)
        return pairs

    def _lay_over(self, old: Expr, new: Expr) -> tuple[Pairs, Overlay]:
        pairs, stack, seen = set[tuple[Value, Value]](), [(old, new)], set[tuple[Expr, Expr]]()
        while stack:
            a, b = pair = stack.pop()
            if pair in seen:
                continue
            seen.add(pair)
            before, now = self._value(a, True), self._value(b, False)
            if {a.op, b.op} == {"number", "neg"}:  # -(2) is the number -2
                stack.append(tuple(x.args[0] if x.args else number(-x.value) for x in pair))  # type: ignore[arg-type]
            elif before is None or now is None:
                same = (a.op, a.name, a.table, len(a.args)) == (b.op, b.name, b.table, len(b.args))
                if not same or (before, now) != (None, None):
                    raise Mismatch("the numbers of a table differ" if a.table and b.table else "")
                stack += zip(a.args, b.args, strict=True)
            elif isinstance(before, str) or isinstance(now, str):
                pairs.add((before, now))
            elif not is_close(before, now):
                name = b.name or a.name
                raise Mismatch(name and f"{name} is {before!r} there, and {now!r} here")
        return frozenset(pairs), list(seen)

    def _differ(self, place: str, before: Any, now: Any) -> None:
        old, new = (shorten(str("nothing" if x is None else x)) for x in (before, now))
        self._note(f"{place}: {old} there, and {new} here" if old != new else f"{place} differs")

    def _note(self, line: str) -> None:
        if line not in self._differences:
            self._differences.append(line)

    def _compare(
        self,
        table: str,
        old: Mapping[str, Expr],
        new: Mapping[str, Expr],
        texts: Iterable[Mapping[str, Any]],
    ) -> Overlay:
        (before, now), overlay = texts, []
        for key in {**old, **new}:
            try:
                if key not in old or key not in new:
                    raise Mismatch
                pairs, nodes = self._lay_over(old[key], new[key])
                self.pairs |= pairs
                overlay += nodes
            except Mismatch as mismatch:
                if str(mismatch):
                    self._note(str(mismatch))
                else:
                    self._differ(f"[{table}] {key}", before.get(key), now.get(key))
        return overlay

    def _compare_models(self) -> None:
        old, new = self._old.model, self._new.model
        overlay = self._of_models
        overlay += self._compare("equations", old.rates, new.rates, (old.equations, new.equations))
        overlay += self._compare("initial", old.starts, new.starts, (old.initial, new.initial))
        if set(old.positive) != set(new.positive):
            self._differ("positive", list(old.positive), list(new.positive))
        if list(old.events) != list(new.events):
            self._differ("[events]", list(old.events), list(new.events))
            return
        for events in zip(parsed(old).events, parsed(new).events, strict=True):
            name = events[0].name
            parts = [
                {"when": e.when or number(0), "at_start": symbol(f"#{e.at_start}"), **e.periodic}
                | {f"at, time {i}": time for i, time in enumerate(e.at, 1)}
                | {f"set.{state}": value for state, value in e.set.items()}
                for e in events
            ]
            overlay += self._compare(
                f"events.{name}", parts[0], parts[1], (old.events[name], new.events[name])
            )

    def _compare_solvers(self) -> None:
        sweeps = self._old, self._new
        old, new = settings = [solver_settings(sweep) for sweep in sweeps]
        times = [{**each.times, **({"stop": each.stop} if each.stop else {})} for each in settings]
        overlay = self._compare("solver", times[0], times[1], [sweep.solver for sweep in sweeps])
        try:
            _check_sensitivities(overlay, self._of_models)  # in `stop`
        except Mismatch as mismatch:
            self._note(f"[solver] {mismatch}")
        before, now = (evaluator_for(s).choices | {"settle": s.settles} for s in sweeps)
        methods = {
            {"auto": "dop853"}.get(m, m) if isinstance(m, str) else repr(m)
            for m in (before["method"], now["method"])
        }
        atols = [list(map(each.atol_of, self._new.model.states)) for each in settings]
        # The rule may choose another method for other observables, at the same tolerance.
        for key, is_same in [
            ("method", len(methods) == 1 or (old.by_rule and new.by_rule)),
            ("settle", old.settles == new.settles),
            ("rtol", is_close(old.rtol, new.rtol)),
            ("atol", atols[0] == atols[1]),
        ]:
            if not is_same:
                self._differ(f"[solver] {key}", before[key], now[key])

    def _compare_hysteresis(self) -> None:
        sweeps = self._old, self._new
        old, new = (sweep.hysteresis for sweep in sweeps)
        if not (old and new):
            if old or new:
                self._differ("[hysteresis] along", old and old.along, new and new.along)
            return
        floors = [
            {x: s.model.expand(v) for x, v in h.reseed.items()}
            for s, h in zip(sweeps, (old, new), strict=True)
        ]
        self._compare("hysteresis.reseed", floors[0], floors[1], (old.reseed, new.reseed))
        lengths = [len(self._source.axes.get(old.along, {}).get(old.along, ()))]
        lengths += [
            next(a.size for a in s.axes if a.name == h.along)
            for s, h in zip(sweeps, (old, new), strict=True)
        ]
        self.pairs.add((old.along, new.along))
        if len(set(lengths)) > 1:
            self._note(
                f"[hysteresis] a line has {lengths[0]:,} points there, and {lengths[2]:,} here, "
                "and each point starts from the one before"
            )

    def _check_lines(self) -> None:
        """A new line must be one old line, and not a diagonal across several."""
        if (old := self._old.hysteresis) and (new := self._new.hysteresis):
            crossed = {a for a, b in self.pairs if b == new.along and a in self._old_swept}
            for name in sorted(map(str, crossed - {old.along})):
                self._note(f"[hysteresis] {name} is fixed along a line there, and varies here")

    def _stored_expressions(self) -> dict[str, Expr]:
        observables = _written_out(self._old)[0]
        return {name: root for name, root in observables.items() if name in self._source.variables}

    def _derive(self) -> tuple[dict[str, Expr], list[Expr] | None]:
        """The rules are None if the stored phases serve as they are."""
        (observables, rules), (_, old_rules) = _written_out(self._new), _written_out(self._old)
        formulas = {
            name: self._formula(f"[observe] {name}", root) for name, root in observables.items()
        }
        if list(rules) == list(old_rules) and "phase" in self._source.variables:
            try:
                same = [self._unify(old_rules[name], root) for name, root in rules.items()]
                if all(a == b for pairs in same for a, b in pairs - self.pairs):
                    self.pairs.update(*same)
                    return formulas, None
            except Mismatch:
                pass
        return formulas, [self._formula(f"[classify] {name}", root) for name, root in rules.items()]

    def _formula(self, place: str, root: Expr) -> Expr:
        known: dict[Expr, tuple[Expr, Pairs]] = {}
        calls = {node for node in walk([root]) if node.op == "call"}
        for node in walk([root], stop=calls):
            if node not in calls and all(arg in known for arg in node.args):
                needs = frozenset().union(*(known[arg][1] for arg in node.args))
                known[node] = with_args(node, (known[arg][0] for arg in node.args)), needs
            elif found := self._stored_as(node):
                known[node] = found
        if root not in known:
            missing = next(
                node for node in walk([root], stop=calls) if node in calls - known.keys()
            )
            self._note(f"{place}: {shorten(to_text(missing))} is not stored there")
            return root
        self.pairs |= known[root][1]
        return known[root][0]

    def _stored_as(self, node: Expr) -> tuple[Expr, Pairs] | None:
        """Of several that could serve, the one that asks least of a point."""
        found = []
        for name, root in self._stored.items():
            try:
                found.append((symbol(STORED + name), self._unify(root, node) - self.pairs))
            except Mismatch:
                continue
        return min(found, key=lambda each: len(each[1]), default=None)


def _check_sensitivities(overlay: Overlay, of_models: Overlay) -> None:
    """Equal values do not make dx/da the same as dx/db."""
    varied = [(a.args[1], b.args[1]) for a, b in overlay if a.args and a.name == "sensitivity"]
    for p, q in varied:
        if any((a is p) != (b is q) for a, b in (*overlay, *of_models)):
            raise Mismatch(f"a sensitivity to {p.name} there is not one to {q.name} here")


def _written_out(sweep: Sweep) -> tuple[dict[str, Expr], dict[str, Expr]]:
    """The observables and the rules, free of definitions, of each other and of guesses' names."""
    observables, model = evaluator_for(sweep).observables, sweep.model
    meanings: dict[Expr, Expr] = {}
    for call in observables.quantities:
        args = list(map(model.expand, call.args))
        if uses_a_guess(call):
            guess = sweep.equilibria[call.args[-1].name]
            args[-1:] = [model.expand(guess.get(x, model.starts[x])) for x in sorted(model.states)]
        elif call.name in OF_ONE_EQUILIBRIUM or traits(call.name).finds_all_equilibria:
            # Released results of one equilibrium stay reusable, whatever range is now inferred.
            searched = sweep.search if call.name in OF_ONE_EQUILIBRIUM else model.states
            ends = evaluator_for(sweep).ranges if searched else {}
            args += (
                named_call("searched", symbol(x), *ends[x]) for x in sorted(ends) if x in searched
            )
        meanings[call] = with_args(call, args)
        if call.name == "regime":
            meanings[call] = apply(
                "eq", symbol(STORED + "regime"), int(Regime[call.args[0].name.upper()])
            )
    facts = set(RUN_FACTS) - {*model.parameters, *sweep.swept}
    meanings |= {symbol(name): symbol(STORED + name) for name in facts}
    for name, root in observables.expressions.items():
        [meanings[symbol(name)]] = substitute([root], meanings)
    return (
        {name: meanings[symbol(name)] for name in observables.expressions},
        dict(zip(sweep.classify, substitute(observables.rules, meanings), strict=True)),
    )
