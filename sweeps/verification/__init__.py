"""The check that ends a run: a sample of its points, computed again with other settings."""
