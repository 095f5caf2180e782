"""Whether a Hopf point is supercritical."""

import numpy as np

from .family import Family

_ROUNDING = 1e-12  # of the coefficient's terms
_UNCERTAIN = 1e-10  # of a coordinate, in the place of a Hopf point


def first_lyapunov(family: Family, z: np.ndarray, absent: np.ndarray, omega: float) -> float:
    """Kuznetsov's coefficient l1 (Elements of Applied Bifurcation Theory), in the model's units.

    With A q = i omega q, A'p = -i omega p and <q, q> = <p, q> = 1, it is 1/(2 omega) times the
    real part of <p, C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2 i omega - A)^-1 B(q, q))>.
    """
    from scipy.linalg import eig, matrix_balance

    [matrix] = family.local(z[None], absent).jacobians
    if not (np.isfinite(matrix).all() and omega > 0):
        return np.nan
    matrix, (units, _) = matrix_balance(matrix, permute=False, separate=True)
    values, left, right = eig(matrix, left=True)
    mode = abs(values - 1j * omega).argmin()
    q = units * right[:, mode]
    q = q / np.linalg.norm(q)
    p = left[:, mode].conj() / units
    p = p / (p @ q)

    # The matrix is singular along each total and each free angle. The first has no part in a
    # change of the rates, and the second none in their derivatives.
    totals = family.totals_at(z) * units
    totals = omega * totals / np.linalg.norm(totals, axis=1, keepdims=True)
    mixed = np.append(family.multilinear(z, q, q.conj()).real / units, np.zeros(len(totals)))
    steady = units * np.linalg.lstsq(np.vstack([matrix, totals]), mixed, rcond=1e-14)[0]
    shifted = 2j * omega * np.eye(len(q)) - matrix
    double = units * np.linalg.lstsq(shifted, family.multilinear(z, q, q) / units, rcond=None)[0]
    terms = p * np.array(
        [
            family.multilinear(z, q, q, q.conj()),
            -2 * family.multilinear(z, q, steady),
            family.multilinear(z, q.conj(), double),
        ]
    )
    net = terms.sum().real
    return 0.0 if abs(net) <= _ROUNDING * abs(terms).sum() else float(net / (2 * omega))


def significant_lyapunov(family: Family, z: np.ndarray, absent: np.ndarray, omega: float) -> float:
    """The same, but 0 where the error of the place decides its sign, as for van der Pol."""
    aside = z + _UNCERTAIN * np.sqrt(np.arange(z.size) + 1)
    own, other = (first_lyapunov(family, place, absent, omega) for place in (z, aside))
    return 0.0 if abs(own) < abs(other - own) else own
