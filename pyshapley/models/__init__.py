"""Calling the model: adapters, batches, workers and checkpoints."""
