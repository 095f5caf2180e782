"""The methods with short coefficients (Hairer, Nørsett and Wanner I, sections II.1 and II.5)."""

from .tableau import Tableau

EULER = Tableau(a=((),), b=(1,))

# Heun's method, with Euler's as the embedded one.
HEUN = Tableau(a=((), (1,)), b=(1 / 2, 1 / 2), b_hat=(1, 0))

RK4 = Tableau(a=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6))

# Bogacki and Shampine, Applied Mathematics Letters 2, 321 (1989).
BS3 = Tableau(
    a=((), (1 / 2,), (0, 3 / 4)), b=(2 / 9, 1 / 3, 4 / 9), b_hat=(7 / 24, 1 / 4, 1 / 3, 1 / 8)
)

# Dormand and Prince, Journal of Computational and Applied Mathematics 6, 19 (1980).
DOPRI5 = Tableau(
    a=(
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    ),
    b=(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    b_hat=(5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40),
)
