"""The right-hand side inside a kernel, and the error that each state may have."""
