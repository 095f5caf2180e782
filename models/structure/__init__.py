"""What the equations tell of a model without a run: its forcing, angles and jumps."""
