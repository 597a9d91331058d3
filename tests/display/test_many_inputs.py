import numpy as np
import pytest

import pyshapley as ps


@pytest.mark.filterwarnings("ignore:With this `budget`")
@pytest.mark.parametrize("outputs", [1, 2])
def test_many_inputs_show_their_largest_effects_in_order(outputs):
    slopes = np.outer(np.r_[[0.01] * 27, 1, 3, 2], np.ones(outputs))
    law = ps.Inputs.gaussian(np.zeros(30), np.eye(30))
    study = ps.shapleyEffects(lambda X: X @ slopes, law, 3000, control=False, rng=0)
    ax = study.plot()
    shown = [label.get_text().split()[-1] for label in ax.get_xticklabels()]
    assert (len(shown), shown[:3]) == (15, ["X29", "X30", "X28"])
    assert ax.get_xlabel() == "The 15 largest of 30 effects; the others add up to 0.00"
    assert len(study.plot(table="Shapley").get_xticklabels()) == 30
