"""An SBML element's name and unit, as a label."""

from typing import Any

from .document import library

_SYMBOLS = {"mole": "mol", "litre": "L", "liter": "L", "second": "s", "metre": "m", "meter": "m"}
_SYMBOLS |= {"gram": "g", "kilogram": "kg", "volt": "V", "ampere": "A", "kelvin": "K", "farad": "F"}
_SYMBOLS |= {"siemens": "S", "joule": "J", "coulomb": "C", "hertz": "Hz", "pascal": "Pa"}
_SYMBOLS |= {"newton": "N", "watt": "W", "ohm": "Ω", "dimensionless": ""}
_PREFIXES = {1e3: "k", 1: "", 1e-2: "c", 1e-3: "m", 1e-6: "µ", 1e-9: "n", 1e-12: "p", 1e-15: "f"}
_TIMES = {60: "min", 3600: "h", 86400: "d", 604800: "week"}
# What levels 1 and 2 mean by these, unless the model says otherwise.
_BUILT_IN = {"substance": "mole", "volume": "litre", "time": "second", "length": "metre"}

Powers = dict[str, float]


class Units:
    """The units of a model's quantities. They are shown, and never converted."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def _powers(self, name: str) -> Powers | None:
        definition = self._model.getUnitDefinition(name) if name else None
        if definition is None:
            if name == "area":
                return {"m": 2}
            kind = _BUILT_IN.get(name, name)
            known = library().UnitKind_forName(kind) != library().UNIT_KIND_INVALID
            return {_SYMBOLS.get(kind, kind): 1} if known else None
        powers: Powers = {}
        for unit in definition.getListOfUnits():
            word = _word(unit)
            powers[word] = powers.get(word, 0) + unit.getExponentAsDouble()
        return powers

    def _default(self, quantity: str) -> str:
        if self._model.getLevel() < 3:
            return quantity
        return str(getattr(self._model, f"get{quantity.title()}Units")())

    def _of_compartment(self, compartment: Any) -> Powers | None:
        kinds = {1.0: "length", 2.0: "area", 3.0: "volume"}
        kind = kinds.get(compartment.getSpatialDimensionsAsDouble())
        return self._powers(compartment.getUnits() or (self._default(kind) if kind else ""))

    def time(self) -> dict[str, str]:
        return _label("", self._powers(self._default("time")))

    def label(self, element: Any, is_concentration: bool = False) -> dict[str, str]:
        kind, name = element.getElementName(), element.getName()
        powers = self._powers(element.getUnits()) if hasattr(element, "getUnits") else None
        if kind == "compartment":
            powers = self._of_compartment(element)
        elif kind in ("species", "specie"):
            powers = self._powers(element.getSubstanceUnits() or self._default("substance"))
            if is_concentration:
                compartment = self._model.getCompartment(element.getCompartment())
                size = self._powers(element.getSpatialSizeUnits()) or self._of_compartment(
                    compartment
                )
                powers = (
                    powers and size and powers | {k: powers.get(k, 0) - v for k, v in size.items()}
                )
        return _label(name if name != element.getId() else "", powers)


def _word(unit: Any) -> str:
    kind = library().UnitKind_toString(unit.getKind())
    word = _SYMBOLS.get(kind, kind)
    factor = float(f"{unit.getMultiplier() * 10.0 ** max(min(unit.getScale(), 300), -300):.6g}")
    if kind == "second" and factor in _TIMES:
        return _TIMES[int(factor)]
    if factor == 1 or (factor in _PREFIXES and word and kind in _SYMBOLS and kind != "kilogram"):
        return _PREFIXES[factor] + word
    return f"({factor:g} {word}".strip() + ")"


def _label(name: str, powers: Powers | None) -> dict[str, str]:
    above, below = (
        [
            k + f"^{abs(v):g}" * (abs(v) != 1)
            for k, v in (powers or {}).items()
            if k and v * sign > 0
        ]
        for sign in (1, -1)
    )
    units = "/".join([" ".join(above) or "1", *below]) if above or below else ""
    return {key: text for key, text in {"units": units, "long_name": name}.items() if text.strip()}
