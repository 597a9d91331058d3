"""The one way in which runs that were paid for survive an error: as its `y`, beside its `study`.

Any exception can carry them, a model's own or a KeyboardInterrupt too. Each layer that it passes
on its way up may replace `y` with all that it knows, since it knows more than the layer below.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Error = TypeVar("Error", bound=BaseException)
_latest: list[Any] = [None]  # the study of the latest error


def with_runs(error: Error, y: Any) -> Error:
    """Return the error, with these responses as its `y`."""
    with suppress(AttributeError):  # an exception can forbid new attributes
        error.y = y  # type: ignore[attr-defined]
    return error


def runs_of(error: BaseException) -> Any:
    """Return the responses that an error carries, or None."""
    return getattr(error, "y", None)


@contextmanager
def keeping_runs(known: Callable[[BaseException], Any]) -> Iterator[None]:
    """`known` gives the responses that an error should carry, or None to leave it as it is."""
    try:
        yield
    except BaseException as error:
        y = known(error)
        if y is not None:
            with_runs(error, y)
        raise


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Add the advice, once, to an error that carries runs."""
    try:
        yield
    except BaseException as error:
        if runs_of(error) is not None and advice not in getattr(error, "__notes__", ()):
            error.add_note(advice)
        raise


@contextmanager
def keeping_study(study: Any, receive: Callable[[Any], None]) -> Iterator[None]:
    """Make `study` reachable from whatever is raised, and hand the error's runs to `receive`."""
    try:
        yield
    except BaseException as error:
        _latest[0] = study
        with suppress(AttributeError):
            error.study = study  # type: ignore[attr-defined]
        if runs_of(error) is not None:
            receive(runs_of(error))
        raise


def latest_study() -> Any:
    """Return the study of the latest error or interrupt, or None."""
    return _latest[0]


@contextmanager
def unmasking_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C as itself, although code that cleaned up after it has raised another error.

    That error would else pass for a failed run, and the study would go on without it.
    """
    handled = sys.exc_info()[1]
    try:
        yield
    except Exception as error:
        cause = error.__context__
        while cause is not None and cause is not handled:
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            cause = cause.__context__
        raise
