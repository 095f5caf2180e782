"""Settings that defeat one another. Each is sound alone, so they get a warning and no error.

Only what fails at every point is reported: a sweep may well cross a limit on purpose.
"""

from ...analyses.observables import Observables
from ...analyses.plan import Plan
from .carrying import hysteresis_in_vain
from .rules import rules_never_met
from .settings import Settings
from .timing import outside_the_run, outside_the_window, too_few_steps
from .unused import axes_without_effect, conditions_in_vain, unused_guesses

_CHECKS = (
    hysteresis_in_vain,
    outside_the_run,
    outside_the_window,
    too_few_steps,
    conditions_in_vain,
    unused_guesses,
    axes_without_effect,
    rules_never_met,
)


def conflicts(plan: Plan, observables: Observables) -> list[str]:
    settings = Settings(plan, observables)
    return list(dict.fromkeys(message for check in _CHECKS for message in check(settings)))
