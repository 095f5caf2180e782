"""The integration methods by name. A new one adds its coefficients and a line here."""

from collections.abc import Callable
from typing import Any, Protocol

from ..dynamics.dynamics import Dynamics
from .classical import BS3, DOPRI5, EULER, HEUN, RK4
from .dop853 import DOP853
from .explicit import Explicit
from .rodas import RODAS5P, RosenbrockTableau
from .rosenbrock import Rosenbrock
from .step import Stepper
from .tableau import Tableau
from .taylor import Taylor, TaylorStepper
from .tsit5 import TSIT5
from .vern9 import VERN9


class Method(Protocol):
    """A method's coefficients, as a frozen dataclass, and what can be known without compiling."""

    @property
    def order(self) -> int: ...

    @property
    def is_adaptive(self) -> bool:
        """Whether it estimates its error."""

    @property
    def is_implicit(self) -> bool:
        """Whether it steps over fast contractions, as a method for stiff problems does."""


_STEPPERS: dict[type, Callable[[Any, Dynamics], Stepper]] = {
    Tableau: Explicit,
    RosenbrockTableau: Rosenbrock,
    Taylor: TaylorStepper,
}

METHODS: dict[str, Method] = {
    "euler": EULER,
    "heun": HEUN,
    "bs3": BS3,
    "rk4": RK4,
    "dopri5": DOPRI5,
    "tsit5": TSIT5,
    "dop853": DOP853,
    "vern9": VERN9,
    "taylor": Taylor.for_tolerance(1e-8),
    "rodas5p": RODAS5P,
}


def stepper_for(method: Method, dynamics: Dynamics) -> Stepper:
    return _STEPPERS[type(method)](method, dynamics)
