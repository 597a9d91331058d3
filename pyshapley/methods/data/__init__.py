"""`shapleyData`: the indices of a table, through a learner and a fitted law."""
