"""The object that every estimator returns."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from .. import _archive as archive
from .. import _checks as check
from .._arrays import Array
from .._messages import ORIGIN, listing, warn
from ..intervals._summary import Summary
from ..models._adapters import as_responses
from ..models._model import Model, model_name, squeezed
from . import _plots as plots
from ._design_file import read_responses, write_design
from ._printing import MANY_OUTPUTS, format_table, html_report
from ._responses import Responses, require_finite, varies

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study(archive.Stored):
    """A design `X`, and once it is told the responses `y`, tables of indices.

    Estimators return studies; the class is public for type annotations. Fields read as attributes
    or as ``study["Shapley"]``. A table has one row per input, or per (output, input).

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.shapleyPermEx(distribution=case.inputs, Nv=1000, No=100, rng=0)
    >>> study.X.shape, study.Shapley
    ((4600, 3), None)
    >>> list(study.tell(case.model(study.X))["Shapley"].columns)
    ['original', 'std. error', 'min. c.i.', 'max. c.i.']
    """

    # A method sets `_titles` and `_estimate`, and registers its stored name with `kind=`.
    _transient: ClassVar[tuple[str, ...]] = ("model", "Xall", "Xset", "distribution")
    _titles: dict[str, tuple[str, str]]  # table -> (printed heading, legend)
    _reference = slice(None)  # the rows on which Var(Y) is estimated

    def __init__(
        self, X: Any, names: list[str], rows: list[str] | None = None, /, **fields: Any
    ) -> None:
        self.X, self.colnames = X, names
        self.y: Any = None
        self.outputs: list[str] | None = None
        self.replicates: dict[str, Array] = {}
        self.interval: str | None = None
        self.call = ""
        self._rows = names if rows is None else rows
        self._free = np.arange(len(self._rows))  # the other rows are fixed inputs, with indices 0
        self._first_run, self._told = ORIGIN.get(), False
        vars(self).update(dict.fromkeys(["E", "V"]), **fields)
        vars(self).update(dict.fromkeys(self._titles))

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        """The fields that these responses give."""
        raise NotImplementedError

    def _start(self, model: Model | None, model_args: dict[str, Any]) -> Self:
        if model is not None:
            with self._keeping_runs():
                self._finish(*model._evaluate(self.X, self.colnames, model_args))
        return self

    def tell(self, y: Any = None, *, outputs: Any = None, decimal: str | None = None) -> Self:
        """Estimate the indices from responses, in place, and return the study.

        Parameters
        ----------
        y : (n,) or (n, k) array-like, or path
            One response per row of `X`, or a text or xlsx table of them. By default the study's
            own `y`, after mending it for instance. It costs no model run.
        outputs : list of str
            For a file, the columns that hold responses, where others hold numbers too.
        decimal : "." or ","
            For a file, its decimal mark, where the numbers leave a doubt.

        Examples
        --------
        >>> study = ps.sobolrt(None, ps.testmodels.linear().inputs, N=100, rng=0)
        >>> study.tell(study.X.sum(axis=1)) is study
        True
        """
        with self._keeping_runs():
            if isinstance(y, str | os.PathLike):
                y = read_responses(y, self.X, self.colnames, self._first_run, outputs, decimal)
            elif outputs is not None or decimal is not None:
                raise TypeError("`outputs` and `decimal` describe a file, but `y` is not a path.")
            if y is None and self.y is None:
                raise TypeError("`y` is missing: give one response per row of the design `X`.")
            values, names = as_responses(self.y if y is None else y, len(self.X), "y")
            self._finish(values, self.outputs if y is None else names)
        return self

    def _finish(self, y: Array, outputs: list[str] | None) -> None:
        self._set_results(y, outputs)
        self._warn_of_results()

    def _set_results(self, y: Array, outputs: list[str] | None) -> None:
        """Set all results or none: a study that was told before stays as it was."""
        try:
            names = check.labels("y", outputs, y.shape[1], "Y")
            require_finite(y, self.X, self.colnames)
            fields = self._estimate(Responses(y, names, self._reference))
        except BaseException as error:
            error.y = squeezed(y)  # type: ignore[attr-defined]
            if not self._told and y.shape[1] > 1:
                self.outputs = outputs
            raise
        several = names if len(names) > 1 else None
        vars(self).update(fields, y=squeezed(y), outputs=several, _told=True)

    @contextmanager
    def _keeping_runs(self) -> Iterator[None]:
        """Make the study, and any runs already paid for, reachable from whatever is raised."""
        try:
            yield
        except BaseException as error:
            y = getattr(error, "y", None)
            if not self._told and isinstance(y, np.ndarray) and y.shape[:1] == (len(self.X),):
                self.y = y
            with suppress(AttributeError):
                error.study = self  # type: ignore[attr-defined]
            if y is not None:
                error.add_note(
                    "No run is lost: this error holds the `study` and its responses `y`, to give "
                    "to `tell` once they are mended."
                )
            raise

    def _tabulate(self, summary: Summary, responses: Responses) -> dict[str, Any]:
        """The tables, `replicates` and `interval` of a summary."""
        columns = {
            name: responses.widened(self._with_fixed(values))
            for name, values in summary.columns.items()
        }
        fields: dict[str, Any] = {"interval": summary.interval, "replicates": {}}
        for t, name in enumerate(self._titles):
            own = {column: values[t] for column, values in columns.items()}
            fields[name] = make_table(own, self._rows, responses.outputs)
            if summary.replicates is not None:
                draws = responses.widened(self._with_fixed(summary.replicates[..., t, :, :]))
                fields["replicates"][name] = draws if len(responses.live) > 1 else draws[..., 0]
        return fields

    def _warn_of_results(self) -> None:
        """Explain the NaN that the responses cause; those of the design were announced before."""
        estimates = [table["original"] for table in self._tables().values()]
        missing = np.isnan(estimates).reshape(len(estimates), -1, len(self._rows))[..., self._free]
        varying = np.ravel(varies(self.y[self._reference]))  # a constant output has its warning
        gaps = missing[:, varying].any(axis=1) & ~self._uninformed()
        if gaps.any():
            tables = listing(name for name, rows in zip(self._titles, gaps) if rows.any())
            inputs = listing(self._rows[i] for i in self._free[gaps.any(axis=0)])
            warn(
                f"The index of {inputs} is NaN in {tables}: the output does not vary on the runs "
                "that estimate it, as with a rare event. Use more runs."
            )

    def _uninformed(self) -> Array:
        """`(tables, inputs)`: the indices on which the design has no run."""
        return np.zeros((len(self._titles), len(self._free)), dtype=bool)

    def _with_fixed(self, values: Array) -> Array:
        result = np.zeros((*values.shape[:-2], len(self._rows), values.shape[-1]))
        result[..., self._free, :] = values
        return result

    def _tables(self) -> dict[str, pd.DataFrame]:
        if not self._told:
            raise ValueError("The study has no indices yet: give it responses with `tell`.")
        return {name: self[name] for name in self._titles}

    def __getitem__(self, name: str) -> Any:
        fields = [field for field in vars(self) if not field.startswith("_")]
        if name not in fields:
            raise KeyError(f"No field {name!r}; there are {listing(fields, len(fields))}.")
        return getattr(self, name)

    def __contains__(self, name: str) -> bool:
        return name in vars(self) and not name.startswith("_")

    if TYPE_CHECKING:  # each method has fields of its own

        def __getattr__(self, name: str) -> Any: ...

    def to_frame(self) -> pd.DataFrame:
        """All indices in one tidy table: `index`, `output` if there are several, `input`, values.

        Examples
        --------
        >>> case = ps.testmodels.linear()
        >>> ps.shapleyEffects(case.model, case.inputs, 500, rng=0).to_frame().shape
        (9, 6)
        """
        levels = ["index", "output", "input"] if self.outputs else ["index", "input"]
        return pd.concat(self._tables()).rename_axis(levels).reset_index()

    def _preamble(self) -> list[str]:
        """The lines between the call and the tables."""
        return [f"Model runs: {len(self.X)} "]

    def _shown(self) -> dict[str, pd.DataFrame]:
        """The printed tables, by heading."""
        return {self._titles[name][0]: table for name, table in self._tables().items()}

    def _notes(self) -> list[str]:
        """The lines after the tables."""
        return [f"Confidence intervals: {self.interval or 'none (give nboot to get them)'}."]

    def _report(self) -> tuple[list[str], dict[str, pd.DataFrame], list[str]]:
        if self._told:
            return self._preamble(), self._shown(), self._notes()
        return [], {}, [f"Design of {len(self.X)} runs, waiting for responses: use tell()."]

    def __repr__(self) -> str:
        preamble, tables, notes = self._report()
        parts = [f"\nCall:\n{self.call}", *(["\n".join(preamble)] if preamble else [])]
        parts += [f"{heading}\n{format_table(table)}" for heading, table in tables.items()]
        return "\n\n".join([*parts, "\n".join(notes)])

    def _repr_html_(self) -> str:
        preamble, tables, notes = self._report()
        return html_report([self.call, *preamble], tables, notes)

    def plot(
        self,
        kind: str = "points",
        ax: "Axes | None" = None,
        ylim: tuple[float, float] | None = None,
        *,
        output: str | int | None = None,
        table: str | None = None,
    ) -> "Axes":
        """Draw the indices and return the Axes.

        `kind` is "points" (with intervals) or "violin" (of the replicates); also "errors" and
        "fit" for kriging studies, and "convergence" for `shapleyEffects`. With several outputs,
        `output` picks some by name or position; by default all stand side by side. "outputs" draws
        the indices against the output, with bands, and replaces "points" past ten outputs. `table`
        picks one table; "points" and "violin" show all by default, the others show the first.

        Examples
        --------
        >>> case = ps.testmodels.linear()
        >>> study = ps.sobolrt(case.model, case.inputs, N=200, nboot=100, rng=0)
        >>> study.plot("violin").figure.savefig(folder / "violins.png")
        """
        kinds, series = self._plots(), self._series(output)
        if table is not None:
            series = [
                one for one in series if one.name == check.choice("table", table, self._titles)
            ]
        if kind == "points" and len(series[0].table) > MANY_OUTPUTS * len(self._rows):
            kind = "outputs"
        ax = kinds[check.choice("kind", kind, kinds)](series, ax)
        if ylim is not None:
            ax.set_ylim(*ylim)
        return ax

    def _plots(self) -> dict[str, plots.Plot]:
        along = {"outputs": plots.along_outputs} if self.outputs else {}
        return {"points": plots.points, "violin": plots.violins, **along}

    def _series(self, output: str | int | None) -> list[plots.Series]:
        tables, outputs, series = self._tables(), self.outputs or ["Y1"], []
        chosen = range(len(outputs)) if output is None else check.members("output", output, outputs)
        d = len(self._rows)
        rows = [j * d + i for j in chosen for i in range(d)]
        for name, table in tables.items():
            draws = self.replicates.get(name)
            if draws is not None:
                draws = draws.reshape(-1, d, len(outputs)).swapaxes(1, 2).reshape(-1, len(table))
                draws = draws[:, rows]
            series.append(plots.Series(name, self._titles[name][1], table.iloc[rows], draws))
        return series

    def write_design(self, path: archive.FilePath) -> None:
        """Write `X` at full precision as a CSV file, after a column `run` that numbers its rows.

        Examples
        --------
        >>> study = ps.sobolrt(None, ps.testmodels.linear().inputs, N=10, rng=0)
        >>> study.write_design(folder / "design.csv")
        >>> (folder / "design.csv").read_text().splitlines()[0]
        'run,X1,X2,X3'
        """
        write_design(path, self.X, self.colnames, self._first_run)

    def save(self, path: archive.FilePath) -> None:
        """Write the study, before or after `tell`, to a file that `load` opens.

        Examples
        --------
        >>> ps.sobolrt(None, ps.testmodels.linear().inputs, N=10, rng=0).save(folder / "rt.psz")
        >>> ps.load(folder / "rt.psz").X.shape
        (120, 3)
        """
        archive.save(path, self)


def tell(x: Study, y: Any = None, *, outputs: Any = None, decimal: str | None = None) -> Study:
    """R's spelling of `x.tell(y)`: estimate from `(n,)` or `(n, k)` responses, or from a file.

    Examples
    --------
    >>> study = ps.sobolrt(None, ps.testmodels.linear().inputs, N=100, rng=0)
    >>> ps.tell(study, study.X.sum(axis=1)).S_full.shape
    (3, 4)
    """
    return require_study(x).tell(y, outputs=outputs, decimal=decimal)


def plot_indices(
    *studies: Study,
    ax: "Axes | None" = None,
    ylim: tuple[float, float] | None = None,
    output: str | int | None = None,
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


def require_study(x: Any) -> Study:
    if not isinstance(x, Study):
        raise TypeError(f"`x` must be a study that an estimator returned, not {type(x).__name__}.")
    return x


def make_table(columns: dict[str, Array], rows: list[str], outputs: list[str]) -> pd.DataFrame:
    """A table from `(rows, outputs)` columns."""
    index: Any = rows
    if len(outputs) > 1:
        index = pd.MultiIndex.from_product([outputs, rows], names=["output", "input"])
    values = np.stack([column.T.ravel() for column in columns.values()], axis=1)
    return pd.DataFrame(values, index=index, columns=list(columns))


def describe_call(function: str, model: Any, **arguments: Any) -> str:
    """The call as text, with the arguments that are plain values."""
    shown = [f"model={'None' if model is None else model_name(model)}"]
    plain = {name: v for name, v in arguments.items() if isinstance(v, int | float | str)}
    return f"{function}({', '.join(shown + [f'{name}={v!r}' for name, v in plain.items()])})"
