"""When a model's pulses are over, and how its forcing repeats."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph.calculus import derivative, is_affine
from ..graph.expression import (
    ONE,
    TIME,
    Expr,
    apply,
    dependents,
    number,
    rewrite,
    walk,
)
from ..graph.hidden import Hidden
from ..graph.intervals import Bounds
from ..graph.numeric import evaluate
from ..graph.operators import JUMPS, OPERATORS
from ..tables.events import Event
from .forcing import time_terms
from .periodic import common_period, phase

_SINCE, _FOREVER = Hidden("calm")("since"), 1e150
_CALM = 1e-12  # of its first or last value, a term may still change when it counts as constant
_OCTAVES, _HALVINGS = 480, 14  # the wait is sought within 2^±480, to a few percent
_PHASES = (0.137, 0.419, 0.853)  # at which a symmetry of the forcing is tested
_OVERTONES, _IN_TUNE = 3, 1e-9  # tones that are nearer than this share are one, and do not beat
Known = Mapping[Expr, Any]


class Timing(NamedTuple):
    """Numbers, or arrays with an entry for each point."""

    calm: Any  # from this time on only periodic terms change; infinite if that never comes
    period: Any  # of the forcing: 0 if there is none, and infinite if it has no common one
    shortest: Any  # of its parts' periods
    beat: Any  # the longest time in which two parts, or their first overtones, get back in step


def _as_mod(node: Expr) -> Expr:
    """u - p*floor((u - s)/p), as a periodic table has it, is s + mod(u - s, p)."""
    if node.op == "sub" and node.args[1].op == "mul":
        u, factors = node.args[0], node.args[1].args
        for p, stairs in (factors, factors[::-1]):
            if stairs.op == "floor" and stairs.args[0].op == "div":
                shifted, divisor = stairs.args[0].args
                if divisor is p and shifted is u:
                    return apply("mod", u, p)
                if divisor is p and shifted.op == "sub" and shifted.args[0] is u:
                    return shifted.args[1] + apply("mod", shifted, p)
    return node


def _later_bounds(root: Expr) -> Bounds:
    """For all times from `_SINCE` on. Unlike the usual bounds, these see a switch stay put."""
    known, varying = {TIME: (_SINCE, number(_FOREVER))}, dependents([root], [TIME])
    for node in (node for node in walk([root]) if node in varying and node.args):
        args = [known.get(arg, (arg, arg)) for arg in node.args]
        (a, b), (c, d) = args[0], args[-1]
        stays = apply("eq", a, b)
        if node.op in ("lt", "le"):
            known[node] = apply(node.op, b, c), apply(node.op, a, d)
        elif node.op in ("eq", "ne"):  # which are true or false at instants only, or for good
            known[node] = (apply(node.op, b, d),) * 2
        elif node.op in ("and", "or"):
            known[node] = apply(node.op, a, c), apply(node.op, b, d)
        elif node.op == "not":
            known[node] = apply("not", b), apply("not", a)
        elif node.op == "entry":
            value = apply("entry", a, c)
            known[node] = (
                apply("where", stays, value, -_FOREVER),
                apply("where", stays, value, _FOREVER),
            )
        else:
            low, high = OPERATORS[node.op].bounds(node.op, *args)
            if node.op == "where":
                low = apply("where", stays, apply("where", a, args[1][0], c), low)
                high = apply("where", stays, apply("where", a, args[1][1], d), high)
            known[node] = low, high
    return known[root]


def _longest_beat(frequencies: np.ndarray) -> np.ndarray:
    tones = np.concatenate([k * frequencies for k in range(_OVERTONES + 1)])
    gaps = np.diff(np.sort(tones, axis=0), axis=0)
    return 1 / np.min(gaps, axis=0, where=gaps > _IN_TUNE * tones.max(axis=0), initial=np.inf)


class Drive:
    """The terms in t of some equations and events.

    Those that are periodic make the forcing. All others must come to rest before a run can settle.
    """

    def __init__(
        self, roots: Sequence[Expr], events: Sequence[Event], states: Sequence[Expr]
    ) -> None:
        self._events, self._states = events, states
        of_events = [root for e in events for root in filter(None, [e.when, *e.set.values()])]
        self._roots = rewrite([*roots, *of_events], _as_mod)
        timed, variables = dependents(self._roots, [TIME]), [TIME, *states]
        self.is_timeless = TIME not in walk(self._roots) and not any(
            event.times for event in events
        )
        self._frequencies: dict[Expr, Expr] = {}
        for node in filter(timed.__contains__, walk(self._roots)):
            if (turns := phase(node)) and is_affine(turns, [TIME]):
                [slope] = derivative([turns], {TIME: ONE})
                if slope not in dependents([slope], variables):
                    self._frequencies[node] = slope
        self._order = walk(self._roots, stop=self._frequencies)
        passing = set(time_terms(self._roots, states)) - dependents(self._roots, self._frequencies)
        users = (n for n in self._order if n not in passing and n not in self._frequencies)
        outer = dict.fromkeys([*self._roots, *(arg for node in users for arg in node.args)])
        self.transients = {term: _later_bounds(term) for term in outer if term in passing}

    def calm_of(self, term: Expr, known: Known, t_start: Any) -> Any:
        first, last = (evaluate([term], {**known, TIME: t})[0] for t in (t_start, _FOREVER))
        allowed = _CALM * np.fmax(*(np.where(np.isfinite(x), abs(x), 0) for x in (first, last)))

        def is_calm(since: Any) -> Any:
            low, high = evaluate(self.transients[term], {**known, _SINCE: since})
            return high - low <= allowed

        below, above = np.array(-_OCTAVES), np.array(_OCTAVES)
        for _ in range(_HALVINGS):
            middle = 0.5 * (below + above)
            holds = is_calm(t_start + 2.0**middle)
            below, above = np.where(holds, below, middle), np.where(holds, middle, above)
        # A term that only grows is within any share of its last value, in the end.
        wait = np.where((above < _OCTAVES) & np.isfinite(last), 2.0**above, np.inf)
        return t_start + np.where(is_calm(t_start), 0, wait)

    def _reach(self, known: Known, changing: Iterable[Expr]) -> Callable[[Expr], Any]:
        """A test of whether a term has an effect: a factor that is zero takes that away.

        Factors that depend on t, but not on what is `changing`, count with their last value.
        """
        varying = dependents(self._roots, [*self._states, *changing])
        fixed = [node for node in self._order if node not in varying and node.op != "table"]
        values = dict(zip(fixed, evaluate(fixed, {**known, TIME: _FOREVER}), strict=True))
        zero: dict[Expr, Any] = {}
        for node in self._order:
            if node in values:
                zero[node] = np.equal(values[node], 0)
            elif node.op in ("mul", "and", "div", "neg"):
                factors = node.args[:1] if node.op == "div" else node.args
                zero[node] = np.logical_or(*(zero[x] for x in (factors[0], factors[-1])))
            else:
                zero[node] = np.False_
                if node.op == "where" and node not in self._frequencies:
                    zero[node] = zero[node.args[1]] & zero[node.args[2]]

        def reaches(term: Expr) -> Any:
            found: dict[Expr, Any] = {}
            for node in self._order:
                parts = [found.get(arg, np.False_) for arg in node.args]
                if node.op == "where" and node.args[0] in values:
                    parts = [np.where(zero[node.args[0]], parts[2], parts[1])]
                is_reached = np.bool_(node is term)
                for part in parts:
                    is_reached = is_reached | part
                found[node] = is_reached & ~zero[node]
            return np.any(np.broadcast_arrays(*(found[root] for root in self._roots)), axis=0)

        return reaches

    def _changes_a_state(self, event: Event, known: Known) -> Any:
        changes: Any = np.False_
        for size in (-1e6, 1e-100, 0.7, 1e6):
            at = {x: size * (1 + 0.1 * i) for i, x in enumerate([*self._states, TIME])}
            new = evaluate(event.set.values(), {**known, **at})
            old = (at[x] for name in event.set for x in self._states if x.name == name)
            for a, b in zip(new, old, strict=True):
                changes = changes | np.not_equal(a, b)
        return changes

    def _repeats_halfway(self, known: Known, since: Any, period: Any) -> Any:
        """As sin(t)^2 and abs(sin(t)) do. Samples could miss a pulse, so none may have a jump."""
        terms = time_terms(self._roots, self._states)
        if any(node.op in JUMPS for node in dependents(terms, self._frequencies)):
            return False
        outer = [*self._roots, *(x for n in walk(self._roots) if n not in terms for x in n.args)]
        outer, same = [node for node in dict.fromkeys(outer) if node in terms], np.True_
        for x in _PHASES:
            now, later = (
                evaluate(outer, {**known, TIME: since + (x + k) * period}) for k in (0, 0.5)
            )
            for a, b in zip(now, later, strict=True):
                same = same & (abs(a - b) <= 1e-7 * abs(a))
        return same

    def __call__(self, known: Known, t_start: Any) -> Timing:
        """`known` has the parameters."""
        calm, reaches = t_start, self._reach(known, [TIME])
        for term in self.transients:
            calm = np.maximum(
                calm, np.where(reaches(term), self.calm_of(term, known, t_start), calm)
            )
        reaches = self._reach(known, self._frequencies)
        slopes = zip(self._frequencies, evaluate(self._frequencies.values(), known), strict=True)
        frequencies = [np.where(reaches(node), abs(slope), 0) for node, slope in slopes]
        has_doses: Any = False
        for event in self._events:
            times = [
                *event.at,
                *(event.periodic[k] for k in ("start", "end") if k in event.periodic),
            ]
            for time in evaluate(times, known):
                calm = np.maximum(calm, time + 1e-3 * abs(time - t_start))
            if event.periodic and "end" not in event.periodic:
                counts = self._changes_a_state(event, known)
                has_doses = has_doses | counts
                frequencies.append(
                    np.where(counts, 1 / evaluate([event.periodic["every"]], known)[0], 0)
                )
        if not frequencies:
            return Timing(calm, 0.0, 0.0, 0.0)
        table = np.array(np.broadcast_arrays(*frequencies))
        period, highest = common_period(table), table.max(axis=0)
        halves = self._repeats_halfway(known, calm, period) & ~np.asarray(has_doses, dtype=bool)
        period = np.where(highest > 0, np.where(halves, 0.5, 1) * period, 0)
        return Timing(calm, period, np.where(highest > 0, 1 / highest, 0), _longest_beat(table))
