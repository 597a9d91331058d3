import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from tests.support import assert_agrees, printed_body, r_table, recorded

FAMILY = ["sobol2002", "sobol2007", "soboljansen", "sobolmartinez"]
CASE = ps.testmodels.ishigami()
X1, X2 = CASE.inputs.sample(5000, 0), CASE.inputs.sample(5000, 1)


@pytest.mark.parametrize("case", recorded(*FAMILY, "sobolEff"))
def test_r_is_reproduced(case):
    study = getattr(ps, case["fun"])(None, case["X1"], case["X2"], **case["args"], sound=False)
    study.tell(case["y"])
    np.testing.assert_array_equal(study.X, case["X"])
    for name, table in case["tables"].items():
        pd.testing.assert_frame_equal(study[name], r_table(table), rtol=0, atol=1e-10)
    assert printed_body(study) == case["printed"]


@pytest.mark.parametrize("name", FAMILY)
def test_known_indices_are_found(name):
    study = getattr(ps, name)(CASE.model, X1, X2, nboot=200, rng=0)
    assert_agrees(study, {"S": CASE.truth.SobolS, "T": CASE.truth.SobolT})
    assert study.V.loc["global", "original"] == pytest.approx(np.var(CASE.model(X1), ddof=1))


@pytest.mark.parametrize("nboot", [0, 200])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_janon_finds_each_order(order, nboot):
    truth = [CASE.truth.SobolT, CASE.truth.SobolS, 1 - CASE.truth.SobolT[::-1]][order]
    assert_agrees(ps.sobolEff(CASE.model, X1, X2, order, nboot, rng=0), {"S": truth})


def test_data_frames_give_names_and_are_aligned():
    first, second = (pd.DataFrame(X, columns=list("abc")) for X in (X1, X2))
    study = ps.soboljansen(CASE.model, first, second[list("cab")])
    assert list(study.S.index) == list("abc")
    np.testing.assert_array_equal(study.S, ps.soboljansen(CASE.model, X1, X2).S)


@pytest.mark.parametrize(
    ("second", "message"), [(X2[:10], "same shape"), (X1, "equal"), (None, "missing")]
)
def test_bad_samples(second, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.soboljansen(None, X1, second)
