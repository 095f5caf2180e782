"""The exceptions: one for bad input, and one for a run that could not finish."""

from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches


class InputError(ValueError):
    """Something that the user wrote cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A fault during a run: of a worker, the cluster or the store. What was stored is kept."""


def _slips(a: str, b: str) -> int:
    """How many letters must be changed, added or dropped; a swap of two counts as one."""
    changes = [op for op in SequenceMatcher(None, a, b).get_opcodes() if op[0] != "equal"]
    count = sum(max(i2 - i1, j2 - j1) for _, i1, i2, j1, j2 in changes)
    return count - (count > 1 and sorted(a) == sorted(b))


def _could_be_meant(typed: str, known: str) -> bool:
    """A name that merely looks alike may mean something else, as max_step does for min_step."""
    if typed.replace("min", "max") == known.replace("min", "max"):
        return typed == known
    a, b = (name.replace("_", "").replace("-", "") for name in (typed, known))
    stem = min(len(a), len(b), 6)
    return a[:stem] == b[:stem] or _slips(a, b) <= max(1, min(len(a), len(b)) // 3)


def longer_names(name: str, known: Iterable[str]) -> str:
    """Like `suggestion`, for names that have gained a part, as k in R1_k and A in A_amount."""
    found = [x for x in known if x.endswith(f"_{name}") or x.startswith(f"{name}_")]
    more = ", ..." * (len(found) > 5)
    return f"; there {'are' if found[1:] else 'is'} {', '.join(found[:5])}{more}" if found else ""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ": did you mean x?" if `name` looks like a slip for a known one, else nothing."""
    typed, by_folded = name.casefold(), {candidate.casefold(): candidate for candidate in known}
    close = [x for x in get_close_matches(typed, by_folded) if _could_be_meant(typed, x)]
    return f": did you mean {by_folded[close[0]]}?" if close else ""
