"""Turn a function written for SciPy's solvers into a model, by calling it with stand-ins."""
