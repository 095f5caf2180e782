"""From the equations as written to those that a kernel integrates."""
