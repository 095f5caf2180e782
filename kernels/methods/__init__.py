"""The integration methods by name. A new one adds its coefficients and a line here."""

from .classical import BS3, DOPRI5, EULER, HEUN, RK4
from .dop853 import DOP853
from .rodas import RODAS5P, RosenbrockTableau
from .tableau import Tableau
from .tsit5 import TSIT5
from .vern9 import VERN9

Method = Tableau | RosenbrockTableau

METHODS: dict[str, Method] = {
    "euler": EULER,
    "heun": HEUN,
    "bs3": BS3,
    "rk4": RK4,
    "dopri5": DOPRI5,
    "tsit5": TSIT5,
    "dop853": DOP853,
    "vern9": VERN9,
    "rodas5p": RODAS5P,
}
