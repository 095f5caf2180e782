"""What is measured of a point while it runs. Only the observers asked for are compiled."""

from .base import Observer
from .events import Cycles, FirstTime, Section
from .extrema import Extremum, Peaks, Range
from .moments import Deviation, Mean
from .samples import Final, Initial, Samples, Sizes
from .tangents import Orthonormal

__all__ = [
    "Cycles",
    "Deviation",
    "Extremum",
    "Final",
    "FirstTime",
    "Initial",
    "Mean",
    "Observer",
    "Orthonormal",
    "Peaks",
    "Range",
    "Samples",
    "Section",
    "Sizes",
]
