import pytest

from odesweep import InputError
from odesweep.sweeps.sweepfile import example_text, examples, load, parse_override

CLEAN = """\
title = "Decay"

[parameters]
gamma = { value = 1, units = "1/s" }
"\u03bc" = -0.5   # drift

[initial]
x = 1

[equations]
x = "\u03bc - gamma*x"

[grid]
gamma = { start = 1, stop = 2, num = 3, long_name = "rate" }

[solver]
t_end = 1

[observe]
end = "final(x)"
"""


@pytest.fixture
def read(tmp_path):
    def read(content=CLEAN, *settings):
        path = tmp_path / "decay.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, dict(map(parse_override, settings)))

    return read


WINDOWS = CLEAN.replace("\u03bc", "\u00b5").replace("-", "–").replace("*", "·")
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "windows": WINDOWS.replace("\n", "\r\n").encode("cp1252"),
    "greek code page": ("# coding: cp1253\n" + CLEAN).encode("cp1253"),
    "mixed encodings": CLEAN.encode() + "# Größe".encode("cp1252"),
    "fenced": f"```toml\n{CLEAN}```\n",
    "old mac": CLEAN.replace("\n", "\r"),
    "bare greek key": CLEAN.replace('"\u03bc" =', "\u03bc ="),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "curly quotes": CLEAN.replace('"final(x)"', "“final(x)”"),
    "odd spaces": CLEAN.replace(" = ", "\u00a0=\u200b ").replace("\n", " \t\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_alike(read, form):
    assert read(FORMS[form]) == read()


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(UserWarning, match="line 1: .* Windows-1252"):
        assert read(CLEAN.replace("Decay", "Rössler").replace("\u03bc", "m").encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("gamma*x", "gama*x", 11, "gama: did you mean gamma?"),
        ("gamma*x", "2x", 11, "2*x"),
        ('x = "\u03bc', "x' = \"\u03bc", 11, 'write x = "..."'),
        ('x = "\u03bc', 'dx/dt = "\u03bc', 11, 'write x = "..."'),
        ('x = "\u03bc', '"x\'" = "\u03bc', 11, 'write x = "..."'),
        ('"final(x)"', "final(x)", 20, 'end = "final(x)"'),
        ('"final(x)"', '"final(x)', 20, "closing quote"),
        ("x = 1", "x = 1,5", 8, "0.5"),
        ("x = 1", "x = .5", 8, "0.5"),
        ("x = 1", "x = 1\nx = 2", 9, "twice"),
        ("x = 1", "x = 2024-01-01", 8, "expected a number"),
        ("x = 1", 'x = 1\npositive = ["x"]', 9, "above the first [table]"),
        ("t_end = 1", 't_end = 1\ntitle = "Decay"', 18, "above the first [table]"),
        ("num = 3", "\nnum = 3", 14, "on the same line"),
        ("num = 3", "nun = 3", 14, "did you mean num?"),
        ("[observe]", "[observables]", 19, "did you mean observe?"),
        ("t_end = 1", "t_end = 1\nrtoll = 1e-3", 18, "did you mean rtol?"),
        ("final(x)", "final(y)", 20, "unknown name y"),
        ("[grid]", '[define]\na = "b"\nb = "a"\n[grid]', 14, "circular"),
    ],
)
def test_a_mistake_gets_its_file_and_line(read, old, new, line, message):
    with pytest.raises(InputError) as error:
        read(CLEAN.replace(old, new))
    assert f"decay.toml, line {line}: " in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (17 * 2**20), "limit of 16 MiB"),
        ("a = " + "[" * 100_000, "nested"),
        ("a." * 100_000 + "a = 1", "nested"),
        ('é = "' + '\\"' * 100_000, "line 1"),
        ("a = " + "9" * 100_000, "digits"),
        (bytes(range(256)), "not a text file"),
        ("", "the file is empty"),
    ],
    ids=range(7),
)
def test_what_is_no_sweep_file_is_refused(read, content, message):
    with pytest.raises(InputError) as error:
        read(content)
    assert message in str(error.value)


def test_a_points_file_is_found_beside_the_sweep_file(read, tmp_path):
    (tmp_path / "rows.csv").write_text("\u03bc\n1\n2\n", encoding="utf-8")
    sweep = read(CLEAN + '[points]\nfile = "rows.csv"')
    assert sweep.shape == (3, 2)
    assert sweep.to_dict()["points"] == {"\u03bc": [1, 2]}
    with pytest.raises(InputError, match="no effect"):
        read(CLEAN + '[points]\nfile = "rows.csv"', "\u03bc=3")
    with pytest.raises(InputError, match="no such file: did you mean rows.csv"):
        read(CLEAN + '[points]\nfile = "row.csv"')


def test_overrides_of_single_values(read):
    sweep = read(CLEAN, "\u00b5=8/4", "rtol=1e-4", "method=dopri5", "x=3", "stop=x >= 5")
    assert sweep.model.parameters["\u03bc"] == 2
    assert sweep.model.initial["x"] == 3
    assert sweep.solver == {"t_end": 1, "rtol": 1e-4, "method": "dopri5", "stop": "x >= 5"}


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ("gamma=0:1:3", [0, 0.5, 1]),
        ("gamma=1:100:3:log", [1, 10, 100]),
        ("gamma=[4, .5]", [4, 0.5]),
        ("gamma=1,2,4", [1, 2, 4]),
        ("gamma={start=0, stop=4, num=2}", [0, 4]),
        ("gamma.num=2", [1, 2]),
        ("grid.gamma.stop=3", [1, 2, 3]),
    ],
)
def test_overrides_of_an_axis_keep_its_labels(read, setting, values):
    sweep = read(CLEAN, setting)
    assert sweep.axes[0].values == pytest.approx(values)
    assert sweep.labels["gamma"] == {"units": "1/s", "long_name": "rate"}


def test_an_override_can_fix_an_axis_and_sweep_a_parameter(read):
    sweep = read(CLEAN, "gamma=7", "\u03bc=0:1:5")
    assert (sweep.swept, sweep.model.parameters["gamma"]) == (("\u03bc",), 7)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("gama=1", "did you mean gamma?"),
        ("parameters.gama=1", "did you mean gamma?"),
        ("gamma", "name=value"),
        ("gamma=1,5", "ambiguous"),
        ("gamma=0:1", "start:stop:num"),
        ("gamma=0:1:0.1", "with --set gamma"),
    ],
)
def test_bad_overrides(read, setting, message):
    with pytest.raises(InputError) as error:
        read(CLEAN, setting)
    assert message in str(error.value)


@pytest.mark.parametrize("name", examples())
def test_a_printed_example_is_a_sweep_file(read, name):
    assert read(example_text(name)) == load(name)
    assert load(name).title == examples()[name]


def test_an_unknown_example():
    with pytest.raises(InputError, match="did you mean bg-boundary"):
        load("bg-boundry")
