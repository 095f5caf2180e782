"""Labels, boundaries and figures from the Dataset of a sweep."""
