"""Regression on the columns of X: paths, cross-validation and the estimators."""
