"""Every constant of the main calls' intervals and doubts that no formula gives, with its reason.

`python -m validation.calibration` fits the weights of the first part again, and shows what each
term is worth. The fit is flat near its best, so the values here are round ones. Those for a law
from data, and for `shapleyEffects` on a noisy model, are checked by the benchmarks `fitted_laws`
and `noise` instead, and those for many inputs by `many_inputs`. The limits of the doubts are
judgements, which say when a study speaks up.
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

MISSED_OVER_FOLDS, MISSED_BY_CHANCE = 2.0, 2.0
"""`shapleyEffects` on a noisy model: the signal that its surrogate has likely missed.

The first multiplies the variance between the folds' fits, which share most of their runs. The
repeats add what they show beyond that, less the second number of standard errors in quadrature.
"""

OWNED_OF_MISSED, OWNED_OF_HIDDEN = 0.3, 0.15
"""A noisy model: the part of the missed signal that any one index may lack.

The second is a number of standard errors of the repeats, within which more signal may hide. It
serves `shapleyGP` too.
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

JACKKNIFE_IN_NOISE, SMOOTHED_AWAY, OWNED_OF_MISSED_BY_KRIGING = 0.4, 2.0, 0.1
"""`shapleyGP` on a noisy model: as `JACKKNIFE`, and two reaches of one side.

The jackknife counts more, since only it does not trust the fitted variances of the noise. An index
reaches down by the second times what the paths added to it, and up by the third times the signal
that held-out runs show to be missed.
"""

LEARNER_ERROR = 0.35
"""`shapleyData` with noise: the standard error of an index S, over m sqrt(S (1 - S)).

Here m is the share of the variance that the learner misses, which falls to the players at random.
"""

MISSED_IN_TOTALS = 0.25
"""`shapleyData` with noise: the part of m that a total index may lack, as m is mostly interaction.

It is on the safe side, and lengthens one side of one table.
"""

TOO_FAINT = 2.0
"""`shapleyData` with noise: an effect that a learner passes over, in units of sqrt(f) / n.

A test with f degrees of freedom on n rows tells an effect from noise from a few such units on.
"""

CORRECTION_ERRORS, REMAINDER_ERRORS = 2.0, 3.0
"""`shapleyData`: the standard errors within which two measures of the law's error may be chance."""

BEYOND_THE_CORRECTION, BEYOND_THE_NEIGHBOURS = 0.1, 1.0
"""`shapleyData`: the standard error that the law leaves, over each of those two measures.

The correction is nearly whole where it applies. A neighbour is never at the same point, and so sees
only about half of the remainder.
"""

ERROR_OVER_FOLDS = 2.0
HIDDEN_BY_NOISE = 0.5
"""`shapleyData` with noise, where m cannot be told from that noise and is put together instead.

The first multiplies the variance between the folds' fits, which share most of their rows and so
agree too well. The second multiplies the noise's share times sqrt(players / rows), for a signal
too faint for any of them to find.
"""

MOST_OVER_FOLDS_WITHOUT_NOISE, TYPICAL_WITHOUT_NOISE = 12.0, 0.7
MOST_MISSED_WITHOUT_NOISE, FEWEST_ROWS_WITHOUT_NOISE = 0.2, 100
"""`shapleyData`: when the residuals are the learner's own error, and show no noise.

On generated models with no noise, their variance is 2 to 11 times that between the folds' fits,
and with a noise of 5% or more it is over 10 times. They also gather at a few rows, so that their
median square is under the second share of a normal noise's. The last two limit what a mistake
costs.
"""

FALSE_PRODUCT = 0.01
"""`shapleyData`: the probability that some product of columns seems to predict a pure noise."""

FEWEST_DEGREES_OF_ROWS = 3.0
"""A law from data: the degrees of freedom that its rows keep, however long the output's tail.

With fewer, one far row would double every interval, though the refits have weighed it already.
"""

# Proportional marginal effects, which are ratios of costs.

LEAST_COST = 0.5
"""No cost is taken as less than so many standard errors, so that noise decides no ratio."""

NULL_COST_ERRORS, NULL_COST = 3.0, 2e-4
"""A cost under kriging is taken for 0 below both: so many standard errors, and this share."""

# When a law from data gives a doubt.

FEWEST_ROWS_FOR_SHAPE, ROWS_PER_INPUT_FOR_SHAPE = 60, 5
"""With fewer rows than either, only a blatant curve or gap can be told from a Gaussian copula."""

FEWEST_ROWS_IN_EVENT = 5
"""`shapleyTarget`: with fewer of the sample's rows in the event, it rests on unseen tails."""

# When `shapleyEffects` has a doubt.

FEWEST_EFFECTIVE_PAIRS = 8
FEWEST_EVENT_PAIRS = 15
"""With fewer pairs behind the variance than there are scramblings, their spread says little.

An output that is mostly constant needs more, since its few differing pairs often agree by chance.
"""

MUCH_MISSED_SIGNAL = 0.1
"""A noisy model: with this share of the variance missed, half of it would be a gross error."""

# When `shapleyGP` has a doubt.

EVIDENT_ERRORS = 3.0
"""A noisy model: the standard errors from which repeats show signal that kriging took for noise."""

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

# When the paper's kriging algorithm has a doubt.

MISSED_UNDER_PATHS, CLEARLY_SETTLED = 0.07, 0.002
"""From the first share missed at held-out runs, the paths' own roughness biases the indices.

A model whose leave-one-out error is below the second is spared the refits that would measure it.
"""

# When `shapleyData` has a doubt.

LITTLE_EXPLAINED, NOTHING_EXPLAINED = 0.8, 0.02
"""Below the first, an output that was declared free of noise seems to have some.

Below the second, the effects are shares of next to nothing.
"""

FEWEST_EFFECTIVE_ROWS = 15
"""With fewer rows behind the variance, their skewness is no guide to the tail."""

ROWS_PER_FITTED_COLUMN, ROWS_PER_DEPENDENT_COLUMN = 30, 2.5
"""The noise of fitted correlations pulls the effects towards equal shares.

With fewer rows than the first, only columns that show a link are tied. With fewer than the second,
the pull is more than the intervals allow for.
"""

MISFIT, FEWEST_ROWS_FOR_MISFIT = 0.03, 100
"""A remainder of this share, of which neighbours see half, could hide the gross error of 0.05.

With fewer independent rows it is too often chance, and only widens the intervals.
"""

FALSE_ALARM = 0.001
"""The probability with which a test finds a link or a change in a table that has none."""

CHANGED_BY_DROPPING = 0.04
"""The probability that dropping rows may move within a column before its effect changes much."""

EFFECT_THAT_MATTERS = 0.02
"""Inputs that cannot be told apart give a doubt only if their joint effect is larger."""

SERIAL_ERRORS, SERIAL_ROUGHNESS, SERIAL_SHARE = 4.0, 0.85, 0.01
"""Rows are a series if second differences grow with the lag, by so many standard errors.

Those at the lag 1 must also be under that share of the others, which an autocorrelation of about
0.25 reaches. And the growth must stand for the last share of the variance.
"""

# When `shapleyTarget` has a doubt.

FEWEST_EFFECTIVE_FAILURES, HEAVIEST_FAILURE = 30, 0.1
"""Importance weights give no usable variance if so few carry them, or if one has this share."""

FEWEST_FAILED_RUNS = 10
"""Fewer failures do not outline the threshold for kriging."""

WIDE_EVENT_ERROR = 0.05
"""A Shapley effect with this standard error shows that kriging has not learnt the threshold."""

# Many inputs. These were chosen on the cases of `validation/cases/many_inputs.py`, with seeds below
# 100.

DEALT_BY_GAPS = 0.8
"""The part of the missed variance that is dealt out by where the folds' surrogates disagree."""

MISSED_OVER_GAPS = 1.5
"""Times the variance between two folds' surrogates: the most missed variance that it explains."""

CLOSE_SPARSE_FIT = 0.01
"""The missed share below which a sparse surrogate's extrapolation counts less and less."""

HELD_OUT_RUNS = 1.5
"""The weight of the variance of a mean over held-out runs.

It is over 1 because each run also taught the other folds' surrogates, so the terms are dependent.
"""

WRONGLY_DEALT = 0.35
"""The standard error of a player's part in the missed variance, as a share of that part."""

OWNED_OF_UNLEARNT = 0.1
"""The share of a small missed variance that any one player may own, beyond its deal."""

UNLEARNT_BY_TABLE = (1.0, 1.0, 4.0)
"""Factors on that share for the three tables. A total index has all of an interaction."""

UNMET_BY_PAIRS = 10
"""Divided by the number of pairs that were run, it is what remains of that share."""

BEYOND_THE_SPARSE_RUNS = 0.5
"""The weight of the squared change in an index when the surrogate is held to the responses seen."""

WRONG_WHERE_FAILED = 0.3
"""The standard error of an index of 1, for each unit of the share of the runs that failed."""

MUCH_UNLEARNT, MUCH_OWNERLESS = 0.2, 0.1
"""The missed share of the variance from which a doubt is raised; and the same if ownerless."""

MANY_THAT_MATTER, SPREAD_SHARE = 25, 0.3
"""The variance is spread if the effects' effective number passes this count and share of all."""

# The answers of a study. These were chosen on formula and ridge cases, with seeds below 150.

MOST_OVER_FOLDS = 12.0
"""The most by which the folds' variance is multiplied, to reach the error at held-out runs.

What the folds miss alike beyond that is mostly too fine to move an answer, and is counted apart.
"""

PATHS_IN_ANSWERS = 1.5
"""The weight of kriging's paths, since leave-one-out errors flatter its fitted parameters."""

LEAST_MISSED_IN_NOISE = 0.02
"""For a noisy model: the least share of the residuals' variance that is taken for missed signal."""

NEAREST_SHARE, NEAREST_RUNS = 0.08, 0.5
"""`curves`: the share of the runs whose residuals speak for a value, and their mean's weight."""

UNSEEN_WHEN_FIXED = 0.1
"""`fixing`: the part of the error functions' own cost that is added to an upper bound."""

FLATTENED_BY_KRIGING = 0.2
"""Kriging flattens a weak input that it cannot resolve, and so do its paths. So a share or a
cost S has a further standard error of this times sqrt(S u), where u is the share that is missed.
"""

HIDDEN_FROM_KRIGING = 4.0
"""`fixing`: an input that kriging finds inert may yet cost this times the square of that u."""

MISSED_UNDER_OTHER_LAW = 0.5
"""`what_if`: the standard error of an index of 1, for each unit of the share that is missed."""

BEYOND_BY_CHANCE, RUNS_FOR_DISTANCES = 25.0, 5
"""`what_if`: over the number of runs, the share past an input's range that is no news; and the runs
for each input from which distances between points are judged.
"""

NEW_COMBINATIONS = 0.3
"""`what_if`: the weight of points whose inputs were each seen, but never together."""

WRONG_BEYOND_THE_RUNS, MUCH_BEYOND_THE_RUNS = 0.4, 0.05
"""`what_if`: the relative error of what lies beyond the runs, and its share that gives a doubt."""
