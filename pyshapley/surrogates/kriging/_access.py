"""What other folders may read of a `km`, and how they make one from runs that they have checked."""

from ..._arrays import Array
from ..._threads import serial_blas
from ...inputs._margins import Margin
from ...uncertainty import _constants as constants
from ._held_out import held_out
from ._km import km
from ._outputs import Mix, pooled
from ._process import Process
from ._search import on_searched_rows


def process_of(model: km) -> Process:
    """Return the process of a model of one output, and refuse a model of several."""
    if model.outputs:
        raise ValueError(
            f"`model` has {len(model.outputs)} outputs, and this takes one. Give it one of the "
            "model's `components`, or use `shapleyGP` without `Nv` and `No`."
        )
    return model._process


def processes_of(model: km) -> tuple[list[Process], Mix]:
    """Return the process of each component, and the map from components to outputs."""
    return model._processes()


def margins_in(model: km) -> list[Margin]:
    """Return the margins through which the model sees its inputs, or none if it takes them raw."""
    return model._margins


def fit_of(model: km) -> tuple[Array, Array]:
    """Return the responses and their leave-one-out predictions, as `km.plot` draws them."""
    return pooled(*model._compared(None, None))


def numbers_of(model: km) -> Array:
    """Return the model's `(n, d)` design, with numbers in place of labels."""
    return model._process.design


def is_noisy(model: km) -> bool:
    """Return whether the nugget stands for noise, and not for what the kernel fails to follow."""
    return model._noisy


def assembled_km(
    processes: list[Process], mix: Mix, names: list[str], y: Array, outputs: list[str], noisy: bool
) -> km:
    """Return the model of `(n, k)` responses whose components have these fitted processes."""
    model = km.__new__(km)
    model._assemble(processes, mix, names, y, outputs, in_output=not noisy)
    model._noisy = noisy
    return model


def missed_share(model: km) -> float:
    """The share of the variance that the model misses at held-out runs, beyond any noise.

    A leave-one-out Q2 flatters parameters that saw every run, so each fold fits them anew.
    """
    flattered = 1 - float(model.Q2())
    is_poor = flattered > 2 * constants.MISSED_UNDER_PATHS and not is_noisy(model)
    if is_poor or flattered < constants.CLEARLY_SETTLED:
        return flattered
    process = on_searched_rows(process_of(model))
    with serial_blas():
        error = held_out(process, process.has_nugget).error
    noise = process.noise.mean() * process.variance * is_noisy(model)
    return float((error - noise) / (process.response.var() - noise))
