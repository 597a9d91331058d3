"""The designs that several methods use: which rows to run, and the sums that they give."""
