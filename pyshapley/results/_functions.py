"""The public functions that take studies."""

from typing import TYPE_CHECKING

import pandas as pd

from .._types import FilePath, Members, Numbers
from ..display import _plots as plots
from ._access import Kind, require_study
from ._given_data import NeighbourStudy
from ._sobol_on_paths import SobolPathStudy
from ._study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tell(
    x: Kind,
    y: Numbers | FilePath | None = None,
    *,
    outputs: Members | None = None,
    decimal: str | None = None,
    missing: str = "raise",
    xpoint: Numbers | None = None,
    newcandidate: Numbers | None = None,
) -> Kind:
    """R's spelling of `x.tell(y)`: estimate from `(n,)` or `(n, k)` responses, or from a file.

    `xpoint` and `newcandidate` are for a study of `sobolGP`.

    Examples
    --------
    >>> study = ps.sobolrt(None, ps.testmodels.linear().inputs, N=100, rng=0)
    >>> ps.tell(study, study.X.sum(axis=1)).S_full.shape
    (3, 4)
    """
    if (
        isinstance(require_study(x), SobolPathStudy)
        or xpoint is not None
        or newcandidate is not None
    ):
        return x.tell(y, xpoint=xpoint, newcandidate=newcandidate)  # type: ignore[call-arg]
    return x.tell(y, outputs=outputs, decimal=decimal, missing=missing)


def plot_indices(
    *studies: Study,
    ax: "Axes | None" = None,
    ylim: tuple[float, float] | None = None,
    output: Members | None = None,
) -> "Axes":
    """Draw the indices of several studies side by side, and return the Axes.

    With a Shapley study and `sobolrt`, it sets the Shapley effects beside the four Sobol'
    indices. An index that two studies estimate is taken from the later one.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> ax = ps.plot_indices(ps.shapleyEffects(case.model, case.inputs, 500, rng=0),
    ...                      ps.sobolrt(case.model, case.inputs, N=500, rng=0))
    >>> len(ax.get_legend().get_texts())
    5
    """
    merged = {s.label: s for study in studies for s in require_study(study)._series(output)}
    if len({frozenset(series.table.index) for series in merged.values()}) != 1:
        raise ValueError("`plot_indices` needs one or more studies of the same inputs and outputs.")
    rows = next(iter(merged.values())).table.index
    ax = plots.points([s._replace(table=s.table.loc[rows]) for s in merged.values()], ax)
    if ylim is not None:
        ax.set_ylim(*ylim)
    return ax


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
