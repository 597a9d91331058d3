"""Every constant of the main calls' intervals and doubts that no formula gives, with its reason.

`python -m validation.calibration` fits the weights of the first part again, and shows what each
term is worth. The fit is flat near its best, so the values here are round ones. The limits of the
doubts are judgements, which say when a study speaks up.
"""

# The weights of the terms of error.

SIMULATED_STUDIES = 0.25
"""`shapleyEffects`: the part of the simulated studies' variance that is added.

The spread between the scramblings has measured most of that error already. This part stands for
what lies where no run went.
"""

BEYOND_THE_RUNS = 0.25
"""`shapleyEffects`: the variance of an index, over the square of what it owes to extrapolation.

So half of that part is a standard error. It matters most with two inputs, where the other errors
are tiny.
"""

SQUARED_STEP_SHAPE = 0.25
FEW_SQUARED_STEPS = 40
"""`shapleyEffects` with no control variate: the gamma law of one squared step, and when it counts.

A normal step has the shape 1/2, and the steps of real models have heavier tails. From so many steps
on, the correction for skewness does the same work.
"""

PATHS = 0.6
JACKKNIFE = 0.15
RIVALS = 0.5
"""`shapleyGP`: the parts that count of three measures of the surrogate's variance.

They overlap, so none counts whole. The jackknife counts least, since a refit lacks a fifth of the
runs and leaves holes in a design that had none.
"""

CLOSE_FIT, DISCOUNT_POWER = 0.1, 0.2
"""`shapleyGP`: below this unexplained share, those three measures shrink as that power of it.

The power is the slope of log(squared error / measured variance) on the log of that share, which is
the same on ridge cases and on formulas.
"""

BEYOND_THE_KRIGING_RUNS = 0.1
"""`shapleyGP`: as `BEYOND_THE_RUNS`. It is less, since the paths spread out there too."""

UNEXPLAINED_IN_TOTALS = 0.2
"""`shapleyGP`: the part of the unexplained variance that any one total index may lack."""

LEARNER_ERROR = 0.35
"""`shapleyData`: the standard error of an index S, over m sqrt(S (1 - S)).

Here m is the share of the variance that the learner misses, which falls to the players at random.
"""

MISSED_IN_TOTALS = 0.5
"""`shapleyData`: the part of m that a total index may lack, since m is mostly interaction.

The fit would take half as much. This is on the safe side, and lengthens one side of one table.
"""

ERROR_OVER_FOLDS = 2.0
HIDDEN_BY_NOISE = 0.5
"""`shapleyData` with noise, where m cannot be told from that noise and is put together instead.

The first multiplies the variance between the folds' fits, which share most of their rows and so
agree too well. The second multiplies the noise's share times sqrt(players / rows), for a signal
too faint for any of them to find.
"""

# Proportional marginal effects, which are ratios of costs.

LEAST_COST = 0.5
"""No cost is taken as less than so many standard errors, so that noise decides no ratio."""

NULL_COST_ERRORS, NULL_COST = 3.0, 2e-4
"""A cost under kriging is taken for 0 below both: so many standard errors, and this share."""

# When `shapleyEffects` has a doubt.

FEWEST_EFFECTIVE_PAIRS = 8
FEWEST_EVENT_PAIRS = 15
"""With fewer pairs behind the variance than there are scramblings, their spread says little.

An output that is mostly constant needs more, since its few differing pairs often agree by chance.
"""

# When `shapleyGP` has a doubt.

MUCH_UNEXPLAINED = 0.4
"""A surrogate that misses this share of the variance has not found the model's form."""

MUCH_UNRESOLVED = 0.06
"""A nugget of this share could hide an effect beyond the gross error of 0.05.

A kink alone leaves less. From about here on, the nugget also counts in the intervals.
"""

NOT_EXACT = 0.01
"""A surrogate that misses less has found the model, and the next two limits do not apply."""

FEWEST_EFFECTIVE_RUNS = 5
"""With fewer runs behind the variance, some of the five folds hold none of them."""

RUNS_PER_INPUT = 4
"""Each input has a range and a slope to be fitted, which fewer runs cannot settle."""

WIDE_KRIGING_ERROR = 0.075
"""From this standard error on, the first-order change under a path no longer describes it."""

# When `shapleyData` has a doubt.

LITTLE_EXPLAINED, NOTHING_EXPLAINED = 0.8, 0.02
"""Below the first, an output that was declared free of noise seems to have some.

Below the second, the effects are shares of next to nothing.
"""

FEWEST_EFFECTIVE_ROWS = 15
"""With fewer rows behind the variance, their skewness is no guide to the tail."""

ROWS_PER_DEPENDENT_COLUMN = 10
"""With fewer, the noise of the fitted correlations pulls the effects towards equal shares."""

# When `shapleyTarget` has a doubt.

FEWEST_EFFECTIVE_FAILURES, HEAVIEST_FAILURE = 30, 0.1
"""Importance weights give no usable variance if so few carry them, or if one has this share."""

FEWEST_FAILED_RUNS = 10
"""Fewer failures do not outline the threshold for kriging."""

WIDE_EVENT_ERROR = 0.05
"""A Shapley effect with this standard error shows that kriging has not learnt the threshold."""
