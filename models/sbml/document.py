"""Opening an SBML file, and refusing what it has that cannot be run."""

import re
import warnings
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from ..errors import InputError
from ..input_limits import MAX_SBML_BYTES, MAX_SBML_DEPTH, MAX_SBML_TERMS
from ..language.names import shorten
from ..reading.text import read_text
from .archives import unpacked

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([-\w.]+)""")
_HARMLESS_PACKAGES = ("layout", "render", "groups", "fbc", "comp", "l3v2extendedmath")
# Faults that cannot change a number: of notes, annotations, SBO terms and metaids.
_HARMLESS_ERRORS = (
    range(10401, 10405),
    range(10701, 10806),
    range(10307, 10310),
    range(99401, 99409),
)


# Likewise those of a drawing, an empty list, and lists that are out of their order.
_READ_ALL_THE_SAME = re.compile(
    r"^(layout|render)|[pP]ackage '?(layout|render)|(cannot|must not) be empty|Incorrect ordering"
)


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise InputError("reading SBML needs libsbml: pip install 'odesweep[sbml]'") from None
    return libsbml


def refuse(element: Any, feature: str) -> NoReturn:
    raise InputError(f"{described(element)}: {feature} not supported")


def described(element: Any) -> str:
    names = (getattr(element, getter, str)() for getter in ("getVariable", "getSymbol", "getId"))
    name = next(filter(None, names), "")
    return f"<{element.getElementName()}> {name}".strip() + f" (line {element.getLine()})"


def read_document(path: Path) -> Any:
    """The library sees only checked text, so it has no other file or address to open."""
    libsbml = library()
    file = unpacked(path)
    text = read_text(file, MAX_SBML_BYTES, "declare its encoding", _declared_encoding(file))
    text = _DECLARATION.sub(lambda m: "\n" * m[0].count("\n"), text, count=1)
    try:
        _check_xml(text)
        document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
        _check_packages(document)
        _check_errors(document)
        if document.getModel() is None:
            raise InputError("it holds no <model>")
        _flatten(document)
        _check_features(document.getModel())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return document


def _declared_encoding(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            found = _ENCODING.match(file.read(200))
    except (OSError, ValueError):  # `read_text` says why
        return None
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None


def _check_xml(text: str) -> None:
    """The library recurses through elements, and through a sum as through a chain of pairs."""
    parser = expat.ParserCreate()
    children, chains = list[int](), list[int]()  # of each open element; its longest chain so far

    def check_chain(length: int) -> None:
        if length > MAX_SBML_TERMS:
            raise InputError(
                f"line {parser.CurrentLineNumber}: a formula has more terms than the limit of "
                f"{MAX_SBML_TERMS:,}"
            )

    def enter(name: str, attributes: dict[str, str]) -> None:
        if not children and name.rpartition(":")[2] != "sbml":
            raise InputError(f"this is not SBML: it begins with <{shorten(name)}>, not <sbml>")
        if len(children) >= MAX_SBML_DEPTH:
            raise InputError(f"elements are nested deeper than the limit of {MAX_SBML_DEPTH}")
        check_chain(sum(map(attributes.get("formula", "").count, "+-*/^(")))  # of level 1
        children.append(0)
        chains.append(0)

    def leave(name: str) -> None:
        count, length = children.pop(), chains.pop()
        if name.rpartition(":")[2] in ("apply", "piecewise"):
            check_chain(length := length + count - 1)
        if children:
            children[-1] += 1
            chains[-1] = max(chains[-1], length)

    def doctype(*_: Any) -> None:
        raise InputError("this is not SBML: it has a <!DOCTYPE>, which could name other files")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        kind = "the XML is broken" if "<sbml" in text else "this is not SBML"
        raise InputError(f"{kind}: {error}") from None


def _check_packages(document: Any) -> None:
    namespaces = document.getNamespaces()
    for uri in (namespaces.getURI(i) for i in range(namespaces.getLength())):
        found = re.fullmatch(
            r"https?://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+", uri
        )
        if found and found[1] not in _HARMLESS_PACKAGES and document.getPackageRequired(uri):
            raise InputError(f"<sbml>: the package {found[1]} is not supported")
    comp = document.getPlugin("comp")
    for external in comp.getListOfExternalModelDefinitions() if comp else ():
        refuse(external, "models in other files are")


def _check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = any(error.getErrorId() in codes for codes in _HARMLESS_ERRORS)
        if (error.isError() or error.isFatal()) and not harmless:
            if _READ_ALL_THE_SAME.search(f"{error.getPackage()} {error.getMessage()}"):
                continue
            detail = shorten(" ".join(error.getMessage().strip().split("\n")[-1].split()), 200)
            raise InputError(f"line {error.getLine()}: {error.getShortMessage()}: {detail}")


def _flatten(document: Any) -> None:
    parts = document.getModel().getPlugin("comp")
    if not (parts and parts.getNumSubmodels()):
        return
    options = library().ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    document.getErrorLog().clearLog()
    if document.convert(options) != library().LIBSBML_OPERATION_SUCCESS:
        _check_errors(document)
        raise InputError("its submodels cannot be joined into one")


def _check_features(model: Any) -> None:
    balance, reactions = model.getPlugin("fbc"), list(model.getListOfReactions())
    for objective in balance.getListOfObjectives() if balance else ():
        refuse(objective, "flux balance is")
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            refuse(rule, "algebraic rules are")
    laws = [reaction.getKineticLaw() for reaction in reactions]
    for reaction, law in zip(reactions, laws, strict=True):
        if reaction.getFast():
            refuse(reaction, "fast reactions are")
        if law is not None and law.getFormula().strip() == "FLUX_VALUE":
            refuse(reaction, "flux balance is")
    if reactions and all(law is None for law in laws) and not model.getNumRules():
        refuse(reactions[0], "no reaction has a <kineticLaw>, and flux balance is")
    for event in model.getListOfEvents():
        if event.isSetPriority() and event.getPriority().isSetMath():
            refuse(event, "priorities of events are")
    if constraints := [x for x in model.getListOfConstraints() if x.isSetMath()]:
        more = f" and {len(constraints) - 1} more" * (len(constraints) > 1)
        warnings.warn(
            f"{described(constraints[0])}{more}: constraints are not checked, and a run goes on "
            "where one fails. To end it there, give the solver a `stop` condition",
            stacklevel=1,
        )
