"""The default engine: its sampler, its coordinates, its diagnostics, and running on."""

import re
import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import betaln, digamma, expit, polygamma

import bayesbound as bb
from bayesbound.cells import hmc
from bayesbound.cells.convergence import convergence_of
from bayesbound.cells.coordinates import Coordinates
from bayesbound.cells.density import Density
from bayesbound.cells.laplace import approximation_of
from bayesbound.cells.rising import rising_curvature, rising_slope
from tests.support import assert_same_draws, clinic, draws, log_loss, run


@pytest.fixture(scope="module")
def small():
    data = clinic(600)
    defaults = {"features": ["x1"], "hidden": ["education"], "categories": "patterns", "method": "hmc"}
    return lambda sample=data.sample, **options: run(sample, data.target, **defaults | options)


def test_the_quick_series_are_the_digamma_and_trigamma_functions():
    alpha, counts = np.meshgrid(np.logspace(-20, 9, 300), [0.01, 0.5, 1, 2, 7, 100, 1e5])
    exact = alpha * (digamma(alpha + counts) - digamma(alpha))
    quick = rising_slope(alpha.astype(np.float32), counts.astype(np.float32))
    np.testing.assert_allclose(quick, exact, atol=1e-4, rtol=1e-6)
    exact = alpha**2 * (polygamma(1, alpha + counts) - polygamma(1, alpha))
    np.testing.assert_allclose(rising_curvature(alpha, counts), exact, atol=1e-5, rtol=1e-6)


def test_the_sampler_is_exact_for_a_density_that_is_far_from_normal():
    class LogGamma:
        def log_density(self, position):
            return (1.5 * position - np.exp(position)).sum(axis=0)

        def gradient(self, position):
            return 1.5 - np.exp(position)

    sampler = hmc.Hamiltonian(LogGamma(), np.zeros((3, 20_000)), 1.0, np.random.default_rng(0))
    for iteration in range(20):
        sampler.tune(iteration, 0.8)
    rates = [sampler.transition()["acceptance_rate"].mean() for _ in range(40)]
    assert 0.7 < np.mean(rates) < 0.9
    assert stats.kstest(sampler.position.ravel(), stats.loggamma(1.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("prior", ["interactions", "wide"])
def test_the_coordinates_keep_the_density_and_have_its_gradient(small, prior):
    result, rng = small(prior=prior, method="laplace", draws=10), np.random.default_rng(0)
    density = Density(result._record.cells, result.prior)
    rough = approximation_of(density).draw(rng, 50)
    coordinates = Coordinates(density, rough, np.float64)
    positions = rng.standard_normal(coordinates.position(rough).shape)[:, :4]
    np.testing.assert_allclose(coordinates.position(coordinates.point(positions)), positions, atol=1e-8)
    steps, constants = 1e-5 * np.eye(len(positions)), []
    for position in positions.T[:, :, None]:
        above, below = coordinates.point(position + steps), coordinates.point(position - steps)
        jacobian = np.vstack([(a - b).reshape(-1, len(steps)) / 2e-5 for a, b in zip(above, below, strict=True)])
        log_volume = np.linalg.slogdet(jacobian.T @ jacobian)[1] / 2
        original = density.log_density(coordinates.point(position))
        constants.append(coordinates.log_density(position) - original - log_volume)
        slopes = (coordinates.log_density(position + steps) - coordinates.log_density(position - steps)) / 2e-5
        np.testing.assert_allclose(coordinates.gradient(position)[:, 0], slopes, atol=1e-4)
    assert np.ptp(constants) < 1e-5


def test_the_chains_match_quadrature():
    """Two cells and two categories leave four parameters, with a funnel. Laplace is not close here."""
    events, sizes = np.array([1, 9]), np.array([30, 25])
    people = np.column_stack([sizes - events, events]).ravel()
    sample = pd.DataFrame({"h": [0, 0, 1, 1], "loss": [0, 1, 0, 1], "n": people})
    options = {"outcome": None, "loss": "loss", "count": "n", "hidden": ["h"], "prior": bb.Prior(departures=0)}
    result = run(sample, bb.Target(margins={"h": 0.2}), method="hmc", draws=4000, chains=4, **options)

    # The log odds are √2 · intercept ± effect. Each axis is in sds of its prior.
    intercept, effect, log_sd, log_kappa = np.meshgrid(
        np.linspace(-3, 3, 81), np.linspace(-4, 4, 41), *[np.linspace(-4, 4, 13)] * 2, sparse=True
    )
    weight = np.exp(-(intercept**2 + effect**2 + log_sd**2 + log_kappa**2) / 2)
    kappa, risk = 100 * np.exp(2 * log_kappa), 0
    for sign, share, count, size in zip((1, -1), (0.8, 0.2), events, sizes, strict=True):
        log_odds = np.clip(np.sqrt(2) * 3 * intercept + sign * 0.5 * np.exp(log_sd) * effect, -30, 30)
        a, b = kappa * expit(log_odds), kappa * expit(-log_odds)
        weight = weight * np.exp(betaln(a + count, b + size - count) - betaln(a, b))
        risk = risk + share * (a + count) / (kappa + size)
    for found, exact in (
        (draws(result), risk),
        (np.log(draws(result, "kappa")), np.log(kappa)),
        (np.log(draws(result, "sd_effect_h") / 0.5), log_sd),
    ):
        assert found.mean() == pytest.approx((weight * exact).sum() / weight.sum(), abs=0.1 * found.std())


def test_a_very_wide_prior_on_the_sds_leaves_the_steps_long():
    data, prior = clinic(1500), bb.Prior(effect_spread=5)
    result = run(data.sample, data.target, features=["x1", "x2"], hidden=["smoker", "education"], prior=prior)
    chains = hmc.ShortChains(Density(result._record.cells, prior), 5, np.random.default_rng(0))
    statistics = chains.run(20, 10, 400, 0.8, lambda: None)[1]
    assert statistics["step_size"].mean() > 0.1 and statistics["diverging"].mean() < 0.1


@pytest.mark.parametrize("method", ["hmc", "laplace"])
def test_large_effects_are_not_mistaken_for_departures(method):
    """The strata explain these counts, so κ is large. At a far lower mode, cells depart instead."""
    counts = np.zeros((3, 4, 4))
    counts[0, :, 3] = 120, 40, 15, 0
    counts[1, :, :3] = [53, 2, 5], [18, 2, 5], [8, 0, 0], [24, 2, 4]
    counts[2, :, 1::2] = [89, 1], [3, 0], [49, 1], [10, 2]
    rows = pd.MultiIndex.from_product([range(3), range(4), [0.1, 0.5, 1, 2.5]], names=["s", "h", "loss"])
    strata = pd.DataFrame({"s": range(3), "share": [0.3, 0.3, 0.4]})
    target = bb.Target(strata, share="share", margins={"h": dict(enumerate([0.1, 0.2, 0.3, 0.4]))})
    options = {"outcome": None, "loss": "loss", "count": "n", "hidden": ["h"], "method": method, "draws": 500}
    fits = [
        run(rows.to_frame(index=False).assign(n=counts.ravel()), target, prior=bb.Prior(departures=expected), **options)
        for expected in (0.5, 0)
    ]
    found, without = (np.log(draws(fit, "kappa")) for fit in fits)
    assert found.mean() == pytest.approx(without.mean(), abs=0.5) and found.std() > 0.7 * without.std()


def test_vast_counts_mix():
    rows = pd.MultiIndex.from_product([range(5), range(3)], names=["h", "loss"]).to_frame(index=False)
    rows["n"] = np.random.default_rng(0).poisson(1e8 * np.exp(-0.2 * rows["loss"] * rows["h"]))
    target = bb.Target(margins={"h": dict.fromkeys(range(5), 0.2)})
    rows = pd.concat([rows.assign(g=0), rows.assign(g=1)])
    result = run(rows, target, outcome=None, loss="loss", count="n", hidden=["h", "g"], method="hmc")
    assert result.idata["sample_stats"]["step_size"].mean() > 0.1


def test_the_effective_size_and_r_hat_have_their_closed_forms():
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -0.9], rng.standard_normal((40, 40_000)))
    sizes = [convergence_of([values]).ess for values in series]
    assert np.median(sizes) == pytest.approx(40_000 * 0.1 / 1.9, rel=0.15)
    noise = rng.standard_normal((8, 500))
    assert convergence_of([noise.ravel(), np.ones(4000)]).is_good
    apart = noise + 0.3 * np.array([1, -1] * 4)[:, None]
    found = convergence_of([noise.ravel(), apart.ravel()])
    assert found.r_hat == pytest.approx(np.sqrt(1 + 0.3**2 * 8 / 7), abs=0.015) and not found.is_good


@pytest.mark.parametrize("total", [10, 50, 200, 4000])
def test_independent_draws_are_seldom_doubted(total):
    rng = np.random.default_rng(0)
    assert np.mean([convergence_of(rng.standard_normal((2, total))).is_good for _ in range(200)]) > 0.85


# With no other margin there is no adjusted bound, in which the chains' bias would cancel.
PLAIN = {"hidden": ["smoker", "education"], "exclude": ["pets", "x1", "x2"]}


def stuck_for(runs, monkeypatch):
    """Give each group of chains its own bias in the first few runs, and count the iterations of every run."""
    lengths, real = [], hmc.ShortChains.run

    def biased(self, warm_up, iterations, *rest):
        points, statistics = real(self, warm_up, iterations, *rest)
        lengths.append(iterations)
        if len(lengths) <= runs:
            points.coefficients[0, 0, : len(points.log_kappa) // 2] += 3
            points.log_kappa[:] = 10
        return points, statistics

    monkeypatch.setattr(hmc.ShortChains, "run", biased)
    return lengths


def test_the_chains_run_on_until_they_agree(small, monkeypatch):
    lengths = stuck_for(1, monkeypatch)
    result = small(draws=200, chains=2, **PLAIN)
    assert len(lengths) == 2 and lengths[1] > lengths[0] and not result.diagnostics().loc["sampler", "flagged"]
    assert "converge" not in str(result) + result.methods(sensitivity=False)
    assert result.idata["sample_stats"]["diverging"].shape == result.idata["posterior"]["kappa"].shape == (2, 200)


def test_chains_that_never_agree_are_named_beside_the_number(small, monkeypatch, tmp_path):
    stuck_for(99, monkeypatch)
    with pytest.warns(bb.AuditWarning, match="R-hat is above"):
        result = small(draws=200, chains=2, **PLAIN)
    result.save(tmp_path / "r.nc")
    limit = f"{result.summary().loc['decision_bound', 'limit']:.3f}"
    for text in (str(result), str(bb.load(tmp_path / "r.nc")), result.methods(sensitivity=False)):
        assert re.search(rf"{limit}[^.]* the chains did not converge", " ".join(text.split()))


def test_the_order_of_the_rows_changes_no_draw(small):
    assert_same_draws(small(), small(clinic(600).sample.iloc[::-1]))


def test_imputations_are_pooled(small):
    """The pooled posterior is the even mixture of each imputation's own."""
    sample = clinic(600).sample
    imputations = [sample, sample.assign(y=sample["y"].where(sample.index % 5 > 0, 1)), sample]
    pooled = draws(small(imputations, draws=600, chains=2))
    for number, imputation in enumerate(imputations[:2]):
        own = draws(small(imputation, draws=1000))
        assert pooled[number::3].mean() == pytest.approx(own.mean(), abs=0.3 * own.std())
    assert pooled[1::3].mean() - pooled[::3].mean() > 2 * own.std()


@pytest.mark.smoke
def test_a_default_audit_imports_no_pymc():
    program = (
        "import sys, bayesbound as bb\n"
        "rows = {'h': [0, 0, 0, 1] * 200, 'y': [0, 0, 1, 1, 0, 0, 0, 0] * 100, 'p': [0.25] * 800}\n"
        "result = bb.audit(rows, bb.Target(margins={'h': 0.5}), 'y', prediction='p', random_seed=0)\n"
        "str(result)\n"
        "print(result.method, *{'pymc', 'pytensor', 'numba', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split() == ["hmc"]


@pytest.mark.parametrize("method", ["hmc", "laplace"])
def test_large_cells_that_rule_out_most_categories(method):
    """Each cell has only its own few bins of the prediction. The strata are known, so the bound is a weighted mean."""
    rows = pd.DataFrame(product(range(20, 105), range(2), range(6), range(2)), columns=["age", "d", "b", "y"])
    rows = rows.assign(
        a=np.digitize(rows["age"], [53, 62, 71]), pred=expit(-4.5 + 0.04 * rows["age"] + 0.5 * rows["d"])
    )
    chance = rows["pred"].where(rows["y"] == 1, 1 - rows["pred"]) * stats.norm(62, 13).pdf(rows["age"])
    rows["people"] = np.random.default_rng(0).poisson(200_000 * chance * (0.8 - 0.6 * rows["d"]))
    cell = rows.groupby(["a", "d", "b"])["people"].transform("sum")
    share = (1 + rows["a"]) / 120 * rows["people"] / cell
    target = bb.Target(rows.assign(share=share).groupby(["a", "d", "b"], as_index=False)["share"].sum(), share="share")
    result = run(rows, target, count="people", method=method, draws=400)
    assert np.quantile(draws(result), [0.05, 0.95]) == pytest.approx([share @ log_loss(rows)] * 2, abs=0.003)
    assert method == "laplace" or not result.warnings  # A normal is still a poor fit at a wall, and may say so.
