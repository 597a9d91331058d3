"""Tables as text, and as plots."""
