"""Each file gives the numbers of the clean one, or a message that names the cause."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odesweep import InputError, Model
from odesweep.sweeps.description.sweep import Sweep

CLEAN = [[0, 1, 3], [5, 6, 7.5]]
pytestmark = pytest.mark.filterwarnings("error")


def table(**entry):
    data = Model({"V": "q(t)"}, initial={"V": 0}, data={"q": entry}).data["q"]
    return [data["x"].tolist(), data["y"].tolist()]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(text):
        (path := tmp_path_factory.getbasetemp() / "saved.csv").write_text(text, "utf-8")
        return path

    return save


@pytest.fixture(scope="module")
def series(saved):
    return lambda text, **keys: table(file=saved(text), **{"x": "day", "y": "mm"} | keys)


@pytest.fixture
def points(saved):
    def read(text, **keys):
        tables = {"equations": {"x": "m - k*x"}, "initial": {"x": 0}, "parameters": {"m": 1}}
        sweep = Sweep.from_dict(tables | {"points": {"file": saved(text), **keys}})
        return sweep.to_dict()["points"], {k: v["units"] for k, v in sweep.labels.items()}

    return read


def dated(*dates):
    return "day;mm\n" + "".join(f"{x};{y}\n" for x, y in zip(dates, CLEAN[1], strict=True))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("day,mm\n3,7.5\n1,6\n0,5", {}),
        ("day,mm\nd,mm\n0,5\n1,6\n3,7.5", {}),
        ("day,mm,notes\n[d],(1/s)\n,Avg\n0,5\n1,6\n3,7.5", {}),
        ("day,mm\nd,\n0,5\n1,6\n3,7.5", {"x": None, "y": None}),
        ("# day mm\n# d mm/d\n0 5\n1 6\n3 7.5", {}),
        ("Station,Oslo\nLatitude,59.9\nFrom,2024-01-01\n\nday,mm\n0,5\n1,6\n3,7.5", {}),
        ("Rain in mm per day\nday mm T\n0 5 1\n1 6 1\n3 7.5 1", {}),
        ("day,2023,2024\n0,1,5\n1,1,6\n3,1,7.5", {"y": "2024"}),
        ("day\t2023\t2024\n0\t1\t5\n1\t1\t6\n3\t1\t7.5", {"y": 2024}),
        ("day;0,1;0,5\n0;1;5\n1;1;6\n3;1;7,5", {"y": "0,5"}),
        ("day,2024\n0,5\n1,6\n3,7.5", {"x": None, "y": None}),
        ("day (d) mm (mm / d) T\n0 5 1\n1 6 1\n3 7.5 1", {}),
        ("day  T   mm\n0    1    5\n1         6\n3    1  7.5", {}),
        ("day mm remark\n0 5\n1 6 wet\n3 7.5", {}),
        ("day,mm,T\n0,5,1\n1,6,1\n3,7.5,1\n,,1", {}),
        (dated("2024-02-28", "2024-02-29", "2024-03-02"), {}),
        (dated("2024/2/28", "2024/2/29", "2024/3/2"), {}),
        (dated("28.02.2024", "29.02.2024", "02.03.2024"), {}),
        (dated("2/28/2024 12:00 AM", "2/29/2024 0:00", "3/2/2024"), {}),
        (dated("28-Feb-2024", "29 February 2024", "2 Mar 2024"), {}),
        (dated("Feb 28, 2024", "Feb 29, 2024", "March 2, 2024"), {}),
        (dated("20240228", "20240229", "20240302"), {"origin": dt.date(2024, 2, 28)}),
        (
            dated("2024-03-31T00:00+01:00", "2024-03-31T01:00+01:00", "2024-03-31T02:00Z"),
            {"unit": "hours"},
        ),
        (dated("11:30 am", "12:30 pm", "2:30 pm"), {"unit": "hours"}),
        (dated("0:59:30", "1:00:30", "1:02:30"), {"unit": "minutes"}),
        ("day,mm\n2024-01-04,7.5\n2024-01-02,6\n2024-01-01,5", {}),
    ],
)
def test_a_series_is_that_of_the_clean_file(series, text, keys):
    assert series(text, **keys) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "day,mm\n-1,NA\n0,5\n1,6\n2,\n3,7.5",
            r"line 2\) has no value and is skipped, and so is 1",
        ),
        ("day;mm\n0;5\n1;6\n2;#N/A\n3;7,5", "line 4"),
        ("day,mm\n0,5\n1,6\n1,nan\n3,7.5", "line 4"),
        ("day mm  T\n0   5   1\n1   6   1\n2       9\n3   7.5 1", "line 4"),
        (dated("20240228", "20240229", "20240302"), "read as the date 2024-02-28"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(series, text, message):
    with pytest.warns(UserWarning, match=message):
        assert series(text) == CLEAN


def test_dates_count_from_the_first_row_even_if_that_is_a_gap_or_from_the_origin(series, saved):
    with pytest.warns(UserWarning, match="skipped"):
        assert series("day,mm\n2024-01-01,NA\n2024-01-02 06:00,1") == [[1.25], [1]]
    assert series("day,mm\n2024-01,1\n2024-03,2", origin="2023-12-31") == [[1, 61], [1, 2]]
    data = {"a": {"x": ["2024-10-11"], "y": [1]}, "b": {"x": ["2024-10-12"], "y": [1]}}
    with pytest.warns(UserWarning, match="a and b begin at different times"):
        Model({"V": "a(t) + b(t)"}, initial={"V": 0}, data=data)
    with pytest.warns(UserWarning, match="is -9999, which is taken as a value"):
        series("day,mm\n0,1\n1,-9999")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("day mm T\n0 1 5\n1 6\n2 3 7", {}, "line 3: 2 cells under 3 names"),
        ("day rain mm T\n0 1 5\n1 2 6", {}, "line 2: 3 cells under 4 names"),
        ("day\t\tmm\n0\t\t1\n1000.25\t2", {}, "line 3: mm has no value, but"),
        (dated("01/02/2024", "02/02/2024", "03/02/2024"), {}, "01/02/2024, which is ambiguous"),
        (dated("28/02/24", "29/02/24", "02/03/24"), {}, "'28/02/24', which is no full date"),
        (dated("2023-02-27", "2023-02-29", "2023-03-02"), {}, r"line 3\) is '2023-02-29'"),
        (dated("2024-01-01", "2024-01-02T00:00Z", "2024-01-03"), {}, "with a time zone"),
        (dated("2024-01-01", "2024-01-02", "2024-01-02"), {}, "repeats 2024-01-02"),
        (dated(20230227, 20230229, 20230302), {}, "'20230229', which is no full date"),
        (dated("01022024", "02022024", "04022024"), {}, "'01022024', which is no full date"),
        ("t,a\n0,1\n1,2\n2,3", {"x": 0, "y": 1}, "names of columns"),
        ("t,a\n0,1\n1,2\n2,3", {"x": "0", "y": "1"}, "no column 0"),
        (dated("6:00", "7:00", "9:00"), {}, "is a clock time: say in what t counts"),
        (dated("6:00", "7:00", "9:00"), {"unit": "minutes"}, "ambiguous"),
        (dated("6:00", "7:00", "9:00"), {"unit": "hours", "origin": "2024-01-01"}, "origin is a"),
        (dated(0, 1, 3), {"origin": "2024-01-01"}, "goes with dates"),
        ("day,mm\n5,1\n4,1\n6,1\n2,1", {}, "has 6 after 4"),
        ("day,mm\n0,1\n,2", {}, "line 3: day has no value"),
        ("day,mm\n0,1\n1,<0.1", {}, "line 3: mm is '<0.1'"),
        ("day,mm\n0 d,1 mm\n1,2", {}, "line 2: day is '0 d'"),
        ("day,mm\nd,1\n0,2\n1,2", {}, "row of units"),
        ("day,mm\n0,NA\n1,NA", {}, "no values"),
    ],
)
def test_what_cannot_be_known_is_named(series, text, keys, message):
    with pytest.raises(InputError, match=message):
        series(text, **keys)


def test_columns_from_python_are_read_as_those_of_a_file():
    days = pd.to_datetime(["2024-10-14", "2024-10-13", "2024-10-12", "2024-10-11"])
    values = [7.5, None, 6, 5]
    for x in (days, days.values, days.tz_localize("UTC"), days.date, [*days.strftime("%F")]):
        for y in (values, pd.Series(values)):
            with pytest.warns(UserWarning, match="row 2 has no value"):
                assert table(x=x, y=y) == CLEAN


@pytest.mark.parametrize(
    ("text", "keys", "units"),
    [
        ("k,m\n1/s,m\n1,3\n2,4", {}, {"k": "1/s", "m": "m"}),
        ("id,k,m\n,[s],-\na,1,3\nm,2,4", {}, {"k": "s"}),
        ("k,m,note\n-,-,\n1,3,a\n2,4,b", {}, {}),
        ("k [1/s] m\n1 3\n2 4", {}, {"k": "1/s"}),
        ("k,2024,m\n1,0,3\n2,0,4", {"ignore": [2024]}, {}),
        ("date,k,m\n2024-01-01,1,3\n2024-01-02,2,4", {}, {}),
        ("k  id  m\n1  7   3\n2      4", {"ignore": ["id"]}, {}),
    ],
)
def test_points_are_those_of_the_clean_file(points, text, keys, units):
    assert points(text, **keys) == ({"k": [1, 2], "m": [3, 4]}, units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,m\nNA,NA\n1,3", "line 2: k is 'NA'"),
        ("id,k,m\na,,\nb,1,3", "line 2: k has no value"),
        ("k,m\nTRUE,FALSE\n1,0", "line 2: k is 'TRUE'"),
        ("k,m\n5%,3%\n1,3", "line 2: k is '5%'"),
        ("k   m\n1   3\n    4", "line 3: k has no value"),
        ("k,m\n2024-01-01,3", "a date or a clock time"),
        ("k,m,2024\n1,3,0", r'ignore = \["2024"\]'),
    ],
)
def test_no_row_of_points_is_dropped(points, text, message):
    with pytest.raises(InputError, match=message):
        points(text)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.randoms(use_true_random=True))
def test_no_mixture_of_habits_gives_a_wrong_number(series, random):
    pick, x = random.choice, sorted(random.sample(range(1, 40), 5))
    x, y = [0, *x], [round(random.uniform(-9, 999), pick([0, 1, 2])) for _ in range(6)]
    gaps, gap, name = (
        random.sample(range(1, 6), pick([0, 1, 2])),
        pick(["", "", "NA"]),
        pick(["mm", "2024"]),
    )
    day = pick([str, lambda n: str(dt.date(2024, 2, 1) + dt.timedelta(n))])
    rows = [
        [day(x[i]), gap if i in gaps else str(y[i]), pick(["80.5", gap]) if i else "7"]
        for i in range(6)
    ][:: pick([1, -1])]
    rows = [["day", name, "T"], *pick([[], [["d", "mm", "K"]]]), *rows]
    order, delimiter = random.sample(range(3), 3), pick([",", ";", "\t", " ", "  ", " | "])
    pad = pick([str, "{:<11}".format, "{:>11}".format, "{:^11}".format])
    lines = [delimiter.join(pad(row[i]) for i in order) for row in rows]
    title = pick(
        [
            [],
            ["Rain in mm per day"],
            ["mm per day"],
            ["# by day"],
            ["Station,Oslo", "Height,94", ""],
        ]
    )
    with warnings.catch_warnings(action="ignore"):
        try:
            found = series("\n".join(title + lines), y=name)
        except InputError:
            assert delimiter.strip(" ") == "" and pad is str and gap == ""
            return
    assert found == np.delete([x, y], gaps, axis=1).tolist()


@pytest.mark.parametrize("term", ["noise()", "randn()", "normal(0, 1)", "s*dW", "dW_1", "xi(t)"])
def test_noise_is_said_to_be_unsupported(term):
    tables = {"equations": {"x": f"-x + {term}"}, "initial": {"x": 0}, "parameters": {"s": 1}}
    with pytest.raises(InputError, match="noise is not supported"):
        Sweep.from_dict(tables)
    assert Model({"x": "noise*dW"}, {"noise": 1, "dW": 2}, {"x": 0})
