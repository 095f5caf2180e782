"""Taking points from earlier results, in place of computing them."""
