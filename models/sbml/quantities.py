"""What an SBML model says about each of its quantities, before it is known which ones change."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..graph.algebra import minus, plus, times
from ..graph.expression import ONE, ZERO, Expr, number, symbol
from ..language.names import (
    KEYWORDS,
    RESERVED_FUNCTIONS,
    SELECTION_OPTIONS,
    STORED_NAMES,
    free_name,
)
from .document import described
from .mathml import Mathematics
from .stoichiometry import netted
from .units import Units

_RESERVED = KEYWORDS | RESERVED_FUNCTIONS | STORED_NAMES | SELECTION_OPTIONS


@dataclass
class Quantity:
    """A compartment, a species, a parameter, a stoichiometry or the rate of a reaction."""

    label: dict[str, str] = field(default_factory=dict)
    start: Expr | None = None  # in terms of the values at time 0
    formula: Expr | None = None  # that holds at all times
    rate: Expr | None = None  # by a rule
    flux: Expr | None = None  # of its amount, by reactions
    size: str | None = None  # the compartment, if it is a concentration


class Quantities(dict[str, Quantity]):
    """All of them, by their names in odesweep."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self._model, self.units = model, Units(model)
        elements = list(self._elements())
        self._taken = {*_RESERVED, *(element.getId() for element in elements)}
        self.names: dict[str, str] = {}  # by id
        for element in elements:
            self._name(element)
        self.math = Mathematics(model, self.names)
        self._given = {r.getVariable() for r in model.getListOfRules() if r.isAssignment()}
        self._given |= {a.getSymbol() for a in model.getListOfInitialAssignments() if a.isSetMath()}
        for element in elements:
            self[self.names[element.getId()]] = self._declared(element)
        for reaction in model.getListOfReactions():
            self._add_reaction(reaction)
        self._add_rules()

    def _elements(self) -> Iterator[Any]:
        model = self._model
        yield from (*model.getListOfCompartments(), *model.getListOfSpecies())
        yield from model.getListOfParameters()
        for reaction in model.getListOfReactions():
            yield reaction
            references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            yield from (each for each in references if each.isSetId() and model.getLevel() > 2)

    def _name(self, element: Any) -> None:
        id_ = element.getId()
        if not id_ or id_ in self.names:
            raise InputError(f"{described(element)}: its id is missing, or used twice")
        self.names[id_] = self.new_name(id_) if id_ in _RESERVED or id_[:2] == "__" else id_

    def new_name(self, wanted: str) -> str:
        """zarr keeps the names that start with two underscores for itself."""
        name = free_name("x" * wanted.startswith("__") + wanted, self._taken)
        self._taken.add(name)
        return name

    def add_state(self, wanted: str) -> Expr:
        """A further one, which starts at 0 and which only events change."""
        self[name := self.new_name(wanted)] = Quantity(start=ZERO)
        return symbol(name)

    def name_of(self, id_: str, user: Any) -> str:
        if id_ not in self.names:
            raise InputError(f"{described(user)}: nothing in the model has the id {id_}")
        return self.names[id_]

    def _assumed(self, element: Any, what: str, value: Expr) -> Expr:
        if element.getId() not in self._given:
            warnings.warn(
                f"{described(element)} has no {what}; {value.value:g} is taken", stacklevel=1
            )
        return value

    def _is_a_point(self, compartment: Any) -> bool:
        """What is in a compartment without an extent has no concentration."""
        has_size = compartment.isSetSize() or compartment.getId() in self._given
        return compartment.getSpatialDimensionsAsDouble() == 0 and not has_size

    def _declared(self, element: Any) -> Quantity:
        kind, start = element.getElementName(), None
        if kind in ("species", "specie"):
            return self._species(element)
        if kind == "compartment" and not self._is_a_point(element):
            is_set = element.isSetSize() or element.getLevel() == 1
            start = number(element.getSize()) if is_set else self._assumed(element, "size", ONE)
        elif kind == "parameter" and element.isSetValue():
            start = number(element.getValue())
        elif kind == "speciesReference":
            start = self._stoichiometry(element)
        return Quantity(self.units.label(element), start)

    def _species(self, species: Any) -> Quantity:
        size = self.name_of(species.getCompartment(), species)
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"{described(species)}: {size} is not a compartment")
        is_amount = species.getHasOnlySubstanceUnits() or self._is_a_point(compartment)
        if species.isSetInitialConcentration():
            start = number(species.getInitialConcentration())
            start = times(start, symbol(size)) if is_amount else start
        elif species.isSetInitialAmount():
            start = number(species.getInitialAmount())
            start = start if is_amount or start is ZERO else start / symbol(size)
        else:
            start = self._assumed(species, "initial value", ZERO)
        return Quantity(
            self.units.label(species, not is_amount), start, size=None if is_amount else size
        )

    def _stoichiometry(self, reference: Any) -> Expr:
        if reference.isSetStoichiometryMath():
            return self.math(reference.getStoichiometryMath())
        if math.isnan(reference.getStoichiometry()):
            return self._assumed(reference, "stoichiometry", ONE)
        return number(reference.getStoichiometry() / reference.getDenominator())

    def _add_reaction(self, reaction: Any) -> None:
        name, law, local = self.names[reaction.getId()], reaction.getKineticLaw(), {}
        if law is None or not law.isSetMath():
            self[name].formula = self._assumed(reaction, "kinetic law", ZERO)
            return
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            own = local[parameter.getId()] = self.new_name(
                f"{reaction.getId()}_{parameter.getId()}"
            )
            start = number(parameter.getValue()) if parameter.isSetValue() else None
            self[own] = Quantity(self.units.label(parameter), start)
        self[name].formula = self.math(law, local)
        for add, references in [
            (minus, reaction.getListOfReactants()),
            (plus, reaction.getListOfProducts()),
        ]:
            for reference in references:
                self._add_flux(reference, symbol(name), add)

    def _add_flux(self, reference: Any, rate: Expr, add: Any) -> None:
        species = self._model.getSpecies(reference.getSpecies())
        if species is None:
            raise InputError(
                f"{described(reference)}: there is no species {reference.getSpecies()}"
            )
        if species.getBoundaryCondition() or species.getConstant():
            return
        is_named = reference.isSetId() and self._model.getLevel() > 2
        count = (
            symbol(self.names[reference.getId()]) if is_named else self._stoichiometry(reference)
        )
        if factor := species.getConversionFactor() or self._model.getConversionFactor():
            count = times(symbol(self.name_of(factor, species)), count)
        quantity = self[self.names[species.getId()]]
        quantity.flux = netted(add(quantity.flux or ZERO, times(count, rate)))

    def _add_rules(self) -> None:
        for each in (a for a in self._model.getListOfInitialAssignments() if a.isSetMath()):
            self[self.name_of(each.getSymbol(), each)].start = self.math(each)
        for rule in (rule for rule in self._model.getListOfRules() if rule.isSetMath()):
            quantity = self[self.name_of(rule.getVariable(), rule)]
            if quantity.formula or quantity.rate or quantity.flux:
                raise InputError(f"{described(rule)}: a reaction or another rule changes it too")
            setattr(quantity, "rate" if rule.isRate() else "formula", self.math(rule))
