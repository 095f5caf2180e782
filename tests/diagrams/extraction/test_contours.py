import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import odesweep
from odesweep.diagrams.extraction import contours as module

SQUARE = {"a": np.linspace(-1, 1, 61), "b": np.linspace(-1, 1, 50)}
STEP = 2 / 49


def length(curve):
    return np.hypot(np.diff(curve.x), np.diff(curve.y)).sum()


def test_a_level_is_one_ordered_circle(made):
    ds = made(SQUARE, g=lambda a, b: np.hypot(a, b))
    (curve,) = odesweep.contours(ds, "g", level=0.7)
    assert curve.closed
    assert curve.axes == ("a", "b")
    np.testing.assert_allclose(np.hypot(curve.x, curve.y), 0.7, atol=STEP**2)
    assert length(curve) == pytest.approx(1.4 * np.pi, rel=1e-3)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_log_axis_is_interpolated_in_its_own_scale(made, order, sign):
    axes = {"k": sign * np.geomspace(1e-8, 1e-2, 7)[::order], "a": [0.3, 0, 1, 0.5]}
    ds = made(axes, log=["k"], g=lambda k, a: np.log10(abs(k)) + 6.5 - 3 * a)
    (curve,) = odesweep.contours(ds, "g", x="a")
    np.testing.assert_allclose(curve.y, sign * 10 ** (3 * curve.x - 6.5), rtol=1e-12)
    assert (np.diff(curve.x) > 0).all()
    assert (curve.x[0], curve.x[-1]) == (0, 1)


def test_a_level_through_grid_points_has_no_repeated_vertices(made):
    ds = made({"a": np.arange(6), "b": np.arange(6)}, g=lambda a, b: a - b)
    (curve,) = odesweep.contours(ds, "g")
    assert curve.x.tolist() == curve.y.tolist() == list(range(6))


def test_islands_are_closed_curves(made):
    rules = {
        "left": lambda a, b: np.hypot(a + 0.5, b) < 0.3,
        "right": lambda a, b: np.hypot(a - 0.5, b) < 0.3,
    }
    ds = made(SQUARE, rules)
    curves = odesweep.contours(ds)
    assert [c.between for c in curves] == [("other", "left"), ("other", "right")]
    for curve, centre in zip(curves, (-0.5, 0.5), strict=True):
        assert curve.closed
        np.testing.assert_allclose(np.hypot(curve.x - centre, curve.y), 0.3, atol=STEP / 2)
    assert [c.between for c in odesweep.contours(ds, between="right")] == [("other", "right")]
    assert odesweep.contours(ds, between=["left", "right"]) == []


def test_three_boundaries_meet_at_a_triple_point(made):
    def angle(a, b):
        return np.arctan2(b - 0.13, a + 0.21)

    rules = {"A": lambda a, b: angle(a, b) < -1.5, "B": lambda a, b: angle(a, b) < 0.7}
    curves = odesweep.contours(made(SQUARE, rules))
    assert len(curves) == 3
    ends = [{(c.x[0], c.y[0]), (c.x[-1], c.y[-1])} for c in curves]
    ((x, y),) = set.intersection(*ends)
    assert np.hypot(x + 0.21, y - 0.13) < STEP
    for curve in curves:
        ray = {("A", "B"): -1.5, ("other", "B"): 0.7, ("other", "A"): np.pi}[curve.between]
        off = (curve.y - 0.13) * np.cos(ray) - (curve.x + 0.21) * np.sin(ray)
        assert abs(off).max() < STEP


@pytest.mark.parametrize("variable", ["phase", "g"])
@pytest.mark.parametrize("kind", ["failed", "pending"])
def test_holes_break_a_boundary_and_never_make_one(made, variable, kind):
    hole = {kind: lambda a, b: (abs(b) < 0.2) & (abs(a) < 0.5)}
    ds = made(SQUARE, {"A": lambda a, b: a < 0.01}, g=lambda a, b: a - 0.01, **hole)
    curves = odesweep.contours(ds, variable)
    assert len(curves) == 2
    for curve in curves:
        np.testing.assert_allclose(curve.x, 0.01, atol=1 / 60)
        assert abs(curve.y).min() >= 0.2


def test_blocks_leave_no_seams(made, monkeypatch):
    def wave(a, b):
        return np.sin(7 * a) * np.cos(5 * b) + 0.3 * a - 0.1

    ds = made(SQUARE, {"A": lambda a, b: wave(a, b) > 0, "B": lambda a, b: b > a}, g=wave)

    def summary():
        curves = odesweep.contours(ds) + odesweep.contours(ds, "g")
        return sorted((len(c.x), c.closed, round(length(c), 9)) for c in curves)

    whole = summary()
    monkeypatch.setattr(module, "BLOCK", 7)
    assert summary() == whole
    assert len(whole) > 10


@settings(derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck))
@given(arrays(int, (5, 6), elements=st.integers(0, 3)))
def test_a_boundary_passes_between_exactly_the_unlike_neighbours(made, codes):
    rules = {f"P{i}": lambda a, b, i=i: codes == i for i in range(4)}
    curves = odesweep.contours(made({"a": np.arange(5), "b": np.arange(6)}, rules))
    crossed = {
        (x, y, c.between) for c in curves for x, y in zip(c.x, c.y, strict=True) if (x + y) % 1
    }
    expected = {
        (i + di / 2, j + dj / 2, tuple(sorted([f"P{codes[i, j]}", f"P{codes[i + di, j + dj]}"])))
        for di, dj in ((0, 1), (1, 0))
        for i, j in np.ndindex(5 - di, 6 - dj)
        if codes[i, j] != codes[i + di, j + dj]
    }
    assert crossed == expected


def test_any_slice_and_any_expression(made):
    ds = made({"c": [0.25, 0.5], **SQUARE}, g=lambda c, a, b: a + b)
    (curve,) = odesweep.contours(ds, "g - c", select={"c": 0.49})
    np.testing.assert_allclose(curve.x + curve.y, 0.5, atol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": {}}, "select a value"),
        ({"select": {"c": 7}}, "outside the axis"),
        ({"select": {"cc": 0}}, "did you mean c"),
        ({"variable": "gain"}, "not stored"),
        ({"level": 1}, "no levels"),
        ({"between": ["failed"]}, "not a phase"),
        ({"variable": "g", "between": ["A"]}, "not a label"),
        ({"variable": "g[0]"}, "only a vector"),
    ],
)
def test_bad_requests(made, options, message):
    ds = made({"c": [0, 1], **SQUARE}, {"A": lambda c, a, b: a > 0}, g=lambda c, a, b: a)
    with pytest.raises(odesweep.InputError, match=message):
        odesweep.contours(ds, **{"select": {"c": 0}, **options})
