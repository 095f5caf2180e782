"""Sweep descriptions, and the running of them in tiles."""
