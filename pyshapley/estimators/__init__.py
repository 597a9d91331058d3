"""The public functions. Each checks its arguments, then joins a law, a design and a study."""
