"""Penalties on combinations of the coefficients: V and W, trends, additive models."""
