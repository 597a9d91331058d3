"""The call that a study prints."""

from typing import Any

from ..models._model import model_name


def describe_call(function: str, model: Any, **arguments: Any) -> str:
    """The call as text, with the arguments that are plain values."""
    shown = [f"model={'None' if model is None else model_name(model)}"]
    plain = {name: v for name, v in arguments.items() if isinstance(v, int | float | str)}
    return f"{function}({', '.join(shown + [f'{name}={v!r}' for name, v in plain.items()])})"
