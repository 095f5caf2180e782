"""Expressions as text or from SymPy: reading them, naming things, and printing."""
