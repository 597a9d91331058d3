"""An R function as a `Model`. R runs it, on its main thread or in processes of its own."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import ResponseError
from ..models._command import Command
from ..models._model import Model, as_model
from ..models._processes import RunFailed
from ..models._workers import InRounds
from ._wire import decode, encode


class _RFunction:
    def __init__(self, callback: Any, spec: dict[str, Any]) -> None:
        self.callback, self.__name__ = callback, spec["label"]
        self.described_parts = spec["parts"] or {}
        self.answers: deque[tuple[Any, dict[str, Any]]] = deque()

    def __call__(self, x: Any, key: Any = None) -> Any:
        # A batch that failed is split to find its rows, and those calls are new.
        prepared = self.answers and _same(self.answers[0][0], x)
        reply = self.answers.popleft()[1] if prepared else self._ask([[x]])[0][0]
        if reply.get("with_others"):  # its worker died, perhaps of another run
            reply = self._ask([[x]])[0][0]
        if "lost" in reply:
            raise RunFailed(reply["lost"])
        if "error" in reply:
            raise RuntimeError(reply["error"])
        return reply.get("value")

    def prepare(self, batches: list[list[Any]]) -> None:
        """Have R make these calls side by side, a list of them on each worker."""
        replies = self._ask(batches)
        self.answers = deque(pair for own in zip(batches, replies) for pair in zip(*own))

    def _ask(self, batches: list[list[Any]]) -> Any:
        reply = decode(self.callback(encode([[_for_r(x) for x in calls] for calls in batches])))
        if reply.get("interrupted"):
            raise KeyboardInterrupt
        if "error" in reply:
            if sum(map(len, batches)) > 1:  # not a run's failure, but the workers'
                raise ResponseError(f"The workers of `n_jobs` failed: {reply['error']}")
            raise RuntimeError(reply["error"])
        return reply["value"]


def _for_r(x: Any) -> Any:
    return x.to_frame().T.infer_objects().reset_index(drop=True) if isinstance(x, pd.Series) else x


def _same(a: Any, b: Any) -> bool:
    return a.shape == b.shape and bool(
        (pd.DataFrame(a).to_numpy() == pd.DataFrame(b).to_numpy()).all()
    )


def r_command(spec: dict[str, Any], callback: Any) -> Command:
    def read(folder: Path) -> Any:
        reply = decode(callback(encode(str(folder))))
        if reply.get("interrupted"):
            raise KeyboardInterrupt
        if "error" in reply:
            raise ValueError(reply["error"])
        return reply.get("value")

    return Command(
        spec["args"], templates=spec["templates"] or None, files=spec["files"] or (),
        read=read if spec["read"] is True else spec["read"],
        workdir=spec["workdir"], keep=spec["keep"],
    )  # fmt: skip


def r_arguments(spec: dict[str, Any]) -> dict[str, Any]:
    """A program's are placeholders. A function's stay in R, and a key stands for them."""
    return (spec["dots"] or {}) if spec["command"] else {"key": spec["key"]}


def r_model(callback: Any, spec: dict[str, Any]) -> Model:
    if spec["command"]:
        program = r_command(spec["command"], callback)
        # Threads do, as they only wait; and R never lets joblib's processes shut down in order.
        threads = ThreadPoolExecutor(int(spec["workers"])) if spec["workers"] > 1 else None
        return Model(program, **spec["options"], executor=threads)
    function, options = _RFunction(callback, spec), spec["options"]
    if options is not None and (spec["workers"] > 1 or options.get("timeout")):
        options = options | {"executor": InRounds(int(spec["workers"]), function.prepare)}
    model = as_model(function if options is None else Model(function, **options), {})
    assert model is not None
    return model
