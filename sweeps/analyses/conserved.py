"""Conserved totals: weighted sums of the states that the rates leave as they are."""

import numpy as np

from ...kernels.solving.solving import Inputs
from ...models.graph.algebra import magnitude
from ...models.graph.expression import symbol, symbols
from ...models.graph.numeric import evaluate
from ...models.transforms.system import System

_SPARE_STATES, _DECADES = 6, 3
_NOTHING = 1e-13  # a singular value, in units of the rates' terms


def conserved_totals(
    system: System, values: Inputs, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return weights as (point, total, state), and how many of each point's first are conserved.

    The weights may depend on parameters, as volumes and yields do. So they are found for each
    point, as what is orthogonal to its rates at scattered states of about these `sizes`.
    """
    (count, n), rates = sizes.shape, list(system.rates.values())
    spread = 10 ** np.random.default_rng(0).uniform(-_DECADES, 0, (n, n + _SPARE_STATES, 1))
    typical = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True, initial=1e-100))
    given = {**values, **dict(zip(system.states, spread * typical.T[:, None], strict=True))}
    known = {symbol(name): given[name] for name in symbols(rates)}
    shape = (n + _SPARE_STATES, count)
    samples, gross = (
        np.array([np.broadcast_to(row, shape) for row in evaluate(roots, known)]).transpose(2, 0, 1)
        for roots in (rates, map(magnitude, rates))
    )
    defined = np.isfinite(gross).all(axis=1, keepdims=True)
    samples, gross = np.where(defined, samples, 0), np.where(defined, gross, 0)
    units = gross.max(axis=2, keepdims=True, initial=1e-300)
    samples = samples / units / (gross / units).max(axis=1, keepdims=True, initial=1e-300)
    vectors, singular, _ = np.linalg.svd(samples, full_matrices=False)
    enough = defined.sum(axis=(1, 2)) > n
    counts = np.where(enough, (singular <= _NOTHING * np.sqrt(n)).sum(axis=1), 0)
    units = np.where(units > 1e-300, units, 1)
    return (vectors / units).transpose(0, 2, 1)[:, ::-1], counts
