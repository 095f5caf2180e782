"""Rodas5P: a stiffly accurate, L-stable Rosenbrock method of order 5(4).

G. Steinebach, BIT Numerical Mathematics 63, 27 (2023). The coefficients are those published with
OrdinaryDiffEq.jl, in the form of Hairer and Wanner II, equation (IV.7.25).
"""

from dataclasses import dataclass

import numpy as np

from .tableau import Row


@dataclass(frozen=True)
class RosenbrockTableau:
    """The coefficients of a stiffly accurate Rosenbrock method: the last stage's argument is the
    embedded solution, and adding that stage gives the new state.

    With D = y1 - y0 and K the stages weighted by the rows of `dense`, the solution inside a step
    is y0 + θ D + θ (1 - θ) (K1 + θ K2 + θ² K3).
    """

    order: int
    gamma: float
    a: tuple[Row, ...]
    coupling: tuple[Row, ...]
    c: Row
    d: Row
    dense: tuple[Row, ...]
    exchanges_rows: bool = False  # a dense LU, for steps that cannot dodge a small pivot

    is_adaptive = is_implicit = True

    @property
    def error_exponent(self) -> int:
        return self.order

    @property
    def b(self) -> Row:
        return (*self.a[-1], 1)

    def weights_at(self, x: float) -> tuple[Row, Row]:
        """Of the stages in the change, and in the slope, at this fraction of a step."""
        rows = (self.b, *self.dense)
        powers = range(1, len(rows))
        values = [x, *(x**p * (1 - x) for p in powers)]
        slopes = [1, *(p * x ** (p - 1) - (p + 1) * x**p for p in powers)]
        change, slope = (tuple(np.dot(each, rows).tolist()) for each in (values, slopes))
        return change, slope


# fmt: off
_LAST_ROW = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
             0.030198172008377946)
RODAS5P = RosenbrockTableau(
    order=5,
    gamma=0.21193756319429014,
    a=(
        (),
        (3.0,),
        (2.849394379747939, 0.45842242204463923),
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        _LAST_ROW,
        (*_LAST_ROW, 1),
        (*_LAST_ROW, 1, 1),
    ),
    coupling=(
        (),
        (-14.155112264123755,),
        (-17.97296035885952, -2.859693295451294),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
         -0.6610691825249471),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
         -19.097331116725623, -28.087943162872662),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
         -40.06618937091002, -54.66780262877968, -9.48861652309627),
    ),
    c=(0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1),
    d=(0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
       2.325825639765069, 0, 0, 0),
    dense=(
        (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
         0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
        (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
         20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
        (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
         -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
    ),
)
# fmt: on
