"""Small SBML files against closed forms."""

import bz2
import gzip
import io
import lzma
import sys
import tomllib
import zipfile

import libsbml
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.sweepfile import load


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def species(name, start='initialConcentration="2"', amount=False, boundary=False, extra=""):
    return (
        f'<species id="{name}" compartment="V" {start} hasOnlySubstanceUnits="{amount:d}" '
        f'boundaryCondition="{boundary:d}" constant="false" {extra}/>'
    )


def parameter(name, value, extra=""):
    return f'<parameter id="{name}" value="{value}" constant="false" {extra}/>'


def reaction(name, law, takes="", gives="", local="", fast=False):
    def side(tag, entry):
        count, _, name = entry.rpartition(" ")
        reference = f'species="{name}" stoichiometry="{count or 1}" constant="true"'
        return f"<listOf{tag}><speciesReference {reference}/></listOf{tag}>" * bool(entry)

    local = f"<listOfLocalParameters>{local}</listOfLocalParameters>" * bool(local)
    return (
        f'<reaction id="{name}" reversible="false" fast="{fast:d}">{side("Reactants", takes)}'
        f"{side('Products', gives)}<kineticLaw>{math(law)}{local}</kineticLaw></reaction>"
    )


def rule(kind, name, formula):
    return f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def event(name, trigger, extra="", initially=True, persistent=True, **values):
    assignments = (
        f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in values.items()
    )
    return (
        f'<event id="{name}" useValuesFromTriggerTime="true"><trigger initialValue="{initially:d}" '
        f'persistent="{persistent:d}">{math(trigger)}</trigger>{extra}'
        f"<listOfEventAssignments>{''.join(assignments)}</listOfEventAssignments></event>"
    )


ORDER = "FunctionDefinitions UnitDefinitions Compartments Species Parameters InitialAssignments"
ORDER += " Rules Constraints Reactions Events"


def document(root="", model="", **lists):
    lists = {
        "Compartments": '<compartment id="V" size="4" units="litre" constant="false"/>'
    } | lists
    body = "\n".join(f"<listOf{k}>{lists[k]}</listOf{k}>" for k in ORDER.split() if k in lists)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<sbml level="3" version="1" '
        f'xmlns="http://www.sbml.org/sbml/level3/version1/core" {root}>\n'
        f'<model id="m" {model}>{body}</model></sbml>'
    )


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "m.xml").write_text(text, encoding)
        return Model.from_sbml(tmp_path / "m.xml")

    return from_text


def ends(model, *names, grid=None, t_end=1):
    observe = {f"end{i}": f"final({name})" for i, name in enumerate(names)}
    ds = odesweep.sweep(model, grid, observe, t_end=t_end, progress=False, method="dop853")
    return np.array([ds[name] for name in observe])


MILLI = '<unit kind="mole" exponent="1" scale="-3" multiplier="1"/>'
DECAY = document(
    model='substanceUnits="mmol" timeUnits="second" name="Decay"',
    UnitDefinitions=f'<unitDefinition id="mmol"><listOfUnits>{MILLI}</listOfUnits>'
    "</unitDefinition>",
    FunctionDefinitions=f'<functionDefinition id="f">{math("lambda(k, s, k*s)")}'
    "</functionDefinition>",
    Species=species("A", 'initialAmount="8"', extra='name="Substrate Å"')
    + species("exp", amount=True, extra='conversionFactor="phase"')
    + species("B", boundary=True),
    Parameters=parameter("phase", 10) + parameter("total", 0) + parameter("k", 99),
    InitialAssignments=f'<initialAssignment symbol="total">{math("A + B")}</initialAssignment>',
    Reactions=reaction("R1", "V*f(k, A)*B/2", "A", "3 exp", '<localParameter id="k" value="0.5"/>'),
)


def test_ids_keep_their_names_meanings_and_labels(read):
    model = read(DECAY)
    assert model.states == ("A", "exp_") and "dA/dt = -R1/V" in repr(model)
    assert model.labels["A"] == {"units": "mmol/L", "long_name": "Substrate Å"}
    model = model.replace(initial={"A": "A0"})
    a, made, total = ends(model, "A", "exp_", "total", grid={"A0": [2, 3], "R1_k": [1]})[..., 0]
    assert_allclose(a, np.array([2, 3]) / np.e, 1e-7)
    assert_allclose([made, total], [8 + 30 * 4 * a * (np.e - 1), [4, 5]], 1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_other_encodings(read, encoding):
    declared = encoding.removesuffix("-sig")
    assert read(DECAY.replace("UTF-8", declared), encoding) == read(DECAY)


def test_level_2_with_a_stoichiometry_that_is_a_formula(read):
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
    <listOfCompartments><compartment id="V" size="2"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="V" initialAmount="0"/></listOfSpecies>
    <listOfReactions><reaction id="R"><listOfProducts><speciesReference species="A">
    <stoichiometryMath>{math("time")}</stoichiometryMath></speciesReference></listOfProducts>
    <kineticLaw>{math("k")}<listOfParameters><parameter id="k" value="3"/></listOfParameters>
    </kineticLaw></reaction></listOfReactions></model></sbml>"""
    assert read(text).equations["A"] == "t*R/V"


@pytest.mark.parametrize(
    "lists",
    [
        {"Rules": rule("rate", "V", "4")},
        {"Rules": rule("assignment", "V", "piecewise(4, time < 0.5, 8)")},
        {"Events": event("divide", "time > 0.5", V="2*V")},
    ],
    ids=["rate", "assignment", "event"],
)
def test_a_changing_compartment_keeps_its_amounts(read, lists):
    model = read(
        document(
            Species=species("A") + species("B", boundary=True),
            Reactions=reaction("R", "3", gives="A"),
            **lists,
        )
    )
    assert_allclose(ends(model, "A", "B"), [11 / 8, 1], 1e-7)


def test_events_at_one_instant_at_the_start_and_on_an_equality(read):
    events = event("left", "time >= 0.5", x="y") + event("right", "time >= 0.5", y="x")
    events += event("first", "x > 0", initially=False, n="n + 1") + event("never", "y > 0", n="9")
    events += event("tick", "time == 2", n="10*n", extra=f"<delay>{math('0')}</delay>")
    events += "".join(
        event(e, "time > 3 && on == 1", persistent=False, on="0", m="m + 1") for e in "ab"
    )
    events += event("late", "time == 1 && time < 1", n="7")
    starts = {"x": 1, "y": 2, "n": 0, "m": 0, "on": 1}
    model = read(
        document(Parameters="".join(map(parameter, starts, starts.values())), Events=events)
    )
    observe = {x: f"value_at({x}, 0, 0.5, 2, 3, 4)" for x in "xynm"}
    ds = odesweep.sweep(model, None, observe, t_end=4, progress=False)
    expected = [[1, 2, 2, 2, 2], [2, 1, 1, 1, 1], [1, 1, 10, 10, 10], [0, 0, 0, 0, 1]]
    assert [ds[x].values.tolist() for x in "xynm"] == expected


def test_a_function_that_is_marked_as_a_derivative_is_one(read):
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols" '
    mark += 'definition="http://en.wikipedia.org/wiki/Derivative"/>'
    function = f"<annotation>{mark}</annotation>{math('lambda(a, NaN)')}"
    text = document(
        FunctionDefinitions=f'<functionDefinition id="slope">{function}</functionDefinition>',
        Parameters=parameter("x", 1) + parameter("y", 0),
        Rules=rule("rate", "x", "-2*x") + rule("assignment", "y", "slope(x)"),
    )
    assert read(text).define["y"] == "-2*x"


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("factorial(x + 2)", 120),
        ("log(2, 8) + log10(1000) + ln(exponentiale)", 7),
        ("root(3, 27) + sqrt(x^2) + ceil(2.5)", 9),
        ("arccot(x) + arcsech(1/x) + csch(x)", np.arctan(1 / 3) + np.arccosh(3) + 1 / np.sinh(3)),
        ("xor(true, x > 1, x < 9) + (1 < x < 2)", 1),
        ("piecewise(1, x < 0)", np.nan),
        ("piecewise(1, x < INF, 0)", 1),
        ("avogadro/1e23", 6.02214179),
    ],
)
def test_mathematics(read, formula, value):
    from odesweep.models.graph.expression import symbol
    from odesweep.models.graph.numeric import evaluate

    model = read(
        document(
            Parameters=parameter("x", 3) + parameter("y", 0), Rules=rule("assignment", "y", formula)
        )
    )
    known = {symbol(name): value for name, value in model.parameters.items()}
    assert_allclose(evaluate([model.expand("y")], known)[0], value, 1e-14)


X = parameter("x", 1)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
OUTSIDE = '<comp:externalModelDefinition comp:id="far" comp:source="other.xml"/>'
MANY = "<ci>x</ci>" * 200_000
REFUSED = {
    "<algebraicRule>.*algebraic": document(
        Parameters=X, Rules=f"<algebraicRule>{math('x - 1')}</algebraicRule>"
    ),
    "<rateRule> x.*delays": document(Parameters=X, Rules=rule("rate", "x", "delay(x, 1)")),
    "<reaction> R.*fast": document(
        Species=species("A"), Reactions=reaction("R", "1", "A", fast=True)
    ),
    "<event> e.*its delay is -1": document(
        Parameters=X, Events=event("e", "x > 1", f"<delay>{math('-1')}</delay>", x="0")
    ),
    "<event> e.*priorities": document(
        Parameters=X, Events=event("e", "x > 1", f"<priority>{math('1')}</priority>", x="0")
    ),
    "<reaction> R.*flux balance": document(
        Species=species("A"), Reactions=reaction("R", "FLUX_VALUE", "A")
    ),
    "package qual": document(COMP.replace("comp", "qual"), Parameters=X),
    "far.*other files": document(COMP).replace(
        "</sbml>",
        f"<comp:listOfExternalModelDefinitions>{OUTSIDE}</comp:listOfExternalModelDefinitions></sbml>",
    ),
    "nothing in the model has the id y": document(Parameters=X, Rules=rule("rate", "x", "y")),
    "line 3": document(Parameters=X + "<surprise/>").replace("\n<listOf", "<listOf"),
    "not SBML.*<html>": "<html></html>",
    "not SBML": "x = 1",
    "XML is broken": DECAY[:400],
    "DOCTYPE": DECAY.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.xml">]><sbml', 1),
    "more terms than the limit of 50,000": document(
        Parameters=X, Rules=rule("rate", "x", "x + 1").replace("<plus/>", "<plus/>" + MANY)
    ),
    "a formula has more terms": document(  # neither sum is too long by itself
        Parameters=X,
        Rules=rule("rate", "x", "2*(x + 1) + 1").replace("<plus/>", "<plus/>" + MANY[:300_000]),
    ),
    "nested deeper": document(Parameters="<a>" * 2000),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_covered_is_refused_by_name(read, message):
    with pytest.raises(InputError, match=f"m.xml: .*{message}"):
        read(REFUSED[message])


def test_submodels_are_joined(read):
    inner = f"<listOfParameters>{X}</listOfParameters>"
    inner += f"<listOfRules>{rule('rate', 'x', '-x')}</listOfRules>"
    text = document(COMP).replace(
        "</model>",
        '<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="part"/>'
        "</comp:listOfSubmodels></model>"
        f'<comp:listOfModelDefinitions><comp:modelDefinition id="part">{inner}'
        "</comp:modelDefinition></comp:listOfModelDefinitions>",
    )
    assert dict(read(text).equations) == {"a__x": "-a__x"}


def test_without_the_library_the_message_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"pip install 'odesweep\[sbml\]'"):
        read(DECAY)


def test_from_the_file_to_a_store_that_does_not_need_it(read, cli, tmp_path):
    model = read(DECAY)
    (tmp_path / "imported.toml").write_text(text := cli("import", "m.xml")[1], "utf-8")
    own = {k: v for k, v in tomllib.loads(text).items() if k not in ("title", "solver", "observe")}
    assert Model.from_dict(own) == model
    assert cli("run", "imported.toml")[0] == 0 and (tmp_path / "imported.png").exists()
    (tmp_path / "s.toml").write_text(
        'model = "m.xml"\nsolver.t_end = 1\ngrid.total = [1]\nobserve.left = "final(A)"\n'
        'observe.share = "left/total"'
    )
    assert cli("init", "s.toml")[0] == 0
    (tmp_path / "m.xml").unlink()
    assert cli("run", "s.zarr", "--no-plot")[0] == 0
    ds = xr.open_zarr("s.zarr")
    assert ds.left.attrs["units"] == "mmol/L" and ds.left.long_name == "final Substrate Å"
    assert_allclose(ds.share, 2 * np.exp(-0.5), 1e-7)


@pytest.mark.parametrize(
    ("takes", "gives", "rate"),
    [
        ("A", "A", "-slow/V"),
        ("A", "3 A", "(-slow + 2*R)/V"),
        ("0.3 A", "0.1 A", "(-slow - 0.2*R)/V"),
    ],
)
def test_a_species_on_both_sides_is_netted(read, takes, gives, rate):
    reactions = reaction("slow", "A", "A") + reaction("R", "1e11*A", takes, gives)
    assert read(document(Species=species("A"), Reactions=reactions)).equations["A"] == rate


def test_a_catalyst_stays_a_state_and_stoichiometries_with_names_are_netted(read):
    text = document(Species=species("A"), Reactions=reaction("R", "A", "A", "A"))
    assert dict(read(text).equations) == {"A": 0}
    for name in "mn":
        text = text.replace(
            "<speciesReference species", f'<speciesReference id="{name}" species', 1
        )
    assert read(text).equations["A"] == "-((m - n)*R)/V"


def test_a_store_from_before_the_netting_is_resumed_but_not_for_another_model(read, tmp_path):
    reactions = reaction("R", "A", "A", "A") + reaction("slow", "A", "A")
    model = read(document(Species=species("A"), Reactions=reactions))
    released = model.replace(equations={"A": "(-R + R - slow)/V"})
    keys = {"observe": {"end": "final(A)"}, "t_end": 0, "store": tmp_path / "old.zarr"}
    stored = odesweep.sweep(released, **keys).attrs["odesweep_sweep"]
    assert odesweep.sweep(model, **keys).attrs["odesweep_sweep"] == stored
    with pytest.raises(InputError, match="different sweep"):
        odesweep.sweep(model.replace(equations={"A": "(R - slow)/V"}), **keys)


def test_a_result_from_before_the_netting_is_reused(read):
    reactions = reaction("R", "A", "A", "A") + reaction("slow", "A", "A")
    model = read(document(Species=species("A"), Reactions=reactions))
    keys = {"observe": {"end": "final(A)"}, "t_end": 0.1}
    old = odesweep.sweep(model.replace(equations={"A": "(-R + R - slow)/V"}), **keys)
    assert odesweep.sweep(model, reuse=old, **keys).odesweep_reused
    with pytest.raises(InputError, match="nothing can be reused"):
        odesweep.sweep(model.replace(equations={"A": "(R - slow)/V"}), reuse=old, **keys)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


OTHER = document(Parameters=X)
MANIFEST = '<omexManifest><content location="./models/the%20one.xml" master="true"/></omexManifest>'
LATIN = DECAY.replace("UTF-8", "iso-8859-1").encode("iso-8859-1")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("m.xml.gz", gzip.compress(LATIN)),
        ("m.xml.bz2", bz2.compress(DECAY.encode())),
        ("m.sbml.xz", lzma.compress(DECAY.encode())),
        ("unpacked.xml.gz", DECAY.encode()),
        ("m.xml.zip", zipped({"m.xml": DECAY, "__MACOSX/._m.xml": "\0", "a.txt": "a <sbml>"})),
        ("m.OMEX", zipped({"a.xml": OTHER, "models/the one.xml": DECAY, "manifest.xml": MANIFEST})),
        ("m.omex", zipped({"manifest.xml": MANIFEST, "../m": DECAY, "s.xml": "<sedML/>"})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_packed_files(read, tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    (tmp_path / "s.toml").write_text(f'model = "{name}"\nsolver.t_end = 1\nobserve.a = "final(A)"')
    assert load(tmp_path / "s.toml").model == read(DECAY)
    assert {path.name for path in tmp_path.iterdir()} == {name, "s.toml", "m.xml"}


@pytest.mark.parametrize(
    ("message", "pack"),
    [
        (r"2 models \(a.xml, b.xml\)", lambda: zipped({"a.xml": DECAY, "b.xml": OTHER})),
        ("no SBML", lambda: zipped({"manifest.xml": MANIFEST})),
        ("cannot be unpacked", lambda: gzip.compress(DECAY.encode())[:-20]),
        ("cannot be unpacked", lambda: zipped({"a.xml": DECAY})[:-30]),
        ("limit of 64 MiB", lambda: gzip.compress(b" " * 2**20) * 65),
        ("limit of 64 MiB", lambda: zipped({"a.xml": DECAY + " " * 2**26})),
    ],
)
def test_archives_that_are_refused(tmp_path, message, pack):
    (tmp_path / "m.omex").write_bytes(pack())
    with pytest.raises(InputError, match=f"m.omex: .*{message}"):
        odesweep.sweep(str(tmp_path / "m.omex"), t_end=1)


def test_a_constraint_gets_a_warning(read):
    with pytest.warns(UserWarning, match="<constraint>.*not checked"):
        read(document(Parameters=X, Constraints=f"<constraint>{math('x < 2')}</constraint>"))


def test_a_membrane_species_of_level_2_has_units(read):
    text = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
    <listOfCompartments><compartment id="M" size="2" spatialDimensions="2"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="M" initialAmount="1"/></listOfSpecies>
    </model></sbml>"""
    labels = read(text).labels
    assert (labels["A"]["units"], labels["M"]["units"]) == ("mol/m^2", "m^2")


@pytest.mark.parametrize("code", [0x85, 0x2028, 0x7F, 10, 0xA0, 0x201C, 0x22, 0x5C, 0x1F600])
def test_an_imported_file_keeps_any_title(read, cli, tmp_path, code):
    read(DECAY.replace('name="Decay"', f'name="a&#{code};b"').replace("Å", f"&#{code};x"))
    (tmp_path / "imported.toml").write_text(cli("import", "m.xml")[1], "utf-8")
    assert load(tmp_path / "imported.toml").title.split() == f"a{chr(code)}b".split()
