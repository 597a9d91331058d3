"""`compare`: every quantity of a result beside R's value for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._messages import listing
from .._types import FilePath, Numbers
from .._version import __version__
from ..study._access import (
    as_r_estimates,
    estimated_again,
    kind_of,
    plan_of,
    require_study,
    tables_of,
    titles_of,
)
from ..study._study import PAIR_TABLES, Study
from ..surrogates.kriging._km import km
from . import _family, _given_data, _kriging, _sampled
from . import _session as r
from ._findings import Findings, Key, replicate_column
from ._from_r import from_r, is_from_r, loaded, stored_results
from ._ties import against_stored

# Each method's stored name, its twin in R, and how R summarises its replicates.
_TWINS: dict[str, tuple[Any, str]] = {
    "shapleyPerm": (_sampled.permutations, "bias corrected"),
    "sobol": (_sampled.two_samples, "basic"),
    "sobolEff": (_sampled.two_samples, "basic"),
    "sobolrt": (_sampled.rosenblatt, "basic"),
    "shapleyGP": (_kriging.over_paths, "percentile"),
    "sobolrtGP": (_kriging.over_paths, "percentile"),
    "shapleysobol_knn": (_given_data.neighbours, "basic"),
    "shapleySubsetMc": (_given_data.subset_mc, ""),
} | {kind: (twin, "basic") for kind, twin in _family.TWINS.items()}
RESAMPLES = 3


@dataclass(repr=False)
class Report:
    """What `compare` returns. It is true if R checked every index and disagreed with nothing.

    `table` has a row for each quantity, and the columns `Python`, `R`, `difference`, `tolerance`,
    `status` and `note`. The status is "agrees", "differs" or "not checked", and the note gives the
    reason. `versions` names the software that was used.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> report = ps.rcheck.compare(ps.sobolrt(case.model, case.inputs, 100, rng=0))
    >>> report.table["status"].value_counts().to_dict()
    {'not checked': 36, 'agrees': 14}
    """

    table: pd.DataFrame
    versions: dict[str, str]
    headline: tuple[str, ...] = ()  # the quantities that are the indices themselves
    is_switched: bool = False  # whether the study itself departs from R's formulas

    @property
    def unchecked(self) -> list[str]:
        """The indices that R did not check."""
        return [name for name in self.headline if self.table.at[name, "status"] == "not checked"]

    @property
    def ok(self) -> bool:
        """Whether R ran without error, checked every index, and disagreed with nothing."""
        failed = self.table["note"].str.startswith("R failed").any()
        verdicts = set(self.table["status"]) - {"not checked"}
        return not failed and not self.unchecked and verdicts == {"agrees"}

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        status, table = self.table["status"], self.table
        counts = ", ".join(
            f"{s}: {(status == s).sum()}" for s in ("agrees", "differs", "not checked")
        )
        lines = [", ".join(f"{name} {version}" for name, version in self.versions.items()), counts]
        if self.is_switched:
            lines.append("Checked as with `sound=False`, from which the study's own tables differ.")
        if self.unchecked:
            lines.append(f"Not ok, as these indices were not checked: {listing(self.unchecked)}.")
        if by_chance := list(table.index[table["note"] == "in distribution"]):
            lines.append(f"Checked in distribution only: {listing(by_chance)}.")
        if (status == "differs").any():
            lines.append(table[status == "differs"].iloc[:, :4].to_string())
        for note, rows in table[status == "not checked"].groupby("note"):
            lines.append(f"Not checked ({note}): {rows.index[0]}, and {len(rows) - 1} more")
        return "\n".join(lines)


def compare(
    x: Study | km | Numbers | FilePath,
    *,
    resamples: int = RESAMPLES,
    Beta: Numbers | None = None,
    Sigma: Numbers | None = None,
    arguments: Mapping[str, object] | None = None,
) -> Report:
    """Give R the design and the responses of a study, and compare what it computes with ours.

    It costs no model run. R recomputes the estimates, a few bootstrap replicates from their rows,
    and the intervals from all of our replicates. A mirror is checked as it is with `sound=False`,
    on the same runs.

    Parameters
    ----------
    x : Study, `km`, array, rpy2 object or path
        A study or a kriging model, or the array that `shapleyLinearGaussian` or `weightTSA`
        returned. For an object of `sensitivity`'s, or its .rds file, the numbers that it holds are
        compared with ours from the same runs.
    resamples : int, default 3
        The number of bootstrap replicates that R recomputes.
    Beta, Sigma : arrays, optional
        The arguments of `shapleyLinearGaussian`, if `x` is its result.
    arguments : dict, optional
        The arguments of `weightTSA` by name, if `x` is its result.

    Returns
    -------
    Report
        Its `table` sets each quantity beside R's value, and `ok` says whether R checked every index
        and disagreed with nothing.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.shapleyPermRand(case.model, distribution=case.inputs, Nv=100, m=100, nboot=99,
    ...                            rng=0)
    >>> report = ps.rcheck.compare(study)
    >>> report.ok, report.table.loc["Shapley[X1] min. c.i.", "status"]
    (True, 'agrees')
    """
    resamples, found = check.count("resamples", resamples, 0), Findings()
    headline: list[str] = []
    is_switched = False
    if isinstance(x, km):
        versions = r.require("DiceKriging")
        _kriging.kriging_model(x, found)
        rows = _rows(quantities(x), found)
    elif arguments is not None:
        versions, weights = r.require("sensitivity"), check.floats("x", x)
        names = [*map(str, range(len(weights)))]
        found.put("weight", names, "", r.numbers(r.sensitivity("weightTSA", **arguments)))
        rows = _rows({("weight", name, ""): value for name, value in zip(names, weights)}, found)
    elif Beta is not None:
        versions, effects = r.require("sensitivity", "igraph", "MASS"), check.floats("x", x)
        names = check.labels("x", None, len(effects))
        theirs = r.sensitivity(
            "shapleyLinearGaussian", check.finite("Beta", Beta), check.finite("Sigma", Sigma)
        )
        found.put("Shapley", names, "", r.numbers(theirs))
        rows = _rows({("Shapley", name, ""): value for name, value in zip(names, effects)}, found)
    else:
        theirs = loaded(x) if is_from_r(x) else None
        study, rows = require_study(x if theirs is None else from_r(theirs, sound=False, rng=0)), {}
        tables_of(study)  # refuses one that is waiting
        if len(study.failed):
            raise ValueError("R cannot check a study with imputed runs, since it imputes none.")
        if "surrogate" in study:
            raise ValueError(
                "R has no counterpart of a study that chose its own surrogate. Give `shapleyGP` "
                "a `km` with a named kernel, and `Nv` and `No`."
            )
        asked, study = study, as_r_estimates(study)
        is_switched = study is not asked
        needed = ["sensitivity", "boot", *["DiceKriging"] * ("nsim" in study)]
        versions = r.require(*needed if theirs is None else [])
        for j, output in enumerate(study.outputs or [""]):
            found = _ask_r(study, j, resamples) if theirs is None else _stored(theirs, study, j)
            rows |= _rows(quantities(study, j, resamples), found, output)
            headline += [label(key, output) for key in _indices(study, j)]
        if is_switched:
            rows |= _edited_rows(asked)
    columns = ["Python", "R", "difference", "tolerance", "status", "note"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")
    return Report(table, {"pyshapley": __version__, **versions}, tuple(headline), is_switched)


def label(key: Key, output: str = "") -> str:
    """A quantity's row in the report, such as "Shapley[X1] min. c.i."."""
    table, row, column = key
    return f"{output and output + ': '}{table}{row and f'[{row}]'} {column}".rstrip()


def quantities(x: Any, j: int = 0, resamples: int = RESAMPLES) -> dict[Key, float]:
    """Our value of every quantity of output `j` that R might check. It needs no R."""
    if isinstance(x, km):
        return _kriging.model_quantities(x)
    has_paths = "nsim" in x and kind_of(x) not in _family.TWINS
    values = _kriging.model_quantities(x.model) if has_paths else {}
    for name in titles_of(x):
        table, draws = _table(x, name, j), _replicates(x, name, j)
        values |= {
            (name, row, column): table.at[row, column] for row in table.index for column in table
        }
        places = _kriging.checked_replicates(x, resamples) if has_paths else range(len(draws))
        for place in places[:resamples]:
            values |= {
                (name, row, replicate_column(place)): v for row, v in zip(table.index, draws[place])
            }
    if "X1" in x and "nsim" not in x:
        values["X", "", "largest difference"] = 0.0
    if kind_of(x) in _family.TWINS:
        return values
    if "VE" in x:
        for subsets, closed in zip(x.indices, x.VE):
            for subset, value in zip(subsets.T, closed.reshape(len(closed), -1)):
                if len(subset):
                    values["VE", _given_data.subset_name(x, subset), ""] = value[j]
    if isinstance(x.V, pd.DataFrame):
        parts = (x.V.loc[x.outputs[j]] if x.outputs else x.V)["original"]
        values |= {("V", row, "original"): value for row, value in parts.items()}
    else:
        values["V", "", ""] = np.ravel(x.V)[j]
    return values | {("E", "", ""): np.ravel(x.E)[j]}


def _table(x: Any, name: str, j: int) -> pd.DataFrame:
    """The rows of the table `name` that belong to output `j`."""
    table = tables_of(x)[name]
    return table.loc[x.outputs[j]] if x.outputs else table


def _replicates(x: Any, name: str, j: int) -> np.ndarray:
    """The `(draws, rows)` replicates of one table for output `j`; there may be none."""
    rows, outputs = len(_table(x, name, j)), len(x.outputs or [0])
    return x.replicates.get(name, np.empty(0)).reshape(-1, rows, outputs)[..., j]


def _indices(x: Any, j: int) -> list[Key]:
    """The indices that R must check. Those of fixed inputs and constant outputs are not."""
    keys: list[Key] = []
    for name in titles_of(x):
        estimated = slice(None) if name in PAIR_TABLES else plan_of(x).free
        estimates = _table(x, name, j)["original"].iloc[estimated]
        keys += [(name, row, "original") for row in estimates.dropna().index]
    return keys


def _stored(theirs: Any, x: Any, j: int) -> Findings:
    """What R's object `theirs` holds for output `j`, where `x` is our study from its runs."""
    found = Findings()
    stored_results(theirs, x, j, found)
    if kind_of(x) == "shapleysobol_knn":
        (table,) = titles_of(x)
        values = np.array([found.values[table, row, "original"][0] for row in plan_of(x).rows])
        against_stored(x, x.y, table, values, found)
    return found


def _ask_r(x: Any, j: int, resamples: int) -> Findings:
    """What R computes for output `j` of the study. An error in R becomes the report's note."""
    found, (twin, interval) = Findings(), _TWINS.get(kind_of(x), (None, ""))
    if twin is None:
        found.why_not = "R has no such estimator"
        return found
    if _table(x, next(iter(titles_of(x))), j)["original"].iloc[plan_of(x).free].isna().all():
        found.why_not = "the output is constant"
        return found
    try:
        twin(x, None if x.y is None else x.y.reshape(len(x.y), -1)[:, j], found, resamples)
    except r.robjects().rinterface.embedded.RRuntimeError as error:
        found.why_not = f"R failed: {' '.join(str(error).split())}"
    for name in titles_of(x):
        table = _table(x, name, j)
        if "bias" in table and name in x.replicates:
            estimates, draws = table["original"].to_numpy(), _replicates(x, name, j)
            found.put_interval(name, list(table.index), estimates, draws, x.conf, interval)
    return found


def _rows(ours: dict[Key, float], found: Findings, output: str = "") -> dict[str, list[Any]]:
    """The report's rows for one output, by their labels."""
    rows = {}
    for key, value in ours.items():
        theirs, tolerance = found.values.get(key, (np.nan, np.nan))
        verdict = ["not checked", found.why_not]
        if key in found.values:
            status = "agrees" if agree(value, theirs, tolerance) else "differs"
            verdict = [status, found.notes.get(key, "")]
        rows[label(key, output)] = [value, theirs, value - theirs, tolerance, *verdict]
    return rows


def _edited_rows(study: Study) -> dict[str, list[Any]]:
    """Rows for the numbers that a study's own runs do not give, since R never sees its tables."""
    again, rows = estimated_again(study), {}
    for j, output in enumerate(study.outputs or [""]):
        due = quantities(again, j, 0)
        for key, value in quantities(study, j, 0).items():
            if not np.isclose(value, due.get(key, np.nan), 1e-9, 1e-9, equal_nan=True):
                gap = value - due.get(key, np.nan)
                verdict = ["differs", "from what the study's runs give"]
                rows[label(key, output)] = [value, np.nan, gap, 1e-9, *verdict]
    return rows


def agree(ours: float, theirs: float, tolerance: float) -> bool:
    """Whether two values agree. An undefined one is NaN for us, and NaN or infinite for R."""
    if not np.isfinite(theirs):
        return bool(np.isnan(ours))
    # One unit of R's last rounded digit is not a float, so it gets the room that it needs.
    return bool(abs(ours - theirs) <= tolerance * (1 + 1e-9))
