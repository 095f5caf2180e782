"""Running a problem on a batch of points: which method, and which points run again."""
