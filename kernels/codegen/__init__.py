"""From expressions to lane operations."""
