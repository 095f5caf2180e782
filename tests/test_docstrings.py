"""Every public function explains its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib
import pytest

import odesweep

PUBLIC = {name: getattr(odesweep, name) for name in odesweep.__all__}
PUBLIC |= {f"Model.{name}": f for name, f in inspect.getmembers(odesweep.Model) if name[0] != "_"}
FUNCTIONS = [name for name in PUBLIC if not name.endswith("Error")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_and_result_are_explained(name):
    text = inspect.getdoc(PUBLIC[name])
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.M)))
    assert set(listed) == set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert inspect.isclass(PUBLIC[name]) or "Returns\n-------\n" in text


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"odesweep": odesweep}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
