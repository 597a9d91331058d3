"""The reliability problems of otbenchmark, with probabilities that are precise enough to judge by.

otbenchmark publishes most probabilities to three digits, and a few are off by several percent,
which is more than our intervals' width. So `python -m validation.cases.reliability` computes them
again, by importance sampling in OpenTURNS' standard space, with none of our estimators.

otbenchmark 0.2.1 asks for NumPy 1, though it works with NumPy 2. Install it with `--no-deps`.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..common import repeat

REFERENCE = Path(__file__).with_suffix(".json")
_MOST_INPUTS = 30  # one problem has 100, and needs more than a few hundred runs
_PILOT_ROWS, _CENTRES, _ROWS, _BATCHES = 400_000, 100, 100_000, 100


class Problem(NamedTuple):
    """The event is that `function` is below `threshold`."""

    function: Any
    law: Any
    threshold: float

    def model(self, X: np.ndarray) -> np.ndarray:
        return np.ravel(self.function(X))


def problems() -> dict[str, Problem]:
    """Those whose formula today's OpenTURNS can read, by name."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.ComposedDistribution = ot.JointDistribution  # otbenchmark still uses the former name
    import otbenchmark

    found = {}
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event = problem.getEvent()
        function, law = event.getFunction(), event.getAntecedent().getDistribution()
        try:
            function(law.getMean())
        except TypeError:
            continue
        if law.getDimension() <= _MOST_INPUTS:
            found[problem.getName()] = Problem(function, law, event.getThreshold())
    return found


def references() -> dict[str, list[float]]:
    """Each problem's probability, and its standard error."""
    return json.loads(REFERENCE.read_text("utf-8"))


def _probability(problem: Problem) -> list[float]:
    """From unit normal laws that are centred on failures, and on the origin for safety."""
    rng, d = np.random.default_rng(0), problem.law.getDimension()
    to_inputs = problem.law.getInverseIsoProbabilisticTransformation()

    def fails(u: np.ndarray) -> np.ndarray:
        return problem.model(to_inputs(u.clip(-7, 7))) < problem.threshold

    def failures(centres: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        u = centres[rng.integers(len(centres), size=n)] + rng.standard_normal((n, d))
        u = u[fails(u)]
        logs = logsumexp(u @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
        return u, len(centres) * np.exp(-logs)

    # A wide pilot finds the failures. Weights that are tempered, then exact, pick the centres.
    u = 2 * rng.standard_normal((_PILOT_ROWS, d))
    u = u[fails(u)]
    weights = np.exp(-0.2 * np.sum(u**2, axis=1))
    for _ in range(3):
        chosen = rng.choice(len(u), _CENTRES, p=weights / weights.sum())
        centres = np.r_[u[chosen], np.zeros((_CENTRES // 10, d))]
        u, weights = failures(centres, _PILOT_ROWS)
    means = [failures(centres, _ROWS)[1].sum() / _ROWS for _ in range(_BATCHES)]
    return [float(f"{np.mean(means):.5g}"), float(f"{np.std(means) / _BATCHES**0.5:.2g}")]


if __name__ == "__main__":
    names = list(problems())
    found = repeat(lambda i: _probability(problems()[names[i]]), len(names))
    lines = [f"  {json.dumps(name)}: {json.dumps(pair)}" for name, pair in zip(names, found)]
    REFERENCE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
