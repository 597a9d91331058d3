"""Runs too long for tests. Start them from the top folder, as `python -m validation.NAME`."""
