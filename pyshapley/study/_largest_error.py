"""The sentence that names a study's largest source of error, and says what would shrink it."""

from collections.abc import Mapping

import pandas as pd

from ..uncertainty._budget import FAILED_RUNS, LAW, SAMPLING, SURROGATE

MORE_RUNS = "More model runs would shrink it."
ON_A_SURROGATE = "That is the error of integrating the surrogate, so more runs would do little."
_NAMES = {
    SAMPLING: "sampling",
    SURROGATE: "the surrogate",
    LAW: "the fitted law",
    FAILED_RUNS: "the runs that failed",
}


def largest_error(variances: pd.DataFrame, remedies: Mapping[str, str]) -> list[str]:
    """Return the sentence, for `variances` with a row for each index and a column for each source.

    There is none if nothing is uncertain, or if an older file did not keep the sources apart.
    """
    by_source = variances.sum(min_count=1)
    if by_source.isna().any() or not by_source.sum() > 0:
        return []
    source = str(by_source.idxmax())
    if (by_source > 0).sum() == 1:
        return [f"The only source of error is {_NAMES[source]}. {remedies[source]}"]
    return [
        f"The largest source of error is {_NAMES[source]}, with "
        f"{by_source[source] / by_source.sum():.0%} of the error variance. {remedies[source]}"
    ]
