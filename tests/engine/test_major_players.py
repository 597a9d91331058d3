"""With many inputs, the major ones are integrated on more pairs, which must bias none."""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.designs._shared import AlongPermutations, player_families
from pyshapley.engine import _forms
from pyshapley.engine._rows import Rows, joined
from pyshapley.inputs._law import sampler_of
from tests.support import Z_SCRAMBLED


@pytest.mark.parametrize("corr", [None, {("X1", "X2"): 0.6, ("X2", "X5"): -0.3, ("X4", "X7"): 0.5}])
def test_the_rows_of_a_few_players_give_what_the_whole_walks_give_them(corr):
    sampler, players = sampler_of(ps.Inputs([stats.norm()] * 8, corr)), np.arange(8)
    rows = Rows(sampler, players, AlongPermutations(player_families(sampler, players)), players)

    def forms(of):
        z, orders, _ = joined(of.of_batch(0, 0, 16))
        y = z[0] * z[1] * z[3] + np.sin(z.sum(axis=0))
        return of.design.cross_sums(y[..., None], orders)[:-1].reshape(3, -1)

    chosen = np.array([1, 2, 6])
    np.testing.assert_allclose(forms(rows.for_players(chosen)), forms(rows)[:, chosen], atol=1e-4)


def test_minor_players_keep_their_share(monkeypatch):
    cov = np.eye(60)
    cov[:12, :12] = 0.1 + 0.9 * np.eye(12)
    slopes = np.r_[6, 3, np.full(58, 0.3)]
    law, thinnings, focus = ps.Inputs.gaussian(np.zeros(60), cov), [], _forms.Integral._focus
    monkeypatch.setattr(_forms, "_followed_families", lambda rows: [])  # no control variate
    monkeypatch.setattr(
        _forms.Integral, "_focus", lambda self: focus(self) or thinnings.append(self.thinning)
    )
    monkeypatch.setattr("pyshapley.engine._evidence._SECONDS", 0.5)
    table = ps.shapleyEffects(lambda X: X @ slopes, law, 300, rng=0).Shapley
    assert min(thinnings) > 1
    gaps = table["original"] - np.asarray(ps.shapleyLinearGaussian(slopes, cov))
    assert (gaps.abs() < np.minimum(Z_SCRAMBLED * table["std. error"], 0.03)).all()
    # The 48 independent ones have 7.5% of the variance, and under half of that if they are thinned
    # and not weighted.
    assert abs(gaps[12:].sum()) < 0.01
