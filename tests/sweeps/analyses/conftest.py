import pytest

import odesweep


@pytest.fixture(scope="session")
def pairs():
    """Mustafin's two loss-coupled pairs, at the values of his Fig. 6(b)."""
    return odesweep.Model(
        {
            "u1": "g1 - (u1 + 1)*v1 - u1",
            "u2": "g2 - (u2 + 1)*v2 - u2",
            "v1": "(u1 - delta*v1 - k2*v2)*v1/eps",
            "v2": "(u2 - delta*v2 - k1*v1)*v2/eps",
        },
        parameters={
            "g1": 1.19375,
            "g2": 1,
            "k1": 0.5,
            "k2": 0.8,
            "delta": 0.01,
            "eps": 0.727273e-3,
        },
        initial={"u1": 0, "u2": 0, "v1": 1, "v2": 0.5},
        positive=["v1", "v2"],
    )


@pytest.fixture(scope="session")
def frozen():
    """Gawroński's consumer on two resources, with a fixed preference beta."""
    return odesweep.Model(
        {
            "C": "C*(3*S*g - 0.2)",
            "R1": "R1*(1 - (a*R1 + c*R2) - beta*q)",
            "R2": "R2*(1 - (a*R2 + c*R1) - (1 - beta)*q)",
        },
        parameters={"a": 0.95, "c": 0.065},
        initial={"C": 0.5, "R1": 0.3, "R2": 0.3},
        define={"S": "beta*R1 + (1 - beta)*R2", "g": "1/(1 + 2*S)", "q": "3*C*g"},
        positive=["C", "R1", "R2"],
    )


@pytest.fixture(scope="session")
def rossler():
    return odesweep.Model(
        {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, initial={"x": 1, "y": 1, "z": 0}
    )
