"""What keeps a result right where the error estimate of a step cannot."""
