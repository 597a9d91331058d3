"""Estimators of Shapley effects."""
