"""A folder of finished runs, each found again by its exact input values."""

import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import warn
from .._types import FilePath
from ..files import _archive as archive
from ._batch import Outcome, take


class Checkpoint:
    def __init__(self, folder: FilePath, model_name: str) -> None:
        self.folder, self.model_name = Path(folder).expanduser().absolute(), model_name
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but '{folder}' is a file.")
        self._seen = False

    def seed(self) -> int:
        """The folder's own seed, so that a call without `rng` rebuilds the same design.

        Writing it also proves, before any run, that the folder can be written to.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / "seed.psz"
        seed = archive.load(path)["seed"] if path.exists() else uuid.uuid4().int >> 75
        archive.save(path, {"seed": seed})
        return seed

    def store(self, X: Any, outcome: Outcome, arguments: str) -> None:
        if not outcome.pieces:
            return
        rows, y = (np.concatenate(part) for part in zip(*outcome.pieces))
        usable = np.isfinite(y).all(axis=1)  # the others are tried again next time
        batch = {
            "X": _keys(take(X, rows[usable])),
            "y": y[usable],
            "rows": rows[usable],
            "outputs": outcome.outputs,
            "arguments": arguments,
            "model": self.model_name,
        }
        archive.save(self.folder / f"batch-{uuid.uuid4().hex}.psz", batch)

    def recall(self, X: Any, arguments: str) -> Outcome:
        """The stored runs made with these model arguments on rows of `X`."""
        self.seed()
        wanted, stored, outcome = _keys(X), self._batches(), Outcome()
        batches = [
            batch
            for batch in stored
            if batch["arguments"] == arguments and batch["X"].shape[1] == wanted.shape[1]
        ]
        if len({batch["y"].shape[1] for batch in batches}) > 1:
            raise ValueError(
                f"`checkpoint` '{self.folder}' holds runs with different numbers of outputs, so "
                "from several models. Use one folder per model."
            )
        if batches:
            known, y, places = (np.concatenate([b[k] for b in batches]) for k in ("X", "y", "rows"))
            by_place = np.argsort(places, kind="stable")
            source = _numbered(known[by_place]).get_indexer(_numbered(wanted))
            rows = np.flatnonzero(source >= 0)
            if len(rows):
                outcome.pieces = [(rows, y[by_place[source[rows]]])]
                outcome.outputs = batches[0]["outputs"]
        if not self._seen:
            self._report(stored, batches if outcome.pieces else [])
        self._seen = True
        return outcome

    def _report(self, stored: list[dict[str, Any]], used: list[dict[str, Any]]) -> None:
        others = {batch["model"] for batch in used} - {self.model_name}
        if stored and not used:
            warn(
                f"`checkpoint` '{self.folder}' holds runs of another design or other model "
                "arguments. They are kept but not used; to resume them, repeat their call and seed."
            )
        elif others:
            warn(
                f"`checkpoint` '{self.folder}' holds runs of '{min(others)}', which are reused for "
                f"'{self.model_name}'. If the model has changed, use a new folder."
            )

    def _batches(self) -> list[dict[str, Any]]:
        batches = []
        for path in sorted(self.folder.glob("batch-*.psz")):
            try:
                batches.append(archive.load(path))
            except archive.DamagedFile:
                warn(f"The checkpoint file '{path}' is damaged; its runs are made again.")
        return [batch for batch in batches if len(batch["y"])]


def _keys(X: Any) -> Array:
    if isinstance(X, pd.DataFrame):  # categories have no number of their own
        return pd.util.hash_pandas_object(X, index=False).to_numpy()[:, None].view(float)
    return np.ascontiguousarray(X)


def _numbered(keys: Array) -> pd.MultiIndex:
    """Each row's bytes and how often it came before, so that a repeated row keeps its own runs."""
    rows = pd.Series(keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel().tolist())
    return pd.MultiIndex.from_arrays([rows, rows.groupby(rows).cumcount()])
