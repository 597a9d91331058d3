"""Indices from a kriging model on a shared design, and the runs that would improve them."""
