"""What a study says beyond its tables: ranks, curves, what can be fixed, other laws, a summary."""
