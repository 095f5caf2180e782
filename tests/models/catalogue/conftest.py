import numpy as np
import pytest

from odesweep.models.graph.expression import symbol
from odesweep.models.graph.numeric import evaluate


@pytest.fixture(scope="session")
def value():
    """Evaluate expressions of a model without compiling; "x'" is the rate of x."""

    def evaluated(model, texts, **point):
        roots = [model.rates[t[:-1]] if t.endswith("'") else model.expand(t) for t in texts]
        known = {symbol(name): number for name, number in {**model.parameters, **point}.items()}
        return np.array(evaluate(roots, known), float)

    return evaluated
