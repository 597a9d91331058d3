"""`shapleyGP` and `sobolrtGP`: the indices of a kriging model, with its error apart."""
