"""The programs that become kernels, and the life of a point in each."""
