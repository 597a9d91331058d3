"""`Inputs`, the joint law of a model's inputs."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .. import _checks as check
from .._arrays import Array
from .._memory import require_room
from .._messages import listing, warn
from .._types import (
    Count,
    Margins,
    Members,
    MultivariateNormal,
    Names,
    Numbers,
    OpenTurnsDistribution,
    Seed,
)
from . import _matrices as matrices
from ._elliptical import Block, Gaussian
from ._margins import Margin, as_margin, empirical, is_openturns
from ._openturns import copula_blocks, joint_names, joint_parts
from ._repeats import draws
from ._sampler import Sampler


class Inputs:
    """The joint law of `d` inputs: their margins and the copula that ties them.

    Parameters
    ----------
    margins : list, or dict from name to margin
        SciPy distributions (frozen or new-style), one-dimensional OpenTURNS distributions, or
        numbers for fixed inputs. A discrete margin must be independent of the others.
    corr, spearman, kendall : (d, d) array or DataFrame
        A Gaussian copula, by its own parameter or by rank correlations. A DataFrame is aligned
        by name. Singular matrices are allowed; invalid ones are refused, never repaired.
    copula : OpenTURNS copula
        Any other dependence. Give at most one of the four; none means independence.
    names : list of str
        By default the keys of `margins`, the labels of the matrix, or X1, X2, ...

    Examples
    --------
    >>> law = ps.Inputs({"load": stats.gumbel_r(10, 2), "width": stats.uniform(1, 2)},
    ...                 spearman=[[1, 0.6], [0.6, 1]])
    >>> law.names, law.sample(5, rng=0).shape
    (['load', 'width'], (5, 2))
    """

    def __init__(
        self,
        margins: Margins,
        corr: Numbers | None = None,
        *,
        spearman: Numbers | None = None,
        kendall: Numbers | None = None,
        copula: OpenTurnsDistribution | None = None,
        names: Names | None = None,
    ) -> None:
        ties = {"corr": corr, "spearman": spearman, "kendall": kendall, "copula": copula}
        ties = {name: value for name, value in ties.items() if value is not None}
        if len(ties) > 1:
            raise ValueError(f"Give the dependence once; found {listing(ties)}.")
        if isinstance(margins, Mapping):
            names = list(margins) if names is None else names
            margins = list(margins.values())
        if isinstance(margins, str) or not hasattr(margins, "__len__") or not len(margins):
            raise TypeError(f"`margins` must be a non-empty list or dict, not {margins!r}.")
        if names is None:
            names = _matrix_labels(next(iter(ties.values()), None), len(margins))
        labels, everyone = check.labels("names", names, len(margins)), np.arange(len(margins))
        blocks: list[Block] = []
        for name, value in ties.items():
            if name == "copula":
                blocks = copula_blocks(value, everyone)
            else:
                blocks = [Gaussian(everyone, matrices.correlation(name, value, labels))]
        self._build(margins, blocks, labels)

    def _build(self, margins: Any, blocks: list[Block], names: list[str]) -> None:
        self._names = names
        self._sampler = Sampler([as_margin(*pair) for pair in zip(margins, names)], blocks, names)

    @classmethod
    def _of(cls, margins: Any, blocks: list[Block], names: list[str]) -> Self:
        law = cls.__new__(cls)
        law._build(margins, blocks, names)
        return law

    @classmethod
    def gaussian(cls, mean: Numbers, cov: Numbers, names: Names | None = None) -> Self:
        """A multivariate normal law from a `(d,)` mean and a `(d, d)` covariance.

        Examples
        --------
        >>> ps.Inputs.gaussian([0, 0], [[1, 0.5], [0.5, 4]]).d
        2
        """
        centre, labels = labelled_vector("mean", mean, cov, names)
        sd, corr = matrices.covariance("cov", cov, labels)
        margins = [Margin(*pair) for pair in zip(centre.tolist(), sd.tolist())]
        return cls._of(margins, [Gaussian(np.arange(len(sd)), corr)], labels)

    @classmethod
    def from_data(cls, X: Numbers) -> Self:
        """Empirical margins and a Gaussian copula, fitted on the ranks of an `(n, d)` sample.

        The copula's parameter is the correlation of the normal scores. A column with few values
        is discrete: it is refused if it shows dependence, else made independent with a warning.

        Examples
        --------
        >>> X = ps.testmodels.flood().inputs.sample(500, rng=0)
        >>> ps.Inputs.from_data(X).d
        6
        """
        data, names = check.sample("X", X, rows=3)
        margins, (n, d) = [empirical(column) for column in data.T], data.shape
        scores = ndtri(pd.DataFrame(data).rank().to_numpy() / (n + 1))
        scores -= scores.mean(axis=0)
        scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
        corr = scores.T @ scores
        # Independent columns pass `chance` 1 time in 1,000. Copies of a row are but one draw.
        labels = draws(data, np.zeros(d, dtype=bool))
        distinct = n if labels is None else n**2 / np.sum(np.bincount(labels) ** 2.0)
        chance = -ndtri(0.0005 / d**2) / np.sqrt(distinct)
        loose = np.array([m.discrete for m in margins]) & ((np.abs(corr) > chance).sum(1) <= 1)
        corr[loose] = corr[:, loose] = 0
        np.fill_diagonal(corr, 1)
        law = cls._of(margins, [Gaussian(np.arange(d), corr)], names)
        if loose.any() and d > 1:
            warn(
                f"The discrete column {listing(names[i] for i in np.flatnonzero(loose))} shows no "
                "rank correlation beyond chance, and is taken as independent."
            )
        return law

    @property
    def d(self) -> int:
        """The number of inputs."""
        return len(self._names)

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return list(self._names)

    def __repr__(self) -> str:
        return f"<Inputs: {listing(self._names)}>"

    def sample(self, n: Count, rng: Seed = None) -> Array:
        """`(n, d)` independent draws.

        Examples
        --------
        >>> ps.Inputs([stats.norm(), 3.0]).sample(2, rng=0)[:, 1]
        array([3., 3.])
        """
        n = check.count("n", n)
        require_room(f"`n` = {n:.3g}", n * self.d, "Draw fewer rows at a time.")
        e = check.generator(rng).standard_normal((1, n, self._sampler.p))
        return self._sampler.with_fixed(self._sampler.draw(e)[0])

    def rosenblatt(self, x: Numbers, order: Members | None = None) -> Array:
        """Map `(n, d)` points to independent uniforms; column k belongs to input `order[k]`.

        An input that is fixed, or determined by those before it, maps to 0.5, and a discrete one
        to the middle of its jump: such columns round-trip but are not uniform.

        Examples
        --------
        >>> law = ps.Inputs.gaussian([0, 0], [[1, 0.8], [0.8, 1]])
        >>> law.rosenblatt([[0.8, 1.0]], order=[1, 0]).round(3)
        array([[0.841, 0.5  ]])
        """
        sampler, place = self._sampler, self._places(order)
        z = sampler.scores(check.points("x", x, self._names))
        u = np.full((len(z), self.d), 0.5)
        u[:, place[sampler.free]] = ndtr(sampler.decouple(z[None], place[None, sampler.free])[0])
        return u

    def inverse_rosenblatt(self, u: Numbers, order: Members | None = None) -> Array:
        """Map `(n, d)` uniforms, column k for input `order[k]`, to points in the inputs' order.

        Examples
        --------
        >>> ps.Inputs([stats.uniform(0, 10), stats.uniform(0, 100)]).inverse_rosenblatt(
        ...     [[0.1, 0.5]], order=[1, 0])
        array([[ 5., 10.]])
        """
        sampler, place = self._sampler, self._places(order)
        u = check.points("u", check.floats("u", u), self._names)
        if ((u < 0) | (u > 1)).any():
            raise ValueError(f"`u` must lie in [0, 1]; it runs from {u.min():g} to {u.max():g}.")
        e = ndtri(np.clip(u[:, place[sampler.free]], 1e-300, 1 - 2**-53))
        return sampler.with_fixed(sampler.draw(e[None], place[None, sampler.free])[0])

    def callbacks(self, rng: Seed = None) -> tuple[Callable[..., Array], ...]:
        """R's pair `Xall(n)` and `Xset(n, Sj, Sjc, xjc)` for this law.

        `Xset` returns `(n, len(Sj))` draws of the inputs `Sj`, given that those at `Sjc` are `xjc`.

        Examples
        --------
        >>> Xall, Xset = ps.Inputs.gaussian([0, 0], [[1, 1], [1, 1]]).callbacks(rng=0)
        >>> Xset(2, [0], [1], [0.7])
        array([[0.7],
               [0.7]])
        """
        random, sampler = check.generator(rng), self._sampler

        def Xall(n: int) -> Array:
            return self.sample(n, random)

        def Xset(n: int, Sj: Any, Sjc: Any = None, xjc: Any = None) -> Array:
            wanted, point = check.members("Sj", Sj, self._names), self.sample(1, random)
            held = [] if Sjc is None else check.members("Sjc", Sjc, self._names)
            given = np.ravel(check.finite("xjc", xjc if held else []))
            if len(given) != len(held):
                raise ValueError(f"`xjc` has {len(given)} values for {len(held)} inputs in `Sjc`.")
            point[0, held] = given
            is_held = np.isin(sampler.free, held)
            rank = np.where(is_held, 0, sampler.p)[None] + np.arange(sampler.p)
            e = random.standard_normal((1, check.count("n", n), sampler.p))
            e[..., is_held] = sampler.decouple(sampler.scores(point)[None], rank)[..., is_held]
            return sampler.with_fixed(sampler.draw(e, rank)[0])[:, wanted]

        return Xall, Xset

    def _places(self, order: Any) -> Array:
        found = range(self.d) if order is None else check.members("order", order, self._names)
        if len(found) != self.d:
            raise ValueError(f"`order` must list all {self.d} inputs; it has {len(found)}.")
        return np.argsort(found)


LawLike: TypeAlias = Inputs | Margins | OpenTurnsDistribution | MultivariateNormal


def sampler_of(law: Inputs) -> Sampler:
    return law._sampler


def from_blocks(margins: Any, blocks: list[Block], names: list[str]) -> Inputs:
    """A law whose dependence is given block by block."""
    return Inputs._of(margins, blocks, names)


def labelled_vector(name: str, vector: Any, matrix: Any, names: Any) -> tuple[Array, list[str]]:
    """One number per input, and the inputs' names: those given, a Series' or a DataFrame's."""
    values = np.ravel(check.finite(name, vector))
    own = check.own_labels(vector.to_frame().T) if isinstance(vector, pd.Series) else None
    if names is None:
        names = own or _matrix_labels(matrix, len(values))
    labels = check.labels("names", names, len(values))
    return values[check.alignment(name, own, labels)] if own else values, labels


def _matrix_labels(matrix: Any, d: int) -> list[str] | None:
    found = check.own_labels(matrix)
    return found if found and len(found) == d else None


def as_inputs(distribution: Any) -> Inputs:
    """The law that a `distribution` argument describes."""
    if isinstance(distribution, Inputs):
        law = distribution
    elif is_openturns(distribution) and hasattr(distribution, "isCopula"):
        d = distribution.getDimension()
        names = check.labels("distribution", joint_names(distribution), d)
        law = Inputs._of(*joint_parts(distribution, np.arange(d)), names)
    elif type(distribution).__name__ == "multivariate_normal_frozen":
        law = Inputs.gaussian(distribution.mean, distribution.cov)
    elif isinstance(distribution, list | tuple | Mapping):
        law = Inputs(distribution)
    else:
        raise TypeError(
            "`distribution` must be `Inputs`, an OpenTURNS distribution, a frozen "
            f"multivariate_normal, or a list or dict of margins, not {type(distribution).__name__}."
        )
    if not law._sampler.p:
        raise ValueError("`distribution` fixes every input, so the output is constant.")
    return law
