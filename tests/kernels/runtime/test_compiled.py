"""The machine code, and its cache."""

import importlib
import os
import re
import shutil
import subprocess
import sys

import pytest

import odesweep
from odesweep.kernels.runtime import cache
from odesweep.kernels.runtime.compile import compile_program
from odesweep.kernels.runtime.program import Compiled, identity
from odesweep.kernels.simd.target import target
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.evaluation.evaluator import Evaluator

EVERY_FUNCTION = "exp(-x) + log(x) + x^k + sin(x) + tan(t) + tanh(x) + asin(x) + floor(x) + sqrt(x)"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
DECAY = """
import sys, odesweep
model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
ds = odesweep.sweep(model, grid={"k": [1.0]}, observe={"x": "final(x)"}, t_end=1)
print(round(ds.x.item(), 7), "numba" in sys.modules)
"""


def problem(rate="-k*x", **changes):
    tables = {"equations": {"x": rate}, "initial": {"x": 1}, "grid": {"k": [1, 2]}}
    tables |= {"solver": {"t_end": 1, "method": "dopri5"}, "observe": {"top": "max(x)"}}
    return Evaluator(Sweep.from_dict(tables | changes))._plan.main.problem


@pytest.mark.skipif(not target().is_x86, reason="it reads x86 assembly")
def test_arithmetic_is_packed_and_calls_no_library():
    assembly = compile_program(problem(EVERY_FUNCTION))[1]()
    register = "zmm" if target().has_avx512 else "ymm"
    packed = re.findall(rf"\bv(?:fn?madd\d+|mul|add|sub|div)pd\b.*%{register}", assembly)
    assert len(packed) > 1000
    # A term of numbers alone, which is worked out before the steps, is the same in every lane.
    steps = re.sub(r"(?ms)^hoisted:.*?^\.Lfunc_end", "", assembly)
    assert not re.findall(r"\bv?(?:fn?madd\d+|mul|add|sub|div|sqrt)sd\b", steps)
    used = set(re.findall(r"movabsq\s+\$([A-Za-z_][\w.]*)|callq?\s+([A-Za-z_][\w.]*)", assembly))
    defined = set(re.findall(r"^([\w.]+):", assembly, re.MULTILINE))
    names = {a or b for a, b in used}
    assert "advance" in defined and "restart" in names
    assert names - defined <= {"memset", "memcpy", "memmove"}


@pytest.mark.skipif(not target().has_avx512, reason="the other tests already cover this target")
def test_the_avx2_target_is_packed_and_accurate_too():
    here = os.path.dirname(os.path.dirname(__file__))
    tests = [
        f"{__file__}::test_arithmetic_is_packed_and_calls_no_library",
        f"{here}/simd/test_math.py",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, env=os.environ | AVX2, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_only_the_equations_method_and_observables_decide_the_code():
    plain = identity(problem())
    solver = {"t_end": "5/k", "method": "dopri5", "rtol": 1e-3, "transient": 1, "max_step": 2}
    assert identity(problem(solver=solver, initial={"x": "2*k"})) == plain
    assert identity(problem(parameters={"k": 3}, grid={})) == plain
    others = [problem("k*x"), problem("-k*x*2"), problem(observe={"top": "min(x)"})]
    others.append(problem(solver={"t_end": 1, "method": "tsit5"}))
    assert len({plain, *map(identity, others)}) == 5


def test_only_a_few_ranges_of_rtol_have_a_series_of_their_own():
    def programs(exponents):
        solvers = ({"t_end": 1, "rtol": 10.0**-k, "method": "taylor"} for k in exponents)
        return {identity(problem(solver=solver)) for solver in solvers}

    assert len(programs([7, 8, 9])) == len(programs([10, 11, 12, 13])) == 1
    assert len(programs(range(1, 16))) <= 4


def test_a_damaged_or_misplaced_file_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setenv("ODESWEEP_CACHE_DIR", str(tmp_path))
    compiled = Compiled("name", 8, 3, 4, b"machine\ncode")
    cache.save("one", compiled)
    assert cache.load("one") == compiled
    [path] = tmp_path.iterdir()
    content = path.read_bytes()
    for damaged in (b"", content[:-1], content[:-1] + b"X"):
        path.write_bytes(damaged)
        assert cache.load("one") is None
    cache._path("two").write_bytes(content)
    assert cache.load("two") is None


def test_processes_share_the_cache_and_manage_without_one(tmp_path):
    def start(directory):
        environment = os.environ | {"ODESWEEP_CACHE_DIR": str(directory)}
        return subprocess.Popen(
            [sys.executable, "-c", DECAY], env=environment, stdout=subprocess.PIPE, text=True
        )

    (tmp_path / "file").touch()
    racing = [start(tmp_path / "cache"), start(tmp_path / "cache"), start(tmp_path / "file" / "x")]
    assert [process.communicate()[0].split()[0] for process in racing] == ["0.3678794"] * 3
    assert len(list((tmp_path / "cache").iterdir())) == 2  # the driver, and the phases
    assert start(tmp_path / "cache").communicate()[0].split() == ["0.3678794", "False"]


@pytest.fixture
def run(tmp_path):
    """Runs code with a copy of odesweep, which it may edit."""
    package = tmp_path / "odesweep"
    shutil.copytree(odesweep.__path__[0], package)
    for name in ("kernels", "models", "storage", "sweeps"):
        [folder] = importlib.import_module(f"odesweep.{name}").__path__
        shutil.copytree(folder, package / name, dirs_exist_ok=True)

    def in_the_copy(code):
        environment = os.environ | {"ODESWEEP_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return in_the_copy


FOLDED = DECAY.replace("-k*x", "-k*x*cos(0)")  # models/graph/numeric.py computes the cosine
EDIT = """
import pathlib
path = pathlib.Path("odesweep/models/graph/numeric.py")
old = "[values[root] for root in roots]"
path.write_text(path.read_text().replace(old, "[values[r] * (1 + (r.op == 'cos')) for r in roots]"))
"""


@pytest.mark.slow
def test_an_edit_to_the_folding_of_constants_is_seen(run):
    assert run(FOLDED) == ["0.3678794", "True"]
    assert run(FOLDED) == ["0.3678794", "False"]
    run(EDIT)
    assert run(FOLDED) == ["0.1353353", "True"]


@pytest.mark.slow
def test_a_process_that_outlives_an_edit_leaves_no_kernel(run):
    assert run("import odesweep.models.graph.numeric" + EDIT + FOLDED)[0] == "0.3678794"
    assert run(FOLDED)[0] == "0.1353353"


def test_every_module_that_compiling_imports_is_hashed(run):
    imported = run(
        "import sys, odesweep.kernels.programs.problem, odesweep.kernels.programs.equilibrium\n"
        "from odesweep.kernels.runtime import cache, compile, driver, kernel\n"
        "hashed = set(map(str, cache._sources()))\n"
        "for name, module in sys.modules.items():\n"
        "    if name.startswith('odesweep.'): print(module.__file__ in hashed)"
    )
    assert set(imported) == {"True"}
