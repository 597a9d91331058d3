"""Runs too long for tests. Start them from the repository's root, as `python -m validation.NAME`."""
