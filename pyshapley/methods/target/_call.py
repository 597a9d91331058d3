"""`shapleyTarget`: the effects of a rare event, and its probability."""

import numpy as np

from ... import _checks as check
from ..._memory import require_design
from ..._types import Count, Groups, ModelLike, Seed
from ...inputs._law import LawLike, as_inputs, refits_of, sampler_of
from ...models._model import as_runner, design_generator
from ...study._call import describe_call
from ...study._players import players_of
from ._study import SAMPLING_FROM, TargetPlan, TargetStudy, run_event

_FEWEST_RUNS, _FEWEST_PER_INPUT = 40, 8


def shapleyTarget(
    model: ModelLike,
    distribution: LawLike,
    threshold: float,
    budget: Count,
    *,
    upper: bool = True,
    groups: Groups | None = None,
    conf: float = 0.95,
    rng: Seed = None,
    **model_args: object,
) -> TargetStudy:
    """Shapley effects of the event that the output is above `threshold`, and its probability.

    It finds the event by itself, in batches of runs that reach far into the inputs' tails. If it
    does not, or cannot trust its weights, it warns, and the study keeps the runs. It costs at most
    `budget` model runs, of which three are repeats: it stops if those show noise.

    An infinite response lies on its own side of the threshold. With `Model(f, missing="event")`, a
    failed run lies in the event.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function or `Model`
        It maps `(n, d)` points to `(n,)` responses. A continuous output serves better than 0 and 1,
        since it shows the way to the threshold. It cannot be None, as its runs steer the design.
    distribution : `Inputs`, or anything that describes one
        The joint law of the d inputs. It may also be a list or a dict of independent margins, a
        multivariate distribution of SciPy or OpenTURNS, or a SALib problem. The error of a law
        from `Inputs.from_data` counts in the intervals.
    threshold : float
        The level that the output passes in the event.
    budget : int
        A cap on all model runs. Below 1,000 they go to kriging that learns the threshold, and from
        there to importance sampling.
    upper : bool, default True
        Whether the event is that the output is above `threshold`, or that it is below.
    groups : dict, optional
        It maps the name of each group to its inputs, by name or by position. A group gets one
        effect, as if it were one input. An input in no group keeps a row of its own, after the
        groups.
    conf : float, default 0.95
        The level of the confidence intervals.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    TargetStudy
        Its tables `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total) are those
        of the event's indicator, and the one-row table `probability` gives the event's probability.
        `errors` has a row for each table and input, and a column of standard errors for each of the
        sources `sampling`, `surrogate`, `law` and `failed runs`. `doubts` lists any reasons to
        distrust the result, of which the call also warns.

    References
    ----------
    Demange-Chryst, Bachoc and Morio (2023), International Journal for Uncertainty Quantification
    13.

    Examples
    --------
    >>> law = [stats.norm()] * 2
    >>> study = ps.shapleyTarget(lambda X: X.sum(axis=1), law, 5, budget=2000, rng=0)
    >>> study.Shapley["original"].round(1).tolist()
    [0.5, 0.5]
    """
    runner, law = as_runner(model, model_args, of_event=True), as_inputs(distribution)
    if runner is None:
        raise TypeError("`model` is missing: its runs steer the design, so none can be told later.")
    sampler = sampler_of(law)
    threshold, upper = check.number("threshold", threshold), check.flag("upper", upper)
    least = max(_FEWEST_RUNS, _FEWEST_PER_INPUT * sampler.p)
    budget = check.count("budget", budget, least, f"{sampler.p} inputs need that many runs")
    require_design("`budget`", budget, 4 * law.d)
    rows, active, _, members = players_of(groups, law.names, law)
    study = TargetStudy(
        TargetPlan(rows, active), X=np.empty((0, law.d)), y=np.empty(0), colnames=law.names,
        call=describe_call("shapleyTarget", model, threshold=threshold, budget=budget),
        model=model, distribution=law, d=law.d, threshold=threshold, upper=upper, budget=budget,
        conf=check.share("conf", conf), tol=None, groups=members,
        method="kriging" if budget < SAMPLING_FROM else "sampling", _refits=refits_of(law),
    )  # fmt: skip
    return run_event(study, runner, design_generator(rng, runner))
