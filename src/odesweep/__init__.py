"""Map how an ODE model behaves over its parameters."""

__version__ = "0.1.0"
