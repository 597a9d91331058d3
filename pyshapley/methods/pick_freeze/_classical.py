"""R's pick-freeze functions for independent inputs, with their designs, tables and intervals."""

from typing import Protocol

import numpy as np

from ... import _checks as check
from ..._types import Count, ModelLike, Numbers, Seed
from ...designs._pick_freeze import classical_swaps, hybrids
from ...inputs._two_samples import two_samples
from ...models._model import as_runner, keeps_types
from ...study._access import run
from ...study._call import describe_call
from ._studies import ClassicalPlan, ClassicalStudy


class _Estimator(Protocol):
    """The signature that the four classical estimators share."""

    def __call__(
        self,
        model: ModelLike | None = None,
        X1: Numbers | None = None,
        X2: Numbers | None = None,
        nboot: Count = 0,
        conf: float = 0.95,
        *,
        sound: bool = True,
        rng: Seed = None,
        **model_args: object,
    ) -> ClassicalStudy: ...


def _public(function: str, estimator: str, summary: str) -> _Estimator:
    """Make the public `function` for one estimator. The four differ only in that, and in help."""

    def method(
        model: ModelLike | None = None,
        X1: Numbers | None = None,
        X2: Numbers | None = None,
        nboot: Count = 0,
        conf: float = 0.95,
        *,
        sound: bool = True,
        rng: Seed = None,
        **model_args: object,
    ) -> ClassicalStudy:
        runner = as_runner(model, model_args)
        first, second, names = two_samples(X1, X2, keeps_types(runner))
        nboot, conf, d = check.bootstrap_size(nboot), check.share("conf", conf), len(names)
        swapped = classical_swaps(d)
        seed = check.new_seed(check.generator(rng))
        study = ClassicalStudy(
            ClassicalPlan(names, np.arange(d), seed, resamples=None, estimator=estimator),
            X=hybrids(first, second, swapped), colnames=names,
            call=describe_call(function, model, nboot=nboot or None),
            model=model, X1=first, X2=second, nboot=nboot, conf=conf,
            sound=check.flag("sound", sound),
        )  # fmt: skip
        return run(study, runner)

    without_draws = "they are asymptotic" if estimator == "martinez" else "there are none"
    method.__name__ = method.__qualname__ = function
    method.__doc__ = f"""First-order and total Sobol' indices of independent inputs, as in R.

    {summary}

    The design stacks `X1`, `X2`, and then `X1` with each column from `X2` in turn. It costs
    `n (d + 2)` model runs.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later.
    X1, X2 : (n, d) arrays or tables
        Two independent samples of the inputs. If some column is not numbers, the model gets a
        DataFrame with the samples' types and categories.
    nboot : int, default 0
        The number of bootstrap draws, for basic bootstrap intervals. With 0, {without_draws}.
    conf : float, default 0.95
        The level of the confidence intervals.
    sound : bool, default True
        Whether to centre responses whose mean would double the error, and to give only intervals
        that hold their level. False gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of the bootstrap draws.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    ClassicalStudy
        Its tables are `S`, of the first-order indices, `T`, of the total indices, and `V`, which
        holds the output's variance and then the quantities behind `S` and `T`.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.{function}(lambda X: X[:, 0] + 2 * X[:, 1], X1, X2).T["original"].round(1).tolist()
    [0.2, 0.8]
    """
    return method


sobol2002 = _public("sobol2002", "sobol2002", "This is Saltelli's (2002) estimator.")
sobol2007 = _public(
    "sobol2007",
    "sobol2007",
    "This is the estimator of Sobol' et al. (2007).",
)
soboljansen = _public(
    "soboljansen", "jansen", "This is Jansen's (1999) estimator, from squared differences of runs."
)
sobolmartinez = _public(
    "sobolmartinez",
    "martinez",
    "This is Martinez's estimator, from correlations of runs, to which Fisher's z applies.",
)
