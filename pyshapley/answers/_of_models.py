"""The further questions that a study of a model can answer, through its surrogate."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._doubts import collected_doubts
from .._types import ModelLike
from ..files._checkpoint import noting_folder
from ..inputs._labels import Labelled, labelled
from ..inputs._law import Inputs, LawLike
from ..inputs._sampler import Sampler
from ..models._model import as_runner
from ..models._responses import Responses, failed_rows
from ..models._runner import Runner
from ..study._declaration import code
from ..study._shapley import SharedDesignStudy
from ..uncertainty._budget import SURROGATE
from ..uncertainty._intervals import widen
from . import _summary as words
from ._curves import Curve, model_curves
from ._derivation import Derivation
from ._fixing import Fixing, fixable_count
from ._given import drawn_scores, points_of
from ._laws import MissingLaw, checked_law, ready_sampler, sample_table
from ._mixins import AnsweringStudy
from ._other_law import share_beyond_runs, variance_beyond_runs
from ._stand_in import StandIn

_CONFIRMING_RUNS, _DEFAULT_TOL = 200, 0.01

# Each study's surrogate, with the responses that it was fitted to. It holds code, so inside the
# study it would stand in the way of pickling.
_FITTED: WeakKeyDictionary[object, tuple[Array, StandIn]] = WeakKeyDictionary()


@dataclass(eq=False, repr=False, kw_only=True)
class ModelStudy(AnsweringStudy, SharedDesignStudy):
    """A study of `shapleyEffects` or `shapleyGP`, which can fix inputs and change their law."""

    _derivation: Derivation | None = code(None)

    def derive(self, f: Callable[..., object], *, inputs: bool = False) -> Self:
        """A new study of a function of the responses, such as their logarithm. It costs no run.

        `extend`, `update` and `fixing(model=)` apply `f` to new runs too. After `load` they need a
        model that returns the derived responses itself.

        Parameters
        ----------
        f : function
            It gets the responses of all runs, with the runs first: a vector, or a dict by the
            outputs' names. It returns what a vectorised model may.
        inputs : bool, default False
            Whether it also gets the design, as in `f(y, X)`.

        Examples
        --------
        >>> law = [stats.uniform()] * 2
        >>> study = ps.shapleyEffects(lambda X: np.exp(X @ [1, 2]), law, 500, rng=0)
        >>> study.derive(np.log).Shapley["original"].round(2).tolist()
        [0.2, 0.8]
        """
        self._tables()
        if not callable(f):
            raise TypeError(f"`f` must be a function of the responses, not {type(f).__name__}.")
        step, other = Derivation(f, check.flag("inputs", inputs)), copy.copy(self)
        y, names = step(self.y.reshape(len(self.X), -1), self._in_full(self.outputs), self.X)
        other._plan, other._derivation = copy.copy(self._plan), step.after(self._derivation)
        other.call = f"{self.call}.derive(...)"
        only_earlier = np.isin(failed_rows(y), self.failed).all()
        other._finish(y, names, "impute" if only_earlier else "raise")
        return other

    def _new_stand_in(self) -> StandIn:
        raise NotImplementedError

    def _stored_sampler(self) -> Sampler | None:
        """The law, if the study's file holds it."""
        return None

    def _under(self, law: Inputs) -> "ModelStudy":
        """A study of the surrogate under a law that has been checked."""
        raise NotImplementedError

    def _stand_in(self) -> StandIn:
        """The surrogate, which is fitted when first needed, and kept until the next `tell`."""
        self._tables()
        if self not in _FITTED or _FITTED[self][0] is not self.y:
            with collected_doubts():  # the study has raised them already
                _FITTED[self] = self.y, self._new_stand_in().without_noise(self.explained)
        return _FITTED[self][1]

    def _responses(self) -> Responses:
        """The study's responses, in which those of failed runs are marked as unknown."""
        y = self.y.reshape(len(self.X), -1)
        return Responses(
            np.where(np.isfinite(y), y, np.nan),
            self._in_full(self.outputs) or ["Y1"],
            slice(None),
            not np.isfinite(y).all(),
        )

    def _law(self, distribution: LawLike | None) -> Sampler:
        return ready_sampler(self, distribution, self._stored_sampler())

    def _curves(self, n: int, distribution: LawLike | None) -> list[Curve]:
        sampler = self._law(distribution)
        return model_curves(self._stand_in(), sampler, n, self.conf)

    def _input_sample(self, distribution: LawLike | None) -> pd.DataFrame:
        return sample_table(self._law(distribution), self.colnames)

    def fixing(
        self,
        tol: float = _DEFAULT_TOL,
        *,
        values: Mapping[str, object] | None = None,
        model: ModelLike | None = None,
        distribution: LawLike | None = None,
        **model_args: object,
    ) -> pd.DataFrame:
        """What it costs to hold inputs constant, together, and which of them can go.

        The cost is E[(Y - Y')^2] / Var(Y), where Y' is the output with an input and all those above
        it fixed. With several outputs it is that of the one that suffers most. Where a constraint
        forbids the fixed values, the inputs are left as they were.

        Parameters
        ----------
        tol : float, default 0.01
            The cost that is acceptable.
        values : dict, optional
            Where to fix some inputs. The others are fixed at their median or commonest label.
        model : optional
            The model, to confirm the largest fixable set on at most 400 real runs. If it fails,
            up to three smaller sets are tried, for 200 runs each. Their rows then hold what the
            runs measured. It first repeats two of the study's runs. Further keywords go to it.
        distribution : `Inputs`, optional
            The study's own law, for a study that was loaded from a file that lacks it.

        Returns
        -------
        DataFrame
            It has a row for each input, from the cheapest to fix, and the columns `value`,
            `original`, `min. c.i.`, `max. c.i.` and `fixable`. That is true as long as the upper
            bound is within `tol`.

        Examples
        --------
        >>> study = ps.shapleyEffects(lambda X: X @ [1, 0.05, 3], [stats.norm()] * 3, 500, rng=0)
        >>> study.fixing()["fixable"].to_dict()
        {'X2': True, 'X1': False, 'X3': False}
        """
        tol, sampler = check.positive("tol", tol), self._law(distribution)
        runner = as_runner(model, model_args, takes_noise=True)
        if runner is not None and self._noise is not None and runner.model.seed is None:
            raise ValueError(
                "`model` is noisy, so two runs can only be compared on the same random numbers. "
                "Give its `Model` a `seed`, or leave `model` out."
            )
        numbers, shown = _held_values(sampler, self.colnames, values)
        stand_in = self._stand_in()
        fixing = Fixing(stand_in, sampler, numbers, self._variable_weights(stand_in.responses))
        order = fixing.order()
        sets = np.argsort(order) <= np.arange(len(order))[:, None]
        costs = fixing.costs(sets, self.conf)
        count = fixable_count(costs.high, tol)
        if runner is not None:
            runner.earlier, runner.derive = self._finished_runs(), self._derivation
            runs, run = min(_CONFIRMING_RUNS, len(self.X)), self._scaled_model(runner, sampler)
            with noting_folder(runner.close, ends_study=True):
                costs, count = fixing.confirmed(sets, costs, tol, runs, self.conf, run)
                runner.check_earlier(self.colnames, self._value_types())  # if nothing was to run
        columns = dict(zip(("original", "min. c.i.", "max. c.i."), costs))
        table = pd.DataFrame(columns, [self.colnames[i] for i in order])
        table.insert(0, "value", pd.Series([shown[i] for i in order], table.index))
        return table.assign(fixable=np.arange(len(order)) < count)

    def _variable_weights(self, responses: Responses) -> Array:
        """For each variable, the `(k,)` weights of its outputs' squares, over its variance."""
        weights = responses.importance[:, -len(responses.live_variables) :]
        weights = weights if responses.layout else np.eye(len(responses.unit))
        return weights / (np.atleast_1d(self.V)[responses.live] / responses.unit**2 @ weights)

    def _scaled_model(self, runner: Runner, sampler: Sampler) -> Callable[[Array], Array]:
        """A function from points to the scaled responses of the real model."""
        made = 0

        def run(X: Array) -> Array:
            nonlocal made
            responses = self._stand_in().responses
            seeds = None if self._noise is None else self._noise.seeds(len(X))
            y, _ = runner(
                labelled(X, self.colnames, sampler.margins), self.colnames, len(self.X) + made,
                self._in_full(self.outputs), types=self._value_types(), seeds=seeds,
            )  # fmt: skip
            made += len(X)
            return y[:, responses.live] / responses.unit

        return run

    def what_if(self, distribution: LawLike) -> "ModelStudy":
        """The study of the same model under another law of its inputs, with no new run.

        The indices are those of the study's surrogate. Where the new law reaches beyond the runs,
        the intervals are widened, and a doubt says so.

        Parameters
        ----------
        distribution : `Inputs`, or anything that describes one
            A law of the same inputs, with the same labels.

        Returns
        -------
        study
            It has its own tables, `E`, `V`, `errors` and `doubts`, and answers the same questions.

        Examples
        --------
        >>> study = ps.shapleyEffects(lambda X: X.sum(axis=1), [stats.norm()] * 2, 500, rng=0)
        >>> other = study.what_if([stats.norm(), stats.norm(0, 0.5)])
        >>> other.Shapley["original"].round(2).tolist(), round(other.V, 2)
        ([0.8, 0.2], 1.25)
        """
        stand_in = self._stand_in()
        law = checked_law(distribution, self.colnames, self.X)
        with collected_doubts() as doubts:
            other = self._under(law)
            share = share_beyond_runs(stand_in, other._law(None), self.colnames)
        other._widen_for(share)
        other.doubts = list(dict.fromkeys([*other.doubts, *doubts.sentences]))
        other.call = f"{self.call.removesuffix('.what_if(...)')}.what_if(...)"
        doubts.warn()
        return other

    def _widen_for(self, share: float) -> Self:
        """Widen every interval, for a law of which that share lies beyond the runs."""
        added = []
        for name, table in self._tables().items():
            added.append(
                variance_beyond_runs(table["original"].to_numpy(), share)
                * (table["std. error"] > 0)
            )
            for own in (table, *(d[name] for d in (self.aggregated, self.by_output) if d)):
                variance = variance_beyond_runs(own["original"].to_numpy(), share) * (
                    own["std. error"] > 0
                )
                widen(own, variance, self.conf)
        self.errors[SURROGATE] = np.hypot(self.errors[SURROGATE], np.sqrt(np.concatenate(added)))
        return self

    def _on_fixing(self) -> list[str]:
        try:
            return [words.what_can_be_fixed(self.fixing(), _DEFAULT_TOL)]
        except MissingLaw:
            return ["What can be fixed is not known, as the study was loaded without its law."]


def set_derivation(study: ModelStudy, derivation: Derivation | None) -> None:
    """Give a study that was stored the function that it applies to its model's responses."""
    study._derivation = derivation


def _held_values(sampler: Sampler, names: list[str], given: Any) -> tuple[Array, list[Any]]:
    """Where each input is fixed: as numbers, and as users see them."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise TypeError(f"`values` must map inputs' names to their values, not be {given!r}.")
    given = {} if given is None else dict(given)
    chosen = dict(zip(check.members("values", list(given), names), given.values()))
    sample = points_of(sampler, drawn_scores(sampler, 2**12, 0))
    numbers, shown = np.empty(len(names)), list[Any]()
    for i, margin in enumerate(sampler.margins):
        if isinstance(margin, Labelled):
            texts = [str(label) for label in margin.labels]
            commonest = np.bincount(sample[:, i].astype(int)).argmax()
            label = check.choice("values", str(chosen.get(i, texts[commonest])), texts)
            numbers[i] = texts.index(label)
            shown.append(margin.labels[texts.index(label)])
            continue
        median = np.quantile(sample[:, i], 0.5, method="inverted_cdf")
        if sampler.constraint is None and not margin.fixed:
            median = margin.quantile(np.array([0.5]))[0]
        numbers[i] = check.number("values", chosen.get(i, median))
        shown.append(float(numbers[i]))
    return numbers, shown
