"""Following equilibria and their bifurcations as one or two parameters change."""
