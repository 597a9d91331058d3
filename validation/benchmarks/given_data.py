"""Speed of the nearest-neighbour estimators."""

import numpy as np

import pyshapley as ps

from ..common import markdown, r_timings, ratio, seconds


def run() -> str:
    r, X = r_timings("given_data"), np.random.default_rng(0).normal(size=(100_000, 6))

    def knn(n: int) -> float:
        return seconds(lambda: ps.shapleysobol_knn(lambda X: X.sum(axis=1), X[:n]), 3)

    def subsets(n: int) -> float:
        return seconds(lambda: ps.shapleySubsetMc(X[:n, :4], X[:n, :4].sum(axis=1)))

    rows = [
        ratio(
            "`shapleysobol_knn`, 6 inputs, 10,000 rows: R against ours",
            r["knn"],
            knn(10_000),
            "s",
            least=10,
        ),
        ratio(
            "Ours on ten times the rows, against that size", knn(100_000), knn(10_000), "s", most=20
        ),
        ratio(
            "`shapleySubsetMc`, 4 inputs, 500 rows: R against ours",
            r["subsets"],
            subsets(500),
            "s",
            least=500,
        ),
        ratio(
            "Ours on ten times the rows, against that size",
            subsets(5000),
            subsets(500),
            "s",
            most=20,
        ),
    ]
    return markdown(rows)
