"""The hooks through which the integrator calls a step size control."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..methods.step import Step
from ..safeguards.floors import Floors
from ..simd import Lanes, Mask
from ..simd.memory import Counter

# For a step, and the lanes in which it is good for the states: the places of the integrands whose
# error counts, each with its tolerance.
Integrals = Callable[[Step, Mask], Sequence[tuple[int, Lanes]]]


class Trial(NamedTuple):
    """A step that was tried, and the lanes where its error is small, where it is taken, and where
    it ends on the edge."""

    step: Step
    sound: Mask
    accepted: Mask
    landing: Mask


class StepControl:
    """A way to choose each lane's steps. Each hook emits code, and changes masked lanes only."""

    floors: Floors | None = None

    def begin(self) -> None:
        """A point starts, at `run.here`."""

    def restart(self, mask: Mask) -> None:
        """These lanes are at an edge, where the rates may have jumped."""

    def after_events(self, mask: Mask) -> None:
        """In these lanes the states have jumped too. `restart` follows."""

    def lead_in(self, rounds: int) -> tuple[Counter, int]:
        """Take any steps that need no bookkeeping. Return their count, and how many of the
        `rounds` that were offered the integrator should then take itself."""
        return Counter(), rounds

    def attempt(self, integrals: Integrals) -> Trial:
        """Try one step with `run.attempt`, no further than `run.edge` or a switch."""
        raise NotImplementedError

    def retake(self, mask: Mask) -> None:
        """In these lanes a good step is dropped, as an edge was found inside it."""

    def commit(self, step: Step, accepted: Mask) -> None:
        """These lanes have moved to the end of the step."""

    def in_trouble(self) -> Mask:
        """The lanes that need attention before another step."""
        raise NotImplementedError

    def look_back(self) -> None:
        """The loop of steps has been left, and nothing has happened since its last step.

        Calls belong here and in `judge`: one inside the loop would keep the states out of
        registers, even if it were never made.
        """

    def judge(self) -> None:
        """Help the lanes in trouble, or give them a status."""
        raise NotImplementedError

    def finish(self, is_computed: Mask) -> None:
        """The point has ended."""

    def at_an_event(self) -> Mask:
        """The lanes for which `judge` has set an event pending, as they can get no nearer to it."""
        return Mask(False)
