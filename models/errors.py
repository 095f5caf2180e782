"""The exceptions: one for bad input, and one for a run that could not finish."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user wrote cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A fault during a run: of a worker, the cluster or the store. What was stored is kept."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ": did you mean x?" if a known name is close to `name`, else nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f": did you mean {by_folded[close[0]]}?" if close else ""
