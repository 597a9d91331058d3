"""Fitting the constants of the intervals, and showing what each term of an error is worth."""
