"""The quick random variates against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from bayesbound.base.streams import Stage, stream
from bayesbound.cells.dirichlet import _gammas, many_dirichlets, standard_normals


@pytest.mark.parametrize("shape", [0.03, 0.5, 1, 4, 300, 9e5, 1e14])
def test_the_gammas_are_gammas(shape):
    gammas = _gammas(stream(0, Stage.CELLS), np.full(200_000, float(shape)))
    exact = stats.gamma(shape) if shape < 1e6 else stats.norm(shape, shape**0.5)
    assert stats.kstest(gammas, exact.cdf).pvalue > 0.001


@pytest.mark.parametrize("shapes", [(0.03, 1, 2), (0.3, 0.3, 0.3), (1, 30, 2)])
def test_each_share_is_a_beta(shapes):
    shares = many_dirichlets(stream(0, Stage.CELLS), np.tile(np.array(shapes, float), (1001, 60, 1))).reshape(-1, 3)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert stats.kstest(shares[:, 0], stats.beta(shapes[0], sum(shapes[1:])).cdf).pvalue > 0.001
    # A Dirichlet's first share says nothing of how the rest are divided.
    assert abs(stats.spearmanr(shares[:, 0], shares[:, 1] / shares[:, 1:].sum(axis=1)).statistic) < 0.015


def test_tiny_shapes_give_one_category_everything():
    shares = many_dirichlets(stream(0, Stage.CELLS), np.tile([1e-9, 3e-9, 0], (20_000, 1)))
    assert (shares.max(axis=1) > 0.999).all()
    assert shares.mean(axis=0) == pytest.approx([0.25, 0.75, 0], abs=0.012)


def test_the_normals_are_normal_and_independent():
    normals = standard_normals(stream(0, Stage.CELLS), 200_001)
    assert len(normals) == 200_001 and stats.kstest(normals, "norm").pvalue > 0.001
    pairs = normals[:100_000] ** 2 + normals[100_001:] ** 2
    assert stats.kstest(pairs, stats.chi2(2).cdf).pvalue > 0.001
