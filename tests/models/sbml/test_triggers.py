"""SBML's events, however their triggers are written, against the times at which they must fire."""

import json

import libsbml
import numpy as np
import pytest
from numpy.testing import assert_allclose

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.description.compare import differences
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.results.datasets import as_stored


@pytest.fixture
def build(tmp_path):
    """An event is a trigger, its assignments and its options. What has no value is 0."""

    def model(events, values=(), rates=(), rules=()):
        document, math = libsbml.SBMLDocument(3, 2), libsbml.parseL3Formula
        sbml = document.createModel()
        names = [*dict(rates), *dict(rules), *(name for event in events for name in event[1])]
        for name, value in (dict.fromkeys(names, 0) | dict(values)).items():
            parameter = sbml.createParameter()
            parameter.setId(name), parameter.setValue(value), parameter.setConstant(False)
        for create, table in [(sbml.createRateRule, rates), (sbml.createAssignmentRule, rules)]:
            for name, formula in dict(table).items():
                rule = create()
                rule.setVariable(name), rule.setMath(math(formula))
        for i, (when, assignments, options) in enumerate(events):
            event = sbml.createEvent()
            event.setId(f"E{i}"), event.setUseValuesFromTriggerTime(options.get("keeps", True))
            trigger = event.createTrigger()
            trigger.setMath(math(when)), trigger.setPersistent(options.get("persists", True))
            trigger.setInitialValue(not options.get("at_start"))
            if "delay" in options:
                event.createDelay().setMath(math(options["delay"]))
            for name, formula in assignments.items():
                assignment = event.createEventAssignment()
                assignment.setVariable(name), assignment.setMath(math(formula))
        (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document))
        return Model.from_sbml(tmp_path / "m.xml")

    return model


def ends(model, names, grid=None, t_end=9.9):
    observe = {f"end{i}": f"final({name})" for i, name in enumerate(names)}
    ds = odesweep.sweep(model, grid, observe, t_end=t_end, progress=False, method="dop853")
    return np.array([ds[name] for name in observe])


def sums_of_times(build, triggers, grid=None, first=(), **options):
    """With x = r t and h = t/2. Each firing adds 100 and its time."""
    events = [(when, {f"n{i}": f"n{i} + 100 + time"}, options) for i, when in enumerate(triggers)]
    rules = {"h": "time/2", "inside": "piecewise(1, x > 6.5 && x < 6.501, 0)"}
    rules["tick"] = "piecewise(1, time == 4.5, 0)"
    model = build([*first, *events], {"r": 1, "on": 1, "zero": 0}, {"x": "r", "still": "0"}, rules)
    return ends(model, [f"n{i}" for i in range(len(triggers))], grid)


# The times differ, so that no event is found only because another ends a step there.
TRIGGERS = {
    "h - 1 == 0": [2],
    "x - 0.5 == zero": [0.5],
    "1e6*time == 3e6": [3],
    "time == 1e-13": [1e-13],
    "x != 3.5": [3.5],
    "x >= 4 && x <= 4": [4],
    "time < 5 || time > 5": [5],
    "(x - 5.5)^2 == 0": [5.5],
    "abs(x - 6) < 1e-4": [6 - 1e-4],
    "inside == 1": [6.5],
    "tick": [4.5],
    "piecewise(true, time == 7, x > 7.5, x < 7.501, false)": [7, 7.5],
    "(x > 8) + (x < 8.001) == 2": [8],
    "(time == 1 || time == 1.5) && h < 0.75": [1],
    "still == 0 && time > 9": [9],
    "exp(-x) == 0": [],
    "rem(time, 3.25) == 0 && time > 0": [3.25, 6.5, 9.75],
    "rem(time, 2.75) == 0 && time > 2.75": [5.5, 8.25],
}


def test_a_trigger_fires_where_it_turns_true(build):
    expected = [100 * len(times) + sum(times) for times in TRIGGERS.values()]
    assert_allclose(sums_of_times(build, TRIGGERS), expected, 1e-10)


@pytest.mark.parametrize("at_start", [True, False])
def test_triggers_that_hold_at_the_start_alone(build, at_start):
    triggers = ["time == 0", "time <= zero", "!(h > 0)", "h == 0", "x == 0"]
    assert_allclose(sums_of_times(build, triggers, at_start=at_start), 100 * at_start)


def test_a_trigger_that_does_not_persist_is_not_lost_to_rounding(build):
    r, first = np.linspace(0.5, 1.5, 41), [("time > 20", {"on": "0"}, {})]
    times = {"h > r": 2 * r, "!(time <= r)": r, "time == 3*r": 3 * r, "x == 3": 3 / r}
    times |= {"floor(time/r) == 5": 5 * r}
    triggers = [f"{when} && on > 0" for when in times]
    got = sums_of_times(build, triggers, {"r": r}, first, persists=False)
    assert_allclose(got, 100 + np.array([*times.values()]), 1e-10)


def test_an_equality_fires_once_though_its_event_turns_the_motion_back_or_slows_it(build):
    events = [("y == 0", {"v": "-v", "n": "n + 1"}, {}), ("x == 1", {"r": "r/9", "m": "m + 1"}, {})]
    model = build(events, {"r": 1}, {"y": "v", "v": "-10", "x": "r"})
    speeds = np.linspace(5, 10, 40)
    n, m = ends(model.replace(initial={"v": "v0"}), "nm", {"v0": speeds})
    assert_allclose([n, m], [9.9 // (speeds / 5), np.ones(40)])


def test_events_that_one_event_sets_off_keep_their_values(build):
    events = [("g > 0", {"a": "b"}, {}), ("time > 1", {"g": "1"}, {}), ("g > 0", {"b": "7"}, {})]
    assert ends(build(events, {"b": 2}), "ab").tolist() == [2, 7]


def test_delays_that_overlap_and_one_that_has_no_room_or_no_sense(build):
    """x is a sawtooth of period 1, so the triggers turn true at 0.5, 1.5 and so on."""
    events = [
        ("x >= 1", {"x": "0"}, {}),
        ("x > 0.5", {"n": "n + 1", "now": "time"}, {"delay": "D", "keeps": False}),
        ("x > 0.5", {"then": "time"}, {"delay": "D"}),
        ("x > 0.5", {"brief": "brief + 1"}, {"delay": "D", "persists": False}),
        ("time >= 1", {"once": "time"}, {"delay": "D", "keeps": False}),
    ]
    model, delays = build(events, {"D": 1}, {"x": "1"}), np.array([0, 0.3, 2.7, 7.7, 8.7, -1])
    got = ends(model, ["n", "now", "then", "brief", "once"], {"D": delays})
    last = (9.4 - delays) // 1 + 0.5
    expected = np.array([last + 0.5, last + delays, last, 10 * (delays < 0.5), 1 + delays])
    assert_allclose(got, np.where((delays >= 0) & (delays < 8), expected, np.nan), 1e-8)
    assert [x for x in model.states if x.startswith("E4")] == ["E4_waiting", "E4_time"]


def test_firings_overtake_each_other_and_fall_together(build):
    """Triggered at 1, 2 and 3, they are due at 6, 4 and 6."""
    delay = "piecewise(5, time < 1.5, 2, time < 2.5, 3)"
    when = "time < 3.5 && time >= 1 && rem(time, 1) < 0.5"
    events = [(when, {"n": "n + 1"}, {"delay": delay, "keeps": False})]
    model = build([*events, (when, {"last": "time"}, {"delay": delay})])
    assert_allclose(ends(model, ["n", "last"], {"T": [3.9, 5, 7]}, "T"), [[0, 1, 3], [0, 2, 3]])


def test_a_trigger_of_too_many_cases_is_refused(build):
    when = " + ".join(f"(x > {i})" for i in range(20)) + " > k"
    with pytest.raises(InputError, match="<event> E0: .*more cases than the limit"):
        build([(when, {"n": "1"}, {})], {"k": 3}, {"x": "1"})


@pytest.mark.parametrize(
    ("trigger", "released", "is_doubtful"),
    [
        ("time == 2", "t - 2 <= 1e-12*(1 + t) and 2 - t <= 1e-12*(1 + t)", False),
        ("x == 2", "x - 2 <= 1e-12*(abs(x) + abs(2)) and 2 - x <= 1e-12*(abs(x) + abs(2))", False),
        ("x == 0", "x - 0 <= 1e-12*(abs(x) + abs(0)) and 0 - x <= 1e-12*(abs(x) + abs(0))", True),
        ("piecewise(true, x > 3, false)", "where(3 < x, 1, 0)", True),
    ],
)
def test_a_store_with_a_trigger_as_it_was_released(build, recwarn, trigger, released, is_doubtful):
    old = {
        "equations": {"x": "r", "r": 0},
        "initial": {"x": 0, "r": 1},
        "events": {"E0": {"when": released, "set": {"r": 2}, "at_start": False}},
        "solver": {"t_end": 1},
    }
    stored = Sweep.from_dict(old)
    attrs = {"odesweep_format": 2, "odesweep_sweep": json.dumps(stored.to_dict())}
    for when, value in [(trigger, "2"), (trigger, "3"), ("x > 2", "2")]:
        model = build([(when, {"r": value}, {})], {"r": 1}, {"x": "r"})
        today = as_stored(Sweep.from_dict({"model": model, "solver": old["solver"]}), attrs)
        assert (differences(stored, today) == []) == ((when, value) == (trigger, "2"))
    assert len(recwarn) == is_doubtful
