"""What is drawn from a result as numbers: contours, basins and tables."""
