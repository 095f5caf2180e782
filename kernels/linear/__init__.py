"""Linear systems with the same pattern, and different values, in every lane."""
