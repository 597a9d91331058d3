"""Gaussian processes: the fit, and conditional paths."""
