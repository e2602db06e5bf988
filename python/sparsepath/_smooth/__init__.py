"""Losses of the coefficients themselves: the graphical model, or any smooth function."""
