"""What is measured of a point while it runs. Only the observers asked for are compiled."""

from .base import Observer
from .course import Course, Return
from .events import Count, Cycles, FirstFiring, FirstTime, Section
from .extrema import Extremum, Loops, Peaks, Range, TimeOfExtremum
from .moments import Deviation, Mean
from .samples import Final, Initial, Samples
from .tangents import Orthonormal

__all__ = [
    "Count",
    "Course",
    "Cycles",
    "Deviation",
    "Extremum",
    "Final",
    "FirstFiring",
    "FirstTime",
    "Initial",
    "Loops",
    "Mean",
    "Observer",
    "Orthonormal",
    "Peaks",
    "Range",
    "Return",
    "Samples",
    "Section",
    "TimeOfExtremum",
]
