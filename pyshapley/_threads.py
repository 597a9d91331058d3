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
    """NumPy and SciPy each bring a BLAS, whose idle threads slow the other on small matrices."""
    return _controller().limit(limits=1, user_api="blas")


def on_threads(
    work: Callable[[Any], T], items: Iterable[Any], cores: int | None = None
) -> Iterator[T]:
    """`map`, in order, for work that releases the interpreter's lock."""
    pool = ThreadPoolExecutor(cores or _cores())
    try:
        with serial_blas():
            yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
