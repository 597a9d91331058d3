"""Estimators of Sobol' indices."""
