"""Expressions, models and their transforms."""
