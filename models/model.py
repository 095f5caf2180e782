"""The model: equations, parameters and initial values."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

from .graph.expression import Expr
from .language.entries import (
    at,
    check_keys,
    named,
    plain_data,
)
from .language.parser import parse
from .parsed import ParsedModel, parse_model
from .tables.changes import changed, copied
from .tables.definitions import inline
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
    _parsed: ParsedModel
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
        given = (positive, parameters, initial, define, equations, labels, events, data)
        tables = dict(zip(MODEL_TABLES, given, strict=True))
        if indices is not None:
            repeat, unwritten = Indices(indices), copied(tables)
            tables = repeat.expand(unwritten)
            vars(self).update(_indices=named(indices, "[indices]"), _history=(unwritten,))
            repeat.refuse_unused(indices)
        tables, form = parse_model(**tables)
        vars(self).update(
            tables, states=tuple(form.rates), rates=form.rates, starts=form.starts, _parsed=form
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
            The file, which may be compressed, or a COMBINE archive. The model does not need it
            afterwards.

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

        The result is checked against the function, on both sides of each comparison in it, and no
        longer needs it. A function whose value depends on random numbers or on its earlier calls
        is refused.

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
        model._parsed.check_names(swept=())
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
        indices, history = {**self._indices, **own}, (*self._history, copied(tables))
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
        return Model.from_dict(changed(self.to_dict(), tables))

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
        return inline(self._parsed.resolved(root), self._parsed.definitions)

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


def parsed(model: Model) -> ParsedModel:
    """The model's expressions. They are no attribute, as that would make them public."""
    return model._parsed


def indices_of(model: Model) -> Mapping[str, Any]:
    """The model's [indices], which `to_dict` has written out."""
    return model._indices
