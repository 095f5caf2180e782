"""SIMD kernels: the lane type, steppers, observers and their compilation."""
