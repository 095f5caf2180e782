"""The reductions: which kernels each one needs, and how its value comes out of their results."""
