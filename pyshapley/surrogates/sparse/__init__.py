"""A surrogate for many inputs, which finds the few that matter while it is being fitted."""
