"""Indices from a kriging model on a shared design, and the runs to fit it on."""
