"""Spreading the library's own arithmetic over the cores. Models never run through this."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


@cache
def _controller() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@cache
def _cores() -> int:
    import joblib

    return joblib.cpu_count()  # unlike os, it respects the limits of containers and schedulers


def serial_blas() -> AbstractContextManager[Any]:
    """Return a context in which linear algebra runs on one thread.

    NumPy and SciPy each bring a BLAS, whose idle threads slow the other on small matrices.
    """
    return _controller().limit(limits=1, user_api="blas")


@cache
def _openmp() -> Any:
    import sklearn.ensemble  # noqa: F401  (which loads the library that is to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="openmp")


def serial_openmp() -> AbstractContextManager[Any]:
    """Return a context in which scikit-learn's trees use the calling thread alone."""
    return _openmp().limit(limits=1)


def in_turn(work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """As `on_threads`, for work so small that threads would only wait for each other."""
    with serial_blas():
        return list(map(work, items))


def on_threads(
    work: Callable[[Any], T], items: Iterable[Any], cores: int | None = None
) -> Iterator[T]:
    """Yield `work(item)` for each item in order, computed on several threads.

    This saves time only if the work releases the interpreter's lock, as NumPy does.
    """
    pool = ThreadPoolExecutor(cores or _cores())
    try:
        with serial_blas():
            yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
