"""Choosing the length of each step."""
