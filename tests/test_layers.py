"""Imports go one way. Those inside functions, and those for the type checker, count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from odesweep import Model

ROOT = Path(__file__).parents[1]
# Lower layers come first. A module may import from its own layer, and from those before it.
LAYERS = {
    "": "storage models kernels sweeps diagrams explorer running postprocessing cli __main__",
    "models": "errors input_limits graph language reading tables structure transforms sbml "
    "tracing catalogue display parsed model faults",
    "kernels": "status settings simd codegen dynamics runtime linear methods events run safeguards "
    "stepsize observers programs solving",
    "diagrams": "results extraction figure kinds panels plotting",
    "sweeps": "formatting description analyses evaluation overrides sweepfile importing "
    "scheduling results reuse verification runs followup continuation",
}
APART = [
    ("models", "storage"),
    ("kernels", "storage"),
    ("diagrams", "kernels"),
    ("diagrams", "sweeps"),
]


@pytest.fixture(scope="module")
def imports():
    """Module -> the modules that it imports. A module is the tuple of its path inside odesweep."""
    files = {p.relative_to(ROOT / "src/odesweep"): p for p in ROOT.glob("src/odesweep/**/*.py")}
    for folder in LAYERS[""].split():
        files |= {path.relative_to(ROOT): path for path in ROOT.glob(f"{folder}/**/*.py")}
    names = {path: path.with_suffix("").parts for path in files}
    names = {path: name[:-1] if name[-1] == "__init__" else name for path, name in names.items()}
    modules, found = set(names.values()), {}
    for path, file in files.items():
        targets = found[names[path]] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*path.parts[: -node.level], *filter(None, (node.module or "").split(".")))
                targets |= {m if (m := (*base, a.name)) in modules else base for a in node.names}
        assert targets <= modules
    del found[()]  # the top holds the version, and imports all else on demand
    assert len(found) > 150
    return found


def test_there_is_no_circle(imports):
    assert set(TopologicalSorter(imports).static_order()) >= imports.keys()


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_higher_one(imports, package):
    prefix, order = tuple(package.split()), LAYERS[package].split()

    def level(module):
        inside = module[: len(prefix)] == prefix and len(module) > len(prefix)
        return order.index(module[len(prefix)]) if inside else None

    pairs = [(level(a), level(b), a, b) for a, targets in imports.items() for b in targets]
    assert [(a, b) for i, j, a, b in pairs if None not in (i, j) and i < j] == []


def test_only_its_own_file_uses_a_private_name_of_model():
    private = {name for name in vars(Model({"x": "1"}, initial={"x": 0})) if name[0] == "_"}
    private |= {name for name in vars(Model) if name[0] == "_" and name[-1] != "_"}
    for folder in ("src", *LAYERS[""].split()):
        for file in set(ROOT.glob(f"{folder}/**/*.py")) - {ROOT / "models/model.py"}:
            for node in ast.walk(ast.parse(file.read_text("utf-8"))):
                if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                    assert node.attr not in private, file


def test_some_packages_know_nothing_of_others(imports):
    used = {(a[0], b[0]) for a, targets in imports.items() for b in targets if b}
    assert used & set(APART) == set()
