"""Computing more from a finished result."""
