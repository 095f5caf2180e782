"""The model: equations, parameters and initial values."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator, KeysView, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np

from .errors import InputError
from .graph.expression import Expr, walk
from .graph.lookup import Lookup
from .input_limits import MAX_STATES
from .language.entries import (
    Labels,
    add_labels,
    at,
    check_keys,
    constant,
    is_sympy,
    key_name,
    named,
    plain_data,
    read_expression,
    unwrapped,
)
from .language.parser import check_constants, parse
from .tables.arrays import scalar_parameters
from .tables.consistency import check_calls, check_declarations, check_starts, unknown_name
from .tables.data import read_data
from .tables.definitions import inline, resolved, start_name, written_out
from .tables.events import Event, check_events, read_events
from .tables.indices import Indices
from .transforms.system import System

# Each is an argument and an attribute of Model. Files, stores and `replace` go by this list.
MODEL_TABLES = (
    "positive",
    "parameters",
    "initial",
    "define",
    "equations",
    "labels",
    "events",
    "data",
)
Table = Mapping[Any, Any]
_CHANGES_OF_ROLE = (("define", "parameters"), ("equations", "parameters"), ("parameters", "define"))


_NO_PARAMETER = "; a quantity that depends on other names belongs in [define]"


class Model:
    """A system of ordinary differential equations. It cannot be changed; see `replace`.

    Parameters
    ----------
    equations
        State -> its time derivative, as text or as a SymPy expression. `t` is time.
    parameters
        Name -> number or constant expression. A parameter that is always swept can be left out.
        An array A gives the parameters A_0_0, A_0_1 and so on.
    initial
        State -> number or expression of parameters.
    define
        Name -> sub-expression, for use in the other tables and in observables.
    positive
        States that stay above zero. They are integrated as logarithms.
    labels
        Name -> {"units": ..., "long_name": ...}.
    indices
        Sizes and ranges for a model of any size, such as {"n": 3, "i": "1..n"}. An entry called
        "x{i}" is then repeated for each i, and "sum{i}(x{i})" is written out.
    events
        Name -> {"when": condition, "set": {state: new value}}. In place of "when", "at" lists
        times, and "every" gives a period, with an optional "start" and "end".
    data
        Name -> {"x": [...], "y": [...]}, or a CSV "file" with the names of those columns; and an
        optional "interpolation" and "period". Expressions look it up as name(t).

    Examples
    --------
    >>> print(odesweep.Model({"x": "-k*x"}, parameters={"k": 2}, initial={"x": 1}))
    dx/dt = -k*x
    start: x = 1
    parameters: k = 2
    """

    states: tuple[str, ...]
    positive: tuple[str, ...]
    parameters: Mapping[str, float]
    equations: Mapping[str, str | float]
    initial: Mapping[str, str | float]
    define: Mapping[str, str | float]
    labels: Mapping[str, Mapping[str, str]]
    events: Mapping[str, Mapping[str, Any]]
    data: Mapping[str, Mapping[str, Any]]
    rates: Mapping[str, Expr]  # the equations, parsed, with the definitions written out
    starts: Mapping[str, Expr]  # the initial values, likewise
    _events: tuple[Event, ...]  # likewise
    _definitions: Mapping[str, Expr]
    _lookups: Mapping[str, Lookup]
    _parsed: Mapping[str, Expr]  # place -> expression as written
    # With indices: their table, and the tables as given and then replaced, to write out anew.
    _indices: Mapping[str, Any] = MappingProxyType({})
    _history: tuple[Mapping[str, Any], ...] = ()

    def __init__(
        self,
        equations: Table | Sequence[Any],
        parameters: Table | None = None,
        initial: Table | None = None,
        define: Table | None = None,
        positive: Iterable[Any] | None = None,
        labels: Table | None = None,
        indices: Table | None = None,
        events: Table | None = None,
        data: Table | None = None,
    ) -> None:
        if indices is not None:
            given = (positive, parameters, initial, define, equations, labels, events, data)
            repeat = Indices(indices)
            unwritten = _copied(dict(zip(MODEL_TABLES, given, strict=True)))
            tables = repeat.expand(unwritten)
            vars(self).update(_indices=named(indices, "[indices]"), _history=(unwritten,))
            repeat.refuse_unused(indices)
            positive, parameters, initial, define, equations, labels, events, data = tables.values()
        found: Labels = {}
        parsed: dict[str, Expr] = {}

        data, lookups = read_data(data)

        def read_one(place: str, entry: Any, name: str = "") -> tuple[str | float, Expr]:
            with at(place):
                kept, root = read_expression(unwrapped(name, entry, found) if name else entry)
                parsed[place] = resolved(root, lookups, equations)
            return kept, parsed[place]

        def read(table: str, entries: dict[str, Any]) -> dict[str, str | float]:
            return {k: read_one(f"[{table}] {k}", entry, k)[0] for k, entry in entries.items()}

        if isinstance(equations, list | tuple) and all(map(is_sympy, equations)):
            from .language.sympy_input import equation_table

            equations = equation_table(equations)
        equations = named(equations, "[equations]")
        if not equations:
            raise InputError('[equations]: there are none; give one per state, as in x = "-k*x"')
        if len(equations) > MAX_STATES:
            raise InputError(f"[equations]: more states than the limit of {MAX_STATES:,}")
        values = {}
        for name, entry in scalar_parameters(parameters).items():
            with at(f"[parameters] {name}"):
                values[name] = constant(unwrapped(name, entry, found), _NO_PARAMETER)
        define = read("define", named(define, "[define]"))
        equations = read("equations", equations)
        initial = read("initial", named(initial, "[initial]"))
        events, resets = read_events(events, equations, read_one)
        add_labels(found, labels)
        logarithmic = _positive_names(positive)
        check_declarations(equations, values, initial, define, logarithmic)
        check_calls(parsed, equations, {*values, *define}, lookups)

        definitions = {name: parsed[f"[define] {name}"] for name in define}
        definitions |= {start_name(x): parsed[f"[initial] {x}"] for x in equations}
        definitions = written_out(definitions)
        rates = {name: inline(parsed[f"[equations] {name}"], definitions) for name in equations}
        starts = {name: inline(parsed[f"[initial] {name}"], definitions) for name in equations}
        if define:
            with at("[define]"):
                check_constants([*rates.values(), *starts.values(), *definitions.values()])
        check_starts(starts, logarithmic)
        resets = [event.rewritten(lambda root: inline(root, definitions)) for event in resets]
        check_events(resets, equations, {*equations, *values, *define})
        vars(self).update(
            states=tuple(equations),
            positive=tuple(name for name in equations if name in logarithmic),
            parameters=MappingProxyType(values),
            equations=MappingProxyType(equations),
            initial=MappingProxyType({name: initial[name] for name in equations}),
            define=MappingProxyType(define),
            labels=MappingProxyType({k: MappingProxyType(v) for k, v in found.items()}),
            events=MappingProxyType(events),
            data=MappingProxyType(data),
            rates=MappingProxyType(rates),
            starts=MappingProxyType(starts),
            _events=tuple(resets),
            _definitions=definitions,
            _lookups=lookups,
            _parsed=parsed,
        )

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Model:
        """Build a model from plain tables: the inverse of `to_dict`.

        Parameters
        ----------
        tables
            The model's tables of a sweep file, by name.

        Returns
        -------
        Model

        Examples
        --------
        >>> odesweep.Model.from_dict({"equations": {"x": "-x"}, "initial": {"x": 1}}).states
        ('x',)
        """
        check_keys(tables, (*MODEL_TABLES, "indices"))
        return cls(**{"equations": {}, **tables})

    @classmethod
    def from_catalogue(cls, name: str, **sizes: int) -> Model:
        """Load a model that comes with odesweep.

        Parameters
        ----------
        name
            Such as "lorenz". The gallery lists them.
        **sizes
            For a model of any size, such as n=5.

        Returns
        -------
        Model

        Examples
        --------
        >>> odesweep.Model.from_catalogue("lorenz").states
        ('x', 'y', 'z')
        """
        from .catalogue import model_tables

        tables = model_tables(name)
        if sizes:
            tables["indices"] = tables.get("indices", {}) | sizes
        return cls.from_dict(tables)

    @classmethod
    def from_sbml(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model from an SBML file. This needs the extra `sbml`.

        Parameters
        ----------
        path
            The file. The model does not need it afterwards.

        Returns
        -------
        Model
            Each id keeps its name and its meaning, so a species is a concentration unless it
            has only substance units. The local parameter k of reaction R1 is `R1_k`.

        Examples
        --------
        >>> import pathlib
        >>> _ = pathlib.Path("clock.xml").write_text('''
        ... <sbml xmlns="http://www.sbml.org/sbml/level2" level="2" version="1"><model>
        ... <listOfParameters><parameter id="x" value="0" constant="false"/></listOfParameters>
        ... <listOfRules><rateRule variable="x">
        ... <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
        ... </rateRule></listOfRules></model></sbml>''')
        >>> odesweep.Model.from_sbml("clock.xml").states
        ('x',)
        """
        from .sbml.tables import read_sbml

        _, tables = read_sbml(Path(path).expanduser())
        with at(os.fspath(path)):
            return cls.from_dict(tables)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        initial: Any,
        parameters: Any = None,
        *,
        states: Sequence[str] | None = None,
        positive: Iterable[Any] | None = None,
        labels: Table | None = None,
        tfirst: bool | None = None,
        events: Table | None = None,
    ) -> Model:
        """Trace a right-hand side that was written for SciPy's `solve_ivp` or `odeint`.

        The result is checked against the function at a few points, and no longer needs it.

        Parameters
        ----------
        function
            f(t, y, ...) or f(y, t, ...), returning the derivatives.
        initial
            State -> initial value, in the order of y; or just the values.
        parameters
            Name -> value, for the function's further arguments, or for numbers that it takes from
            an enclosing scope; or the tuple that SciPy takes as `args`. Arguments with a number
            for their default are added.
        states
            The names of the states, if `initial` has none. By default y0, y1 and so on.
        positive, labels, events
            As for `Model`.
        tfirst
            Whether time is the first argument. By default the function itself tells.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = odesweep.Model.from_function(lambda t, y, k: [-k * y[0]], {"x": 1}, {"k": 2})
        >>> model.equations["x"]
        '-k*x'
        """
        from .tracing.trace import trace

        tables, check = trace(function, initial, parameters, states, tfirst)
        model = Model(**tables, positive=positive, labels=labels, events=events)
        model._check_names(swept=())
        check(System(model.rates, model.starts, frozenset(model.positive)), model.parameters)
        return model

    def to_dict(self) -> dict[str, Any]:
        """Write the model as plain text and numbers.

        Returns
        -------
        dict
            Its tables of a sweep file, without the empty ones.

        Examples
        --------
        >>> odesweep.Model({"x": "-x"}, initial={"x": 1}).to_dict()
        {'initial': {'x': 1.0}, 'equations': {'x': '-x'}}
        """
        return {key: plain_data(getattr(self, key)) for key in MODEL_TABLES if getattr(self, key)}

    def replace(self, **tables: Any) -> Model:
        """Copy the model with some entries changed or added.

        A parameter that is given a definition or an equation stops being a parameter, and a
        definition that is given in `parameters` becomes one.

        Parameters
        ----------
        **tables
            Entries for any of the model's tables. `positive` is replaced whole, and so is each
            event and each table of data. They can use the model's indices, and `indices` adds to
            those or changes a size.

        Returns
        -------
        Model

        Examples
        --------
        >>> lorenz = odesweep.Model.from_catalogue("lorenz")
        >>> lorenz.replace(parameters={"rho": 10}).parameters["rho"]
        10.0
        """
        check_keys(tables, (*MODEL_TABLES, "indices"))
        own = named(tables.pop("indices", None), "[indices]")
        if not (own or self._indices):
            return self._with(tables)
        indices, history = {**self._indices, **own}, (*self._history, _copied(tables))
        repeat = Indices(indices)
        if any(self._indices.get(name, value) != value for name, value in own.items()):
            model, changes = Model.from_dict(repeat.expand(history[0])), history[1:]
        else:
            model, changes = self, history[-1:]
        for change in changes:
            model = model._with(repeat.expand(change))
        repeat.refuse_unused(own, but=self._indices)
        first = () if self._history else (self.to_dict(),)
        vars(model).update(_indices=indices, _history=(*first, *history))
        return model

    def _with(self, tables: dict[str, Any]) -> Model:
        merged = self.to_dict()
        if "parameters" in tables:
            tables["parameters"] = scalar_parameters(tables["parameters"])
        for new, old in _CHANGES_OF_ROLE:
            for name in named(tables.get(new), f"[{new}]"):
                merged.get(old, {}).pop(name, None)
        for key, table in tables.items():
            whole = key == "positive"
            merged[key] = table if whole else merged.get(key, {}) | named(table, f"[{key}]")
        # Labels written beside a value are newer than those that this model has.
        for key in ("parameters", "initial", "define", "equations"):
            for name, entry in merged.get(key, {}).items():
                if isinstance(entry, Mapping) and name in merged.get("labels", {}):
                    old = merged["labels"][name]
                    merged["labels"][name] = {k: v for k, v in old.items() if k not in entry}
        return Model.from_dict(merged)

    def expand(self, expression: str | float | Expr) -> Expr:
        """Parse an expression and write out the definitions in it. Names are not checked.

        Parameters
        ----------
        expression
            Text or a number.

        Returns
        -------
        Expr
            A node of the expression graph, which is internal to odesweep.

        Examples
        --------
        >>> odesweep.Model({"x": "-r"}, initial={"x": 1}, define={"r": "k*x"}).expand("2*r")
        <mul of k, x>
        """
        root = expression if isinstance(expression, Expr) else parse(expression)
        return inline(self._resolved(root), self._definitions)

    def _resolved(self, root: Expr) -> Expr:
        return resolved(root, self._lookups, self.equations)

    @property
    def _roots(self) -> list[Expr]:
        """Every expression that shapes a run."""
        of_events = (root for event in self._events for root in event.roots)
        return [*self.rates.values(), *self.starts.values(), *of_events]

    def _check_names(self, swept: Collection[str]) -> None:
        """Refuse a name that neither the model nor the sweep gives a value."""
        known = {*self.states, *self.parameters, *self._definitions, *swept, "t"}
        for place, root in self._parsed.items():
            for node in walk([root]):
                if node.op == "symbol" and node.name not in known:
                    raise InputError(f"{place}: {self._unknown(node.name, known)}")

    def _unknown(self, name: str, known: Collection[str]) -> str:
        if name in self.data:
            return f"{name} is a table: look it up, as in {name}(t)"
        if name in self.events:
            return f"{name} is an event: only count, first_time and section take one"
        return unknown_name(name, known)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model cannot be changed; replace() returns a changed copy")

    def __reduce__(self) -> tuple[Any, ...]:
        sized = {"_indices": self._indices, "_history": self._history} if self._indices else None
        return Model.from_dict, (self.to_dict(),), sized

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        same_order = self.states == other.states and list(self.events) == list(other.events)
        return same_order and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.equations.items()))

    def __repr__(self) -> str:
        from .display import model_text

        return model_text(vars(self))

    def _repr_latex_(self) -> str | None:
        from .display import model_latex

        return model_latex(vars(self))


def _copied(table: Any) -> Any:
    """The caller may go on to change its own."""
    if isinstance(table, Mapping):
        return {key: _copied(entry) for key, entry in table.items()}
    if isinstance(table, list | np.ndarray):
        return table.copy()
    return list(table) if isinstance(table, Iterator | KeysView) else table


def _positive_names(positive: Any) -> list[str]:
    if isinstance(positive, str):
        positive = [positive]
    if positive is not None and not np.iterable(positive):
        raise InputError('positive: expected a list of states, as in ["x", "y"]')
    return [key_name(name, "positive:") for name in (() if positive is None else positive)]
