"""Kernels that split cells."""
