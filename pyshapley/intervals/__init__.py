"""Intervals: bootstrap, delta method and independent replicates."""
