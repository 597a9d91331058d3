"""Which rows to run, and the sums that their responses give, whatever answers them."""
