"""The prior of the unrecorded shift, and its update, against PyMC, quadrature and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax
from sklearn.metrics import roc_auc_score

import bayesbound as bb
from bayesbound.base.compat import import_pymc
from bayesbound.prior import SHIFT_TERMS
from bayesbound.studies.experiments.runner import Options
from bayesbound.studies.experiments.sbc_shift import shifted_population
from bayesbound.weighting.evidence import Evidence, update
from bayesbound.weighting.shift import TERMS, Risks
from bayesbound.weighting.shift_prior import Differences, Mixture, median_size, size_posterior, student_mixture
from tests.support import draws, quick, run, sexes, ward

STILL = dict.fromkeys(SHIFT_TERMS, (0, 0))


def one_prediction(**target):
    """The loss is linear in the rate, so only the intercept acts."""
    rows = pd.DataFrame({"y": [0, 1], "pred": 0.2, "x": 1, "n": [700_000, 300_000]})
    return rows, bb.Target(margins={"x": 1} | target.pop("margins", {}), **target)


def rates(result):
    return (draws(result, "target_risk") + np.log(0.8)) / np.log(4)


def width(result, name="target_risk"):
    return float(np.ptp(np.quantile(draws(result, name), [0.025, 0.975])))


def test_the_sizes_posterior_is_that_of_the_pymc_model(result):
    model, differences = result.shift_model, result._record.fit.estimate.findings.differences
    sizes, chances = size_posterior(differences)
    density = model.compile_logp([model["size"], model["difference"]])
    start = model.initial_point()
    expected = softmax([density(start | {"size_log__": np.log(size)}) for size in sizes])
    np.testing.assert_allclose(chances, expected, atol=1e-9)
    assert set(differences.names) == {"sex", "smoker", "education", "pets", "x1", "x2"}


def test_the_mixture_has_the_pymc_models_terms():
    result = run(*one_prediction(), count="n", hidden=[], prior=bb.Prior(calibration_slope=(0.1, 0.2, 1)))
    findings, rng = result._record.fit.estimate.findings, np.random.default_rng(0)
    assert not findings.differences.names
    names = ["calibration_intercept", "calibration_slope"]
    expected = np.column_stack(import_pymc().draw([result.shift_model[name] for name in names], 20_000, random_seed=0))
    mixture = student_mixture(findings.shift_terms, findings.differences, rng, {}, {})
    found = update(mixture, Evidence.joined([], len(TERMS)), 20_000, rng).terms[:, :2]
    chances = [0.05, 0.25, 0.5, 0.75, 0.95]
    np.testing.assert_allclose(*(np.quantile(v, chances, axis=0) for v in (found, expected)), rtol=0.08, atol=0.015)
    together = [stats.spearmanr(np.abs(values - [0, 0.1]))[0] for values in (found, expected)]
    assert together[0] == pytest.approx(together[1], abs=0.04) and together[0] > 0.2


def test_two_margins_that_match_are_little_comfort_and_twenty_are():
    def size(count, value):
        return median_size(Differences([""] * count, [value] * count, [1e-3] * count))

    assert size(0, 0) > size(2, 0.02) > 2 * size(20, 0.02)
    assert size(20, 0.5) == pytest.approx(0.5, rel=0.1)


def test_a_target_that_looks_further_away_gets_a_larger_shift(data):
    near = {name: data.sample[name].mean() for name in ("pets", "smoker", "x1", "x2")}
    far = {name: share + 0.25 * (-1) ** (share > 0.5) for name, share in near.items()}
    found = [run(data.sample, bb.Target(margins=margins), hidden=[], draws=1000) for margins in (near, far)]
    spreads = [np.ptp(r.performance().loc["calibration_intercept", ["lower", "upper"]]) for r in found]
    assert spreads[1] > 3 * spreads[0]


def test_a_shift_of_calibration_leaves_the_case_mix_alone():
    risks = np.array([0.1, 0.3, 0.6])
    people = 1000 * np.column_stack([1 - risks, risks]).ravel()
    rows = pd.DataFrame({"y": [0, 1] * 3, "pred": np.repeat(risks, 2), "x": 1, "n": people.round()})
    record = run(rows, bb.Target(margins={"x": 1}), count="n", draws=10, hidden=[])._record
    tables, fine = record.tables, record.estimates.fine
    groups = Risks(tables, fine, fine.weight / 3000)
    factors = 1 + groups.surprise * (0.7 + 0.2 * groups.index) + groups.curvature(np.array([[0.7, 0.2, 0, 0, 0]]))[0]
    shifted = np.bincount(tables.predictions[0].slot_of(fine, 0), fine.weight * factors[groups.group]).reshape(3, 2)
    np.testing.assert_allclose(shifted.sum(axis=1), 1000, rtol=1e-5)
    expected = logit(risks) + 0.7 + 0.2 * stats.zscore(logit(risks))
    np.testing.assert_allclose(np.log(shifted[:, 1] / shifted[:, 0]), expected, atol=1e-5)


def test_a_users_centre_and_scale_move_the_log_odds():
    prior = bb.Prior(**STILL | {"calibration_intercept": {"centre": -0.5, "scale": 0.2}})
    result = run(*one_prediction(), count="n", draws=6000, hidden=[], prior=prior)
    chances = [0.05, 0.25, 0.5, 0.75, 0.95]
    expected = stats.t(4, logit(0.3) - 0.5, 0.2).ppf(chances)
    np.testing.assert_allclose(np.quantile(logit(rates(result)), chances), expected, atol=0.03)
    assert "calibration intercept 0.2 about -0.5" in result.methods(sensitivity=False)
    assert bb.Prior(**{"calibration_intercept": [-0.5, 0.2]} | dict.fromkeys(list(STILL)[1:], (0, 0))) == prior


@pytest.mark.parametrize("given", [0.3, (0, -1), {"center": 0, "scale": 1}, (0, 1, 2, 3), ("a", 1)])
def test_a_term_that_is_no_centre_and_scale_is_refused(given):
    with pytest.raises(bb.InputError, match="calibration_slope"):
        bb.Prior(calibration_slope=given)


def test_a_term_that_the_outcome_lacks_is_refused(data):
    rows = data.sample.assign(cost=data.sample["bmi"])
    with pytest.raises(bb.InputError, match=r"calibration_slope.*loss_tilt"):
        run(rows, data.target, loss="cost", prior=bb.Prior(calibration_slope=(0, 1)))


@pytest.mark.smoke
def test_a_users_model_of_the_shift(tmp_path):
    pm = import_pymc()
    result = run(*one_prediction(), count="n", draws=4000, hidden=[], prior=bb.Prior(**STILL))
    with pm.Model() as own:
        pm.Uniform("calibration_intercept", 0.5, 1.5)
    refit = result.refit(shift_model=own)
    assert stats.kstest(logit(rates(refit)) - logit(0.3), stats.uniform(0.5, 1).cdf).statistic < 0.04
    np.testing.assert_array_equal(draws(refit), draws(result))
    assert "analyst's own model" in refit.methods(sensitivity=False)
    refit.save(tmp_path / "own.nc", counts=True)
    assert np.median(rates(bb.load(tmp_path / "own.nc").refit(random_seed=5))) == pytest.approx(0.538, abs=0.01)
    with pm.Model() as unnamed:
        pm.Normal("intercept")
    for model, message in ((unnamed, "calibration_intercept"), ("wide", "pm.Model")):
        with pytest.raises(bb.InputError, match=message):
            result.refit(shift_model=model)


def test_the_update_is_the_gaussian_mixtures_posterior():
    rng = np.random.default_rng(1)
    sds, noise, centres = np.array([[0.3, 0.2], [1.5, 1.0]]), np.array([0.1, 0.4]), np.array([[0, 0.1], [0.5, 0]])
    field, sampling, error = (root @ root.T for root in 0.3 * rng.standard_normal((3, 3, 3)))
    evidence = Evidence(np.array([0.9, -0.4, 0.3]), rng.standard_normal((3, 2)), field, sampling, error)
    found = update(Mixture(np.log([0.7, 0.3]), centres, sds, noise), evidence, 100_000, rng)
    chances, means = [], []
    for chance, centre, sd, size in zip([0.7, 0.3], centres, sds, noise, strict=True):
        across = sd[:, None] ** 2 * evidence.loadings.T
        covariance = evidence.loadings @ across + size**2 * field + sampling + error
        gap = evidence.departures - evidence.loadings @ centre
        chances.append(chance * stats.multivariate_normal(np.zeros(3), covariance).pdf(gap))
        means.append(np.append(centre, np.zeros(3)) + np.vstack([across, error]) @ np.linalg.solve(covariance, gap))
    expected = np.average(means, axis=0, weights=chances)
    np.testing.assert_allclose(np.hstack([found.terms, found.errors]).mean(axis=0), expected, atol=0.01)
    assert (found.noise == 0.1).mean() == pytest.approx(chances[0] / sum(chances), abs=0.01)


@pytest.mark.parametrize(("events", "people"), [(2, 9), (0, 12), (14, 25), (200, 400), (90, 100)])
def test_a_noisy_rate_is_weighed_against_the_prior_as_by_quadrature(events, people):
    rows, target = one_prediction(margins={"y": events / people}, margins_n=people)
    prior = bb.Prior(**STILL | {"calibration_intercept": (0, 0.4)})
    result = run(rows, target, count="n", draws=4000, hidden=[], prior=prior)
    grid = np.linspace(-8, 8, 8001)
    density = stats.t(4, logit(0.3), 0.4).pdf(grid) * stats.binom(people, expit(grid)).pmf(events)
    cumulative = np.cumsum(density) / density.sum()
    reached = np.interp(logit(np.quantile(rates(result), [0.05, 0.5, 0.95])), grid, cumulative)
    np.testing.assert_allclose(reached, [0.05, 0.5, 0.95], atol=0.035)


def test_on_average_a_few_charts_do_not_widen_the_answer(data):
    margins, options = {"smoker": 0.35}, {"draws": 600, "hidden": ["smoker"]}
    before = run(data.sample, sexes(margins), **options)
    rate = np.median(before.performance().loc["observed_expected", "median"]) * data.sample["pred"].mean()
    chances = stats.binom(9, rate).pmf(range(8))
    after = [run(data.sample, sexes(margins | {"y": {"share": k / 9, "n": 9}}), **options) for k in range(8)]
    for name in ("target_risk", "decision_bound"):
        assert np.average([width(r, name) for r in after], weights=chances) < width(before, name)


def test_sharp_bound_does_not_depend_on_the_belief_about_the_shift(data):
    result = run(data.sample, sexes({"smoker": 0.35, "y": {"share": 0.4, "n": 40}}))
    refit = result.refit(prior=replace(result.prior, shift_scale=0))
    np.testing.assert_array_equal(draws(refit), draws(result))
    assert width(refit) < width(result)


def test_a_few_charts_by_outcome_beside_exact_covariates_are_calibrated():
    """The charts' covariates differ from the target's by chance, which is their error and no sign of a shift."""
    options = Options(draws=100, prior=bb.Prior.named("jeffreys"))
    rows = pd.DataFrame([row for number in range(10) for row in shifted_population(options, number)])
    ranks = rows.query("known == 'by outcome' and charts <= 50")["rank"]
    assert ranks.between(0.02, 0.98).mean() >= 0.8


def test_a_change_of_case_mix_alone_keeps_the_calibration_and_the_ranking():
    """Of normal logits, a tilt by exp(c z) only moves the mean. A linear one would cut off the high risks."""
    sample = ward(20_000, 0)
    none = dict.fromkeys(["calibration_intercept", "calibration_slope", "case_mix_spread", "noise"], (0, 0))
    prior = bb.Prior(case_mix_mean=(-1, 0.01), **none)
    found = quick(sample.assign(coin=sample.index % 2), bb.Target(margins={"coin": 0.5}), prior=prior).performance()
    lower = ward(200_000, 1, case_mix=-0.95)  # Its logits are lower by one of their sds.
    assert found.loc["auc", "median"] == pytest.approx(roc_auc_score(lower["y"], lower["pred"]), abs=0.02)
    assert found.loc["observed_expected", "median"] == pytest.approx(1, abs=0.1)
