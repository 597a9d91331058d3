"""Indices from a table alone: a learner, its conditional means, and their debiased sums."""
