"""`shapleyTarget`: the indices of a rare event, by importance sampling or by kriging."""
