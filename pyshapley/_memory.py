"""Refusing at once what cannot fit in memory, before a run is paid for or an array is made."""

from contextlib import suppress
from pathlib import Path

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
    """Refuse work that holds more `numbers` at once than fit in memory."""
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
