import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odesweep import InputError
from odesweep.sweeps.reading.csvfile import read_columns

EXPECTED = {"a": [0.5, -1250.25], "\u03bc": [2.0, 0.001]}
CLEAN = "a,\u03bc\n0.5,2\n-1250.25,1e-3\n"


def read(folder, content, labels=None, **options):
    path = folder / "points.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    columns = read_columns(path, ["a", "b"], {} if labels is None else labels, **options)
    return {name: column.tolist() for name, column in columns.items()}


def saved_by_numpy():
    file = io.StringIO()
    np.savetxt(file, np.array(list(EXPECTED.values())).T, header="a \u03bc")
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": "a,\u00b5\r\n0.5,2\r\n–1250.25,1e-3\r\n".encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": "a;\u03bc\n0,5;2\n-1250,25;1,00E-03\n",
    "semicolons with points": CLEAN.replace(",", ";"),
    "both marks": "a;\u03bc\n0,5;2\n-1250.25;0,001\n",
    "declared": "sep=;\na;\u03bc\n0,5;2\n-1.250,25;0,001\n",
    "tabs": "a\t\u03bc\n0,5\t2\n-1\u202f250,25\t0,001\n",
    "quoted": '"a","\u03bc"\n"0.5","2"\n"-1,250.25","0.001"\n',
    "quoted commas": 'a,\u03bc\n"0,5",2\n"-1250,25","0,001"\n',
    "title": "My samples; second try,\nExported 2024-05-01\n,\n" + CLEAN,
    "empty rows": "\n\na,\u03bc,,\n\n0.5,2,,\n,,,\n-1250.25,1e-3\n\n",
    "empty first column": ",a,\u03bc\n,0.5,2\n,-1250.25,1e-3",
    "spaces": " a ,\t\u03bc\u00a0\n 0.5 ,\t2\n\u00a0-1250.25,\t1e-3 \n",
    "pasted": "𝑎,\u00b5\n+.5,2.\n\u22121250.25,1×10⁻³\n",
    "comments": "# made by a script\n" + CLEAN + "# 3, 4\n",
    "remarks": "a,My remarks,\u03bc,spare\n0.5,fine,2\n-1250.25,,1e-3\n",
    "pandas": pd.DataFrame(EXPECTED).to_csv(),
    "numpy": saved_by_numpy(),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_alike(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize("content", ["a\n0.5\n2\n", "My values\na\n0,5\n2\n", "a;\n0,5;\n2;\n"])
def test_one_column(tmp_path, content):
    assert read(tmp_path, content) == {"a": [0.5, 2]}


def test_options(tmp_path):
    assert read(tmp_path, "a;b\n1.234;2\n", decimal=".")["a"] == [1.234]
    assert read(tmp_path, "a;b\n1.234;2\n", decimal=",")["a"] == [1234]
    assert read(tmp_path, "run id,a\n#1,3\n#2,4\n", ignore=["run id"]) == {"a": [3, 4]}
    assert read(tmp_path, "α\n1\n".encode("cp1253"), encoding="cp1253") == {"α": [1]}
    with pytest.raises(InputError, match="line 2: a is 0,5, but the decimal mark"):
        read(tmp_path, "a;b\n0,5;2\n", decimal=".")
    with pytest.warns(UserWarning, match="Windows-1252"):
        read(tmp_path, "α\n1\n".encode("cp1253"))


def test_units_in_the_header(tmp_path):
    labels = {}
    assert read(tmp_path, "k [1/s],L (m)\n1,2\n", labels) == {"k": [1], "L": [2]}
    assert labels == {"k": {"units": "1/s"}, "L": {"units": "m"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;2\n", "line 2: 1.234 is ambiguous"),
        ("a;b\n0,5;1.234\n", "line 2: 1.234 is ambiguous"),
        ('a,b\n"1,234",2\n', "line 2: 1,234 is ambiguous"),
        ("a\n1,234\n", "line 2: 1,234 is ambiguous"),
        ("a;b\n0,5;1,250\n0.25;2\n", "line 2: 1,250 is ambiguous"),
        ("a,b\n0,5,1,5\n", "line 2: 4 cells under 2 names"),
        ("a,b\n1,2\n3,\n", "line 3: b has no value"),
        ("a,b\n1,2\n3,nan\n", "line 3: b is 'nan'"),
        ("a,b\n1,2\n#N/A,#N/A\n", "line 3: a is '#N/A'"),
        ("a,b\nNA,NA\n1,2\n", "two header rows"),
        ("a,b\n1,5%\n", "line 2: b is '5%'"),
        ("a,b\n1,2\nTotal,2\n", "line 3: a is 'Total'"),
        ("id,a\nfirst,1\n2,1\n", 'ignore = ["id"]'),
        ("a,b\n1,n/a\n", "line 2: b is 'n/a'"),
        ("a,B\n1,\n", "line 2: B has no value"),
        ("a,a\n1,2\n", "two columns called a"),
        ("a,,b\n1,2,3\n", "column 2 has no name"),
        ("1,2\n3,4\n", "header"),
        ("a,b\n", "rows of numbers"),
        ("", "empty"),
        (b"PK\x03\x04....", "workbook"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, content)
    assert message in str(error.value)
    assert "points.csv" in str(error.value)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
)
def test_every_float_survives(tmp_path_factory, rows, marks):
    text = pd.DataFrame(rows, columns=["a", "b"]).to_csv(
        sep=marks[0], decimal=marks[1], index=False
    )
    columns = read(tmp_path_factory.getbasetemp(), text)
    assert list(zip(columns["a"], columns["b"], strict=True)) == rows
