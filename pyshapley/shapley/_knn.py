"""`shapleysobol_knn`: indices from a sample alone, with R's arguments and fields."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._messages import warn
from .._threads import on_threads
from ..intervals._bootstrap import bootstrap_summary
from ..intervals._summary import Summary, percent
from ..models._model import as_model, squeezed
from ..results._responses import Responses
from ..results._study import Study, describe_call, make_table
from . import _given_data as data
from ._games import shapley_values, size_weights
from ._neighbours import neighbour_variance, tour_variance
from ._permutation_design import places, random_permutations

Subset = tuple[int, ...]
KINDS = {  # the start of R's heading, its column name, and our legend
    "shapley": ("Shapley effects", "original", "Shapley effect"),
    "first": ("(full) First order Sobol' indices", "Sobol", "Full first-order"),
    "total": ("(independent) Total Sobol' indices", "Total Sobol", "Independent total"),
    "closed": ("Closed Sobol' indices", "Closed Sobol", "Closed index"),
}


class NeighbourStudy(Study, kind="shapleysobol_knn"):
    @property
    def _titles(self) -> dict[str, tuple[str, str]]:  # type: ignore[override]
        subject, _, legend = KINDS[self._wanted]
        heading = (
            f"{subject} estimation by {'ranking' if self.method == 'rank' else 'nearest-neighbor'}"
        )
        if self._wanted == "shapley":
            return {"Shap": (f"{heading} procedure", legend)}
        return {"Sobol": (heading, legend)}

    def _draws(self) -> tuple[Array | None, Any]:
        """The permutations and the subsamples' rows: those that R drew, or else the seed's."""
        rng, (n, d), perms = np.random.default_rng([self._seed, 1]), self.X.shape, self._perms
        if perms is None and self.n_perm:
            perms = random_permutations(self.n_perm, d, rng)
        own = (rng.permutation(n)[: round(n * self.boot_level)] for _ in range(self.nboot or 0))
        return perms, own if self._resamples is None else self._resamples

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        rng, (perms, subsamples), y = (
            np.random.default_rng(self._seed),
            self._draws(),
            responses.scaled,
        )
        space, subsets = data.Space(*self._coordinates(), rng), self._all_subsets(perms)

        def indices(rows: Array) -> tuple[Array, Array]:
            closed = self._closed(space, subsets, y, rng.permutation(rows))
            return closed, self._combined(subsets, closed, perms)[None]

        closed, estimate = indices(np.arange(len(y)))
        summary = Summary({"original": estimate})
        if self.nboot:
            draws = np.array([indices(rows)[1] for rows in subsamples])
            summary = bootstrap_summary(estimate, draws, self.conf, "basic")
            summary.interval = (
                f"{percent(self.conf)}, R's basic interval over {self.nboot} subsamples of "
                f"{percent(self.boot_level)} of the rows (not calibrated)"
            )
        fields = self._tabulate(summary, responses)
        by_size: dict[int, list[int]] = {}
        for row, subset in enumerate(subsets):
            by_size.setdefault(len(subset), []).append(row)
        empty = [np.zeros(1)] if self._wanted == "shapley" else []
        return fields | responses.moments(y.var(axis=0, ddof=1)) | {
            "conf_int": fields[next(iter(self._titles))] if self.nboot else None,
            "VE": empty + [squeezed(responses.widened(closed[rows])) for rows in by_size.values()],
            "indices": [np.zeros((0, 1), int)] * len(empty)
            + [np.array([subsets[row] for row in rows], dtype=int).T for rows in by_size.values()],
            "perms": perms,
        }  # fmt: skip

    def _coordinates(self) -> tuple[Array, Array]:
        values, categorical = data.codes(self.X)
        values = data.rescaled(values, ~categorical) if self.rescale else values
        return values, np.where(categorical, 1.0, np.nan)

    def _all_subsets(self, perms: Array | None) -> list[Subset]:
        d = len(self.colnames)
        if self._wanted != "shapley":
            return list(map(tuple, self._subsets))
        if perms is None:
            return [u for size in range(d) for u in itertools.combinations(range(d), size + 1)]
        starts = (tuple(sorted(perm[: size + 1])) for size in range(d) for perm in perms.tolist())
        return list(dict.fromkeys(starts))

    def _closed(self, space: data.Space, subsets: list[Subset], y: Array, rows: Array) -> Array:
        """Var E[Y | X_u] / Var(Y) for each subset, from these rows."""
        y = y[rows]
        V = np.where(np.ptp(y, axis=0) > 0, y.var(axis=0, ddof=1), np.nan)
        known: dict[Subset, Array] = {(): 0 * V}
        if self._wanted == "shapley" and not self.noise:
            known[space.key(range(len(self.colnames)))] = V / V

        def share(key: Subset) -> Array:
            points = space.points(key, rows)
            if self.method == "rank":
                return 1 - tour_variance(points, y) / V
            return 1 - neighbour_variance(points, y, self.n_knn) / V

        keys = [space.key(subset) for subset in subsets]
        unknown = sorted(set(keys) - set(known), key=len, reverse=True)
        known.update(zip(unknown, list(on_threads(share, unknown, self.parl))))
        return np.array([known[key] for key in keys])

    def _combined(self, subsets: list[Subset], closed: Array, perms: Array | None) -> Array:
        if self._wanted != "shapley":
            return 1 - closed if self._wanted == "total" else closed
        if perms is None:
            worth = np.zeros((len(subsets) + 1, closed.shape[1]))
            worth[[sum(1 << i for i in subset) for subset in subsets]] = closed
            return shapley_values(worth)
        row_of, d = {subset: row for row, subset in enumerate(subsets)}, perms.shape[1]
        chains = [
            [row_of[tuple(sorted(p[: size + 1]))] for size in range(d)] for p in perms.tolist()
        ]
        gains = np.diff(closed[chains], axis=1, prepend=0)
        return np.take_along_axis(gains, places(perms)[..., None], axis=1).mean(axis=0)

    def extract(self) -> dict[str, pd.DataFrame]:
        """The full first-order (`Sobol`) and independent total (`Sobol_tot`) indices.

        They come from the subsets that the Shapley effects used, so with `n_perm` an input that
        never came first, or last, has NaN.
        """
        if "Shap" not in self._tables():
            raise ValueError("`extract` needs a study of Shapley effects, made without `U`.")
        d, outputs = len(self.colnames), self.outputs or ["Y1"]
        closed = {
            tuple(subset): value
            for subsets, values in zip(self.indices, self.VE)
            for subset, value in zip(subsets.T.tolist(), values)
        }

        def column(subsets: list[list[int]]) -> Array:
            return np.array(
                [np.resize(closed.get(tuple(u), np.nan), len(outputs)) for u in subsets]
            )

        values = {"Sobol": column(_singles(d)), "Sobol_tot": 1 - column(_all_but_one(d))}
        return {k: make_table({"original": v}, self.colnames, outputs) for k, v in values.items()}

    def _preamble(self) -> list[str]:
        return []

    def _shown(self) -> dict[str, pd.DataFrame]:
        column = "original" if self.nboot else KINDS[self._wanted][1]
        return {
            k: table.rename(columns={"original": column}) for k, table in super()._shown().items()
        }


def shapleysobol_knn(
    model: Any = None,
    X: Any = None,
    method: str = "knn",
    n_knn: int = 2,
    n_limit: int = 2000,
    U: Any = None,
    n_perm: int | None = None,
    noise: bool = False,
    rescale: bool = False,
    nboot: int | None = None,
    boot_level: float = 0.8,
    conf: float = 0.95,
    parl: int | None = None,
    *,
    rng: check.Seed = None,
    max_subsets: int = data.MAX_SUBSETS,
    **model_args: Any,
) -> Study:
    """Shapley effects or Sobol' indices from an `(n, d)` sample alone, by nearest neighbours.

    It costs `n` model runs, or none when the responses are given to `tell`.

    Parameters
    ----------
    X : array or DataFrame
        Columns of text or categories are categorical: two levels are at distance 1. The model
        gets a DataFrame if there are any, else an array.
    method : "knn" or "rank"
        The `n_knn` nearest rows (the row itself is one), or the next row on a short tour.
    n_limit : int
        Accepted for R's sake; neighbours always come from a k-d tree, and are exact.
    U : None, 1, 0, list of subsets, or 0/1 array with a row per subset
        Shapley effects; or first-order, total, or closed indices, in the table `Sobol`.
    n_perm : int
        Random permutations to use instead of all subsets, of which `max_subsets` is the limit.
    noise : bool
        Whether the output is noisy. If so the effects sum to the share that the inputs explain.
    rescale : bool
        Whiten the numeric columns and replace them by ranks. Whitening mixes dependent inputs,
        and the indices are then those of the mixed ones.
    nboot, boot_level, conf
        R's interval, from `nboot` subsamples of that share of the rows. It is too narrow.
    parl : int
        Threads; by default one per core.
    rng : None, int or Generator
        Breaks ties among neighbours, and draws the permutations and subsamples.

    Returns
    -------
    Study with the table `Shap` or `Sobol`, also under R's name `conf_int` when it has intervals.
    `indices` holds the subsets as columns, in one array per size, and `VE` their closed indices.

    References
    ----------
    Broto, Bachoc and Depecker (2020), SIAM/ASA Journal on Uncertainty Quantification 8, 693-716.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = case.inputs.sample(20_000, rng=0)
    >>> ps.shapleysobol_knn(X=X).tell(case.model(X)).Shap["original"].round(1).tolist()
    [0.1, 0.4, 0.5]
    """
    runner, method = as_model(model, model_args), check.choice("method", method, ["knn", "rank"])
    n_knn = check.count("n_knn", n_knn, 2, "a row counts as its own first neighbour")
    table, names = data.read_table(X, rows=n_knn + 1)
    (wanted, subsets, rows), d = _requested(U, names), len(names)
    n_perm = None if n_perm is None else check.count("n_perm", n_perm)
    if n_perm and wanted == "shapley" and n_perm >= math.factorial(d):
        warn(f"`n_perm` is no less than the {math.factorial(d)} permutations, so all are used.")
        n_perm = None
    if wanted != "shapley":
        n_perm = None
    elif n_perm is None:
        data.require_few_subsets(d, max_subsets)
    nboot, boot_level = check.bootstrap_size(nboot) or None, check.share("boot_level", boot_level)
    if nboot and not n_knn <= round(len(table) * boot_level) < len(table):
        raise ValueError(f"`boot_level` must keep from {n_knn} to {len(table) - 1} rows of `X`.")
    study = NeighbourStudy(
        table, names, rows,
        call=describe_call("shapleysobol_knn", model, method=method, U=U, n_perm=n_perm),
        model=model, method=method, n_knn=n_knn, n_limit=check.count("n_limit", n_limit, 0),
        U={"shapley": None, "first": 1, "total": 0}.get(wanted, subsets), n_perm=n_perm,
        noise=check.flag("noise", noise), rescale=check.flag("rescale", rescale), nboot=nboot,
        boot=bool(nboot), boot_level=boot_level, conf=check.share("conf", conf),
        parl=None if parl is None else check.count("parl", parl),
        w=np.ones(d) if n_perm else d * size_weights(d),
        conf_int=None, VE=None, indices=None, perms=None, _wanted=wanted, _subsets=subsets,
        _seed=check.new_seed(check.generator(rng)), _perms=None, _resamples=None,
    )  # fmt: skip
    data.warn_of_scales(*study._coordinates(), names, ", or use `rescale`")
    return study._start(runner, model_args)


def extract(x: Study) -> dict[str, pd.DataFrame]:
    """The tables `Sobol` (first-order) and `Sobol_tot` behind a `shapleysobol_knn` study.

    It is R's spelling of `x.extract()`, has a row per input, and costs no model run.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> study = ps.shapleysobol_knn(lambda X: X[:, 0] + 2 * X[:, 1], X)
    >>> ps.extract(study)["Sobol_tot"]["original"].round(1).tolist()
    [0.2, 0.8]
    """
    if not isinstance(x, NeighbourStudy):
        raise TypeError(f"`x` must come from `shapleysobol_knn`, not be a {type(x).__name__}.")
    return x.extract()


def _singles(d: int) -> list[list[int]]:
    return [[i] for i in range(d)]


def _all_but_one(d: int) -> list[list[int]]:
    return [[j for j in range(d) if j != i] for i in range(d)]


def _requested(U: Any, names: list[str]) -> tuple[str, list[list[int]], list[str]]:
    """The kind of index, the subsets that it needs, and the names of its rows."""
    d = len(names)
    if U is None:
        return "shapley", [], names
    if isinstance(U, np.ndarray | pd.DataFrame) and U.ndim == 2:
        if U.shape[1] != d or not np.isin(U, (0, 1)).all():
            raise ValueError(f"`U`, as a matrix, must hold 0 and 1 in {d} columns, one per input.")
        subsets = [np.flatnonzero(row).tolist() for row in np.asarray(U)]
    elif isinstance(U, list | tuple):
        subsets = [check.members("U", subset, names) for subset in U]
    elif check.count("U", U, 0) <= 1:
        return ("first", _singles(d), names) if U else ("total", _all_but_one(d), names)
    else:
        raise ValueError(f"`U` must be 0 (totals), 1 (first order), or subsets of inputs, not {U}.")
    if not subsets or not all(subsets):
        raise ValueError("`U` has an empty subset, or none. Give each subset at least one input.")
    sizes = [len(subset) for subset in subsets]
    subsets.sort(key=lambda subset: sizes.index(len(subset)))  # R groups the rows by size
    rows = ["-".join(names[i] for i in subset) for subset in subsets]
    return "closed", subsets, check.labels("U", rows, len(rows))
