"""The questions that R asks of a study."""

from typing import Any

import pandas as pd

from ..answers._mixins import AnsweringStudy, curves_to_plot, input_sample, ranges_to_plot
from ..methods.effects._study import EffectsStudy
from ._r_model import r_arguments, r_functions, r_model
from ._words import in_r_words


def answered(
    study: Any, question: str, arguments: dict[str, Any], law: Any, model: Any, callback: Any
) -> Any:
    """`law` is the other law for `what_if`, and else the study's own if R holds it."""
    if law is not None and question != "what_if":
        vars(study)["distribution"] = law
    if question == "derive":
        latest = r_functions(callback, int(arguments["number"]))[-1]
        return study.derive(latest, inputs=arguments["inputs"])
    if question == "select":
        return study.select(arguments["names"])
    needs_model = question in ("fixing", "what_if")
    if not isinstance(study, EffectsStudy if needs_model else AnsweringStudy):
        calls = "" if needs_model else "`shapleyData`, `shapleyTarget`, "
        raise TypeError(
            f"`x` must come from {calls}`shapleyEffects` or `shapleyGP` with a `budget`."
        )
    if question == "what_if":
        return getattr(study, question)(law)
    if question == "curves_to_plot":
        curves, label = curves_to_plot(study, arguments["output"])
        curves = curves.reset_index(drop=True)
        return {"curves": curves, "label": label, "sample": input_sample(study)}
    if question == "ranges_to_plot":
        found = ranges_to_plot(study, arguments.pop("output"), arguments)
        return found | {"box": _noted(found["box"]), "runs": found["runs"].reset_index(drop=True)}
    if question in ("ranges", "information_value"):
        return _noted(getattr(study, question)(**arguments))
    if model is not None:
        arguments |= {"model": r_model(callback, model)} | r_arguments(model)
    if question == "summary":
        return in_r_words(str(study.summary()))
    return study.ranks if question == "ranks" else getattr(study, question)(**arguments)


def _noted(table: pd.DataFrame) -> dict[str, Any]:
    """A table's numbers, its rows and any labels, and its `attrs`, each in a form that R takes."""
    labels = [each and list(map(str, each)) for each in table.get("labels", [])]
    numbers = table.drop(columns="labels", errors="ignore").reset_index(drop=True)
    return {"numbers": numbers, "rows": list(table.index), "labels": labels, "notes": table.attrs}
