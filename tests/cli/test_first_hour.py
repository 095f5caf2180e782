"""Python takes what a sweep file does, hints keep the meaning, and failures are explained."""

import pickle
import re

import numpy as np
import pytest

import odesweep
from odesweep import InputError, Model
from odesweep.cli import main
from odesweep.models.language.reductions import REDUCTIONS
from odesweep.sweeps.analyses.registry import BUILDERS

DECAY = Model({"x": "-c*k*x"}, {"c": 1}, {"x": 1})
FILE = """
[parameters]
c = 1
k = 1
[initial]
x = 1
[equations]
x = "-c*k*x"
[solver]
t_end = 1
[observe]
end = "final(x)"
"""


def chain():
    indices = {"n": 2, "i": "1..n"}
    return Model({"x{i}": "-k{i}*x{i}"}, {"k{i}": "{i}"}, {"x{i}": 1}, indices=indices)


def test_a_models_indices_serve_in_sweep_and_replace():
    model = pickle.loads(pickle.dumps(chain().replace(initial={"x{i}": "2*{i}"})))
    assert model.replace(indices={"n": 3}).initial["x3"] == "2*3"
    labels = {"end{i}": {"long_name": "$x_{{i}}^{end}$"}}
    ds = odesweep.sweep(model, None, {"end{i}": "final(x{i})"}, t_end=1, labels=labels)
    assert [ds.end1, ds.end2] == pytest.approx([2 * np.exp(-1), 4 * np.exp(-2)])
    assert ds.end2.long_name == "$x_{2}^{end}$"
    larger = odesweep.sweep(
        model, None, {"s": "sum{j}(k{j})"}, t_end=0, indices={"n": 4, "j": "2..n"}
    )
    assert larger.s == 9
    with pytest.raises(InputError, match="nothing uses m"):
        model.replace(indices={"m": 3})


def test_overrides_read_text_as_the_command_line_does(tmp_path):
    (file := tmp_path / "a.toml").write_text(FILE)
    ds = odesweep.run(file, overrides={"k": "1:5:3", "c": "1,2,4", "title": "a: b, c"})
    assert ds.k.values.tolist() == [1, 3, 5] and ds.c.size == 3 and ds.title == "a: b, c"


@pytest.mark.parametrize(
    "line", ['knd = "heat"', 'variable = "edn"', 'x = "kk"', 'overlay = "q"', 'cmap = "grays"']
)
def test_a_bad_figure_is_refused_before_the_run(line, tmp_path):
    (file := tmp_path / "a.toml").write_text(f"{FILE}[plot]\n{line}")
    with pytest.raises(InputError, match=rf"\[plot\] {line.split()[0]}"):
        odesweep.run(file)
    assert main(["init", str(file), "-o", str(tmp_path / "a.zarr")]) == 2
    assert not (tmp_path / "a.zarr").exists()


def test_any_point_is_inspected_and_named():
    rules = {"high": "end > 0.5", "low": "true"}
    ds = odesweep.sweep(DECAY, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    run = odesweep.inspect(ds, {"k": 0.4, "c": 3}, samples=3)
    assert run.x[-1] == pytest.approx(np.exp(-1.2)) and (run.k, run.c) == (0.4, 3)
    assert (
        odesweep.is_phase(run, "low") and run.point == "k = 0.4, c = 3 (not a point of the result)"
    )
    assert odesweep.inspect(ds, {"k": 0.4}, samples=3, nearest=True).point == "k = 0.5"
    assert odesweep.is_phase(ds, "high").values.tolist() == [True, True, False]
    with pytest.raises(InputError, match="did you mean high"):
        odesweep.is_phase(ds, "hihg")
    assert repr(odesweep.verify(ds)).startswith("Recomputed 3")


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        ("argmax(x)", "time_of_max", "mean max"),
        ("median(x)", "not supported", "did you"),
        ("mean(erfi(x))", "unknown function erfi", "did you"),
        ("mean(sinc(x))", "not supported", "did you"),
        ("mean(asinh(x))", r"log\(x \+ sqrt", "did you"),
        ("maen(x)", "did you mean mean", "supported"),
        ("mean(1j*x)", "complex", r"1\*j"),
        ("mean(1d-3*x)", "1e-3", r"1\*d"),
        ("mean(x(t - 1))", "delay", r"x\*"),
        ("mean(max(x))", "cannot be used here", "unknown"),
    ],
)
def test_a_hint_keeps_the_meaning(text, right, wrong):
    with pytest.raises(InputError, match=right) as error:
        odesweep.sweep(DECAY, {"k": [1]}, {"a": text}, t_end=1)
    assert not re.search(wrong, str(error.value))


def test_hints_for_equations_and_keys():
    assert list(BUILDERS) == list(REDUCTIONS)
    with pytest.raises(InputError, match=r"x\(t - 1\) is a delay"):
        Model({"x": "-x(t - 1)"}, initial={"x": 1})
    for key in ("min_step", "first_step", "t_eval"):
        with pytest.raises(InputError, match=f"{key}$"):
            odesweep.sweep(DECAY, {"k": [1]}, **{key: 1})


def test_a_japanese_file_names_its_encoding(tmp_path):
    (file := tmp_path / "a.toml").write_text('title = "性能"' + FILE, "cp932")
    with pytest.warns(UserWarning), pytest.raises(InputError, match="coding: cp932"):
        odesweep.run(file)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (
            {"x": "-1", "v": "v + sqrt(x)"},
            r"t = 1: in the equation of v, the term sqrt\(x\) is NaN",
        ),
        ({"x": "x^2 - v", "v": "-v"}, r"equation of x, the term x\^2 grows without bound"),
    ],
)
def test_inspect_explains_a_failure(equations, words):
    model = Model(equations, initial={"x": 1, "v": 0.1})
    ds = odesweep.sweep(model, None, {"end": "final(x)"}, t_end=3, method="dop853")
    assert re.search(words, odesweep.inspect(ds, samples=3).failure)


def test_an_explanation_names_a_table():
    model = Model({"x": "log(r(t))"}, initial={"x": 0}, data={"r": {"x": [0, 2], "y": [-1, 1]}})
    ds = odesweep.sweep(model, None, {"end": "final(x)"}, t_end=2)
    assert odesweep.inspect(ds, samples=3).failure.endswith("log(r(t)) is NaN, as r(t) = -1")


def test_a_run_names_a_term_that_is_nan_at_the_start(capsys, tmp_path):
    model = Model({"x": "-x + 2*log(k*x)"}, initial={"x": 1})
    for store in (None, tmp_path / "a.zarr"):
        odesweep.sweep(model, {"k": [1, -2]}, {"end": "final(x)"}, t_end=0.1, store=store)
        said = capsys.readouterr().err
        assert (
            "k = -2: at t = 0, in the equation of x, the term log(k*x) is NaN, as k*x = -2" in said
        )


def test_a_name_that_has_gained_a_part_is_offered():
    model = Model({"A_amount": "-R1_k*A_amount"}, {"R1_k": 1}, {"A_amount": 1})
    with pytest.raises(odesweep.InputError, match="there is A_amount"):
        model.replace(initial={"A": 2})
    with pytest.raises(odesweep.InputError, match="there is R1_k"):
        odesweep.sweep(model, {"k": [1]}, {"end": "final(A_amount)"}, t_end=1)


@pytest.mark.parametrize(("friction", "jump"), [("sign(v)", "sign(v)"), ("v/abs(v)", "abs(v)")])
def test_a_run_names_a_jump_that_it_cannot_follow(friction, jump, capsys):
    rates = {"x": "v", "v": f"-x - 0.1*{friction}", "w": "-sign(w)"}
    model = Model(rates, initial={"x": 0.25, "v": -1e-9, "w": 1})
    ds = odesweep.sweep(model, None, {"end": "final(x)"}, t_end=9, method="auto", max_steps=5000)
    said = capsys.readouterr().err
    assert "chattering" in said and "t = 3.14" in said and f"both sides of {jump}" in said
    assert ds.status > 2 and not ds.stiff
