"""Indices of a rare event: finding where it happens, and walking away from there."""
