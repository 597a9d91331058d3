"""Cheap stand-ins for a model, fitted to its runs."""
