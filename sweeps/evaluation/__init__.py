"""From the parameters of points to their results."""
