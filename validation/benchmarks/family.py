"""The regressions, `pme_knn` and `sobolGP` beside R's."""

import numpy as np

import pyshapley as ps

from ..common import markdown, measure, r_timings, ratio, seconds


def run() -> str:
    rng, theirs, rows = np.random.default_rng(0), r_timings("family"), []
    X, wide = rng.normal(size=(1000, 12)), rng.normal(size=(1000, 20))
    y = X.sum(axis=1) + rng.normal(size=1000)
    for name in ("lmg", "pmvd"):
        function = getattr(ps, name)
        ours = seconds(lambda f=function: f(X, y, nboot=20))
        rows.append(
            ratio(
                f"`{name}`, 12 inputs, 1,000 rows, `nboot=20`: R against ours",
                theirs[name],
                ours,
                "s",
                300,
            )
        )
        rows.append(
            measure(
                f"Our `{name}` on 20 inputs",
                seconds(lambda f=function: f(wide, y + wide.sum(1)), 1),
                "s",
                10,
            )
        )
    sample = rng.normal(size=(5000, 8))
    ours = seconds(lambda: ps.pme_knn(lambda X: X.sum(axis=1), sample, sound=False), 2)
    rows.append(
        ratio("`pme_knn`, 8 inputs, 5,000 rows: R against ours", theirs["pme_knn"], ours, "s", 10)
    )
    design, X1, X2 = np.split(rng.uniform(-np.pi, np.pi, (2100, 3)), [100, 1100])
    model = ps.km(design, ps.testmodels.ishigami_fun(design), rng=0)
    ours = seconds(lambda: ps.sobolGP(model, "UK", "sobol", X1, X2, nboot=100), 3)
    rows.append(
        ratio(
            "`sobolGP`, 3 inputs, 1,000 rows, `nboot=100`: R against ours",
            theirs["sobolGP"],
            ours,
            "s",
            10,
        )
    )
    return markdown(rows)
