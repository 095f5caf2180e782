"""What a sweep gives now that it did not give in the release that began a store."""

from collections.abc import Mapping
from typing import Any

from ...models.graph.expression import walk
from .sweep import Sweep


def redefined_since(attrs: Mapping[str, Any], sweep: Sweep) -> str:
    """How the sweep's results differ beyond its tolerance from those with these attributes."""
    if attrs.get("odesweep_format") != 1:
        return ""
    roots = map(sweep.model.expand, [*sweep.observe.values(), *sweep.classify.values()])
    if not any(node.op == "call" and node.name.startswith("lyapunov") for node in walk(roots)):
        return ""
    return (
        "Lyapunov exponents now measure each state in units of its size, so old and new ones "
        "differ by about one over the window's length; for a seamless map, compute them all anew"
    )
