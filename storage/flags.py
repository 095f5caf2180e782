"""Variables whose small integers stand for names, as the CF conventions write them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def flag_attrs(names: Sequence[str]) -> dict[str, Any]:
    """The attributes of a variable whose codes are the positions in `names`."""
    return {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}


def flag_meanings(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """Map each code to its name. A variable without flags has none."""
    codes = np.atleast_1d(attrs.get("flag_values", [])).tolist()
    return dict(zip(codes, attrs.get("flag_meanings", "").split(), strict=True))
