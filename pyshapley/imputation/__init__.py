"""Runs that failed for good: what to put in their place, and where they lie."""
