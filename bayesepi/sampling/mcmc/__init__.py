"""Transition kernels, and the loops that run chains of them."""
