"""What the machine offers: memory, which is checked before a run is paid for, and cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

_NUMBER = 8  # bytes
_SMALL = 2**27  # bytes that any machine has to spare
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    """The bytes of the machine, of its container, or left under `ulimit -v`: the least of them."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError, OSError):  # Windows has no such limit, and macOS no /proc
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap)
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(cap - pages * resource.getpagesize())
    return min(limits)


def fits(numbers: float) -> bool:
    """Return whether that many floats fit in memory."""
    return _NUMBER * numbers < _SMALL or _NUMBER * numbers <= available()


def require_room(what: str, numbers: float, advice: str) -> None:
    if not fits(numbers):
        raise ValueError(
            f"{what} needs about {_NUMBER * min(numbers, 1e300) / 1e9:.3g} GB, past the limit of "
            f"{available() / 1e9:.3g} GB, the memory that this process can have. {advice}"
        )


def design_numbers(runs: float, d: int) -> float:
    """The design, as much again while it is built or run, and a few numbers for each response."""
    return runs * (2 * d + 4)


def require_design(arguments: str, runs: int, d: int) -> None:
    """Refuse a design that cannot fit, and name the `arguments` that set its size."""
    what = f"A design of {float(min(runs, 10**300)):.3g} runs of {d} inputs"
    require_room(what, design_numbers(runs, d), f"Lower {arguments}.")


# Spreading the library's own arithmetic over the cores. Models never run through this.
T = TypeVar("T")
_WORTH_THREADS = 1000  # runs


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
    """Yield each `work(item)` in order, from threads. That only pays if it releases the GIL."""
    pool = ThreadPoolExecutor(cores or _cores())
    try:
        with serial_blas():
            yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def for_runs(n: int) -> Callable[[Callable[[Any], T], Iterable[Any]], Iterable[T]]:
    """The quicker of those two, for fits to so many runs."""
    return on_threads if n >= _WORTH_THREADS else in_turn
