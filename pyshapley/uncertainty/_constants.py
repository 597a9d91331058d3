"""Every constant of the intervals and the doubts that no formula gives, with its reason.

`python -m validation.calibration` fits the weights of the terms again, and shows what each term is
worth. The fit is flat near its best, so the values here are round ones. Those for a law from data
are checked by the benchmark `fitted_laws` instead, and those of the answers by `answers`. The
limits of the doubts are judgements, which say when a study speaks up.
"""

# A study of a model: its estimate. Below, u is the share of the variance that the surrogate misses.

NOISE_OF_CORRECTION, LEAST_CORRECTION = 3.0, 0.3
"""The one-step correction: the variances that are taken off its square, and its least weight."""

MISSED_OVER_ERRORS, SHARED_AS_ERRORS = 2.0, 0.65
"""The most missed signal that the error functions explain, over their own variance.

The second is the part of it that is shared as they are. The rest is shared as the surrogate is.
"""

LEAST_NOISE = 1e-4
"""Repeats that differ by a smaller share of the variance show round-off or a solver's tolerance."""

PAIRS_PAY = 200
"""From this product of u and the runs still to make, those do better in pairs than as draws."""

CONFIRMED_WITHIN = 4.0
"""With `tol`, fresh runs confirm a surrogate if they miss by at most this times its own runs."""

# A study of a model: the weights of its terms of error.

BATCHES = 1.2
"""Of the variance between the integral's batches, whose errors have long tails."""

HELD_OUT_RUNS, REFITS, PATHS = 1.0, 0.1, 0.6
"""Of the variance of the correction; and of the change by the folds' fits, or by kriging's paths.

They overlap, so the last two count in part. Where no run follows the law, those count whole.
"""

CLOSE_FIT, CLOSE_POWER = 0.1, 0.2
"""Below this u, those three shrink as that power of it.

The power is the slope of log(squared error / measured variance) on log(u).
"""

WRONGLY_SHARED = 0.35
"""The standard error of a player's part in the missed signal, as a share of that part."""

ANY_PLAYERS_PART, MISSED_IN_TOTAL_INDICES = 0.04, 4.0
"""The share of a small u that any one player may own; and its factor for a total index."""

HIDDEN_SIGNAL, HIDDEN_WITHOUT_REPEATS = 0.15, 0.1
"""In noise: the weight of the signal that repeats could hide; its share, if there are none."""

BEYOND_THE_RUNS, LONG_TAIL = 0.35, 0.01
"""The variance of an index, over the square of what it owes to extrapolation.

It counts less where under the second share of the variance is missed or extrapolated.
"""

WRONG_IN_THE_TAIL = 0.03
"""The share of the extrapolated variance that all the fits may give to the wrong players alike."""

PAST_THE_LAST_RUN, RUNS_FOR_TAILS, MISSED_IN_THE_TAILS = 0.008, 2000, 1e-5
"""The share of the variance in the tails that so many runs miss; the most of u that lies there."""

UNSEEN_REGION, ROOM_AT_THE_ENDS = 0.03, 0.05
"""How far an unmet region may move an index S, for each unit of its probability; and what is added
to S (1 - S), since under another law an index of 0 or 1 can move too.
"""

WRONG_WHERE_FAILED = 0.3
"""The standard error of an index of 1, for each unit of the share of the runs that failed."""

MUCH_UNSEEN, USUAL_RESPONSE = 0.05, 0.75
"""Trials that all agree: the share of the variance that is much to leave unseen; and that of the
runs which give one same response, from which others are rare.
"""

SQUARED_STEP_SHAPE = 0.25
FEW_SQUARED_STEPS = 40
"""Pairs with no surrogate: the gamma law of one squared step, and when it counts.

A normal step has the shape 1/2, and the steps of real models have heavier tails. From so many steps
on, the correction for skewness does the same work.
"""

# A study of a table.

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

NOTHING_MISSED, MOST_MOVED = 1e-4, 0.25
"""`shapleyData`: a missed share that counts as none; and the most standard error of an effect, as
a share of it, since two such are what exact ties would take from it.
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

NULL_COST_ERRORS, NULL_COST, LEAST_NULL_COST = 3.0, 2e-4, 1e-6
"""A surrogate's cost is taken for 0 below so many standard errors, kept between those shares."""

# When a law from data gives a doubt.

FEWEST_ROWS_FOR_SHAPE, ROWS_PER_INPUT_FOR_SHAPE = 60, 5
"""With fewer rows than either, only a blatant curve or gap can be told from a Gaussian copula."""

LEAST_EXCESS, EXCESS_ERRORS = 0.05, 4.5
"""A misfit is an excess of neighbours that is large enough to matter, and far beyond chance."""

MOST_SHARED = 0.2
"""The share of distinct rows that may repeat a continuous value."""

FEWEST_ROWS_IN_EVENT = 5
"""`shapleyTarget`: with fewer of the sample's rows in the event, it rests on unseen tails."""

# When a study of a model has a doubt.

FEWEST_EFFECTIVE_PAIRS = 8
FEWEST_EVENT_PAIRS = 15
"""With fewer pairs behind the variance than there are scramblings, their spread says little.

An output that is mostly constant needs more, since its few differing pairs often agree by chance.
"""

FEWEST_PAIRS, PAIRS_PER_PLAYER = 40, 8
"""With fewer pairs and no surrogate, an interval now and then misses by far."""

EVIDENT_ERRORS = 3.0
"""The standard errors from which repeats show signal that a surrogate took for noise."""

MUCH_MISSED, MUCH_UNEXPLAINED = 0.2, 0.1
"""A surrogate that misses this share has not found the model; or that one, with no sign where."""

MUCH_EXTRAPOLATED, QUIET_CELL = 0.05, 1e-3
"""The share of the variance from which the printout tells of a long tail; and the share of a
variable's largest variance below which a cell's indices mean little.
"""

NOT_EXACT = 0.01
"""A surrogate that misses less has found the model, and the next two limits do not apply."""

FALSE_REGION, FILLED_REGION, MATERIAL_REGION = 1e-4, 0.5, 0.25
"""Failed runs: the nominal chance of a false region, which the folds raise by learning from each
other; the rate of failure that fills one; and the share of all failures that it must then hold.
"""

FEWEST_EFFECTIVE_RUNS = 5
"""With fewer runs behind the variance, some of the five folds hold none of them."""

RUNS_PER_INPUT = 4
"""Each input has a range and a slope to be fitted, which fewer runs cannot settle."""

MANY_THAT_MATTER, SPREAD_SHARE = 25, 0.3
"""The variance is spread if the effects' effective number passes this count and share of all."""

# When the paper's kriging algorithm has a doubt.

POOR_Q2 = 0.9
"""Below this leave-one-out Q2, the kernel cannot be taken to suit the model."""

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

PATHS_ALLOWED = 0.95
"""The share of kriging's paths whose changes a standard error must allow for."""

RUNS_NEAR_THRESHOLD = 0.25
"""The share of the held-out runs, nearest the threshold, that sets the error of its curves."""

FEWEST_FAILED_RUNS = 10
"""Fewer failures do not outline the threshold for kriging."""

NEGLIGIBLE_IN_EVENT, NEAR_THE_EVENT = 0.05, 0.25
"""The share of an event's probability from which a label that no run has is doubted; and that of
the finished runs which count as near the event, when failed runs lie beside them.
"""

WIDE_EVENT_ERROR = 0.05
"""A Shapley effect with this standard error shows that kriging has not learnt the threshold."""

# When R's estimators withhold an interval, or have a doubt.

FEWEST_NEIGHBOURHOODS, FEWEST_PERMUTATIONS = 40, 20
MOST_BIAS, HARMLESS_BIAS = 1, 0.3
"""In standard errors: of neighbours; of pick-freeze, where it costs an interval one point."""

# The answers of a study.

MOST_OVER_FOLDS = 12.0
"""The most by which the folds' variance is multiplied, to reach the error at held-out runs.

What the folds miss alike beyond that is mostly too fine to move an answer, and is counted apart.
"""

WIGGLES = 0.5
"""The part of the error functions' own total indices by which those of the model may be lower."""

LEAST_GAIN_OF_A_SIDE, SURELY_A_GAIN = 0.02, 3.0
"""`ranges`: the share by which an input must raise the probability, and the standard errors."""

UNSEEN_POINTS, SHIFT_OF_CHANCE = 3.3, 1.6
"""`ranges`: the points that may disagree, where all that were drawn agree; and the multiple of
p (1 - p) by which a prediction that is off by one standard error moves a chance p.
"""

POOR_BOX = 0.6
"""`ranges`: under this share of the best region's probability, no box describes the event."""

NEAREST_SHARE, NEAREST_RUNS = 0.08, 0.5
"""`curves`: the share of the runs whose residuals speak for a value, and their mean's weight."""

UNSEEN_WHEN_FIXED = 0.1
"""`fixing`: the part of the error functions' own cost that is added to an upper bound."""

ERROR_OF_VARIANCE = 0.005
"""`fixing`: the relative error of Var(Y), even on a surrogate that is exact."""

FLATTENED_BY_KRIGING = 0.2
"""Kriging flattens a weak input that it cannot resolve, and so do its paths. So a share or a
cost S has a further standard error of this times sqrt(S u), where u is the share that is missed.
"""

HIDDEN_FROM_KRIGING = 4.0
"""`fixing`: an input that kriging finds inert may yet cost this times the square of that u."""

SLACK_OF_THE_RUNS = 0.05
"""`what_if`: the share of the runs' range, or farthest distance, by which a point may pass them."""

BEYOND_BY_CHANCE, RUNS_FOR_DISTANCES = 25.0, 5
"""`what_if`: over the number of runs, the share past an input's range that is no news; and the runs
for each input from which distances between points are judged.
"""

NEW_COMBINATIONS = 0.3
"""`what_if`: the weight of points whose inputs were each seen, but never together."""

WRONG_BEYOND_THE_RUNS, MUCH_BEYOND_THE_RUNS = 0.4, 0.05
"""`what_if`: the relative error of what lies beyond the runs, and its share that gives a doubt."""
