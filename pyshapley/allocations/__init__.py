"""Rules of cooperative game theory, which share out the output's variance among the inputs.

The inputs are the `d` players of a game, and N is the set of them all. The game gives each subset S
a worth w(S), such as Var E[Y | X_S] / Var Y. The code of a subset is the integer in which bit i is
set if player i belongs to it. An array `worth` of shape `(2^d, ...)` is indexed by these codes, and
its further axes hold separate games, such as one for each output or each bootstrap replicate.
"""
