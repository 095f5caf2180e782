"""Spreading tasks over threads or a cluster."""
