"""Delta-method intervals, over Monte Carlo rows or over independent scramblings."""

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array, chunks
from ._statistic import Statistic
from ._summary import Summary, normal_quantile, percent, symmetric

_STEP = 1e-30  # a complex step has no cancellation, so it can be this small


def standard_errors(statistic: Statistic) -> Array:
    """The `(tables, inputs, k)` standard errors of a statistic, by the delta method.

    The variance of f(m_1, m_2, ...) is the sum over the samples s of Var(g_s . m_s), where g_s is
    the gradient of f in the mean m_s. A complex step gives each derivative, as Im f(m + i h) / h.
    """
    means, shape = [sample.mean for sample in statistic.samples], statistic.estimate().shape
    total = np.zeros(shape)
    for index, sample in enumerate(statistic.samples):
        p, k = sample.mean.shape
        gradient = np.empty((p, total.size // k, k))
        for part in chunks(p, p * k, 2**18):
            steps = np.eye(part.stop - part.start, p, part.start)[..., None]
            moved = [*means[:index], sample.mean + 1j * _STEP * steps, *means[index + 1 :]]
            gradient[part] = statistic.at(moved).imag.reshape(len(steps), -1, k) / _STEP
        total += sample.variance(gradient.transpose(1, 0, 2)).reshape(shape)
    return np.sqrt(total)


def clt_summary(statistic: Statistic, conf: float) -> Summary:
    """The estimate, plus and minus a normal quantile times its standard error."""
    interval = f"{percent(conf)}, central limit theorem (delta method)"
    errors = standard_errors(statistic)
    return symmetric(statistic.estimate(), errors, normal_quantile(conf), interval)


def scrambling_summary(statistic: Statistic, conf: float) -> Summary:
    """Student's intervals, for a statistic whose sample has a row of means for each scrambling."""
    count = statistic.samples[0].size
    interval = f"{percent(conf)}, Student's t over {count} independent scramblings"
    factor = stdtrit(count - 1, (1 + conf) / 2)
    return symmetric(statistic.estimate(), standard_errors(statistic), factor, interval)
