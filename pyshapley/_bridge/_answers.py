"""The questions that R asks of a study."""

from typing import Any

from ..answers._mixins import AnsweringStudy, curves_to_plot, input_sample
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
    if model is not None:
        arguments |= {"model": r_model(callback, model)} | r_arguments(model)
    if question == "summary":
        return in_r_words(str(study.summary()))
    return study.ranks if question == "ranks" else getattr(study, question)(**arguments)
