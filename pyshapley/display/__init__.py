"""How results are shown: tables as text, and plots."""
