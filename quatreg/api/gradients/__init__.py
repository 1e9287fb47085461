"""Derivatives of the public functions for PyTorch, by closed forms, so any solver serves."""
