"""From the worth of each subset of inputs to a share for each input."""
