"""The fast paths against PyMC on the models that users see."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats
from scipy.special import gammaln, logit

import bayesbound as bb
from bayesbound import studies
from bayesbound.base.compat import container, groups_of, import_arviz, import_pymc
from bayesbound.cells import density as density_module
from bayesbound.cells.density import Density, Point
from bayesbound.cells.layers import Pooled
from tests.support import clinic, draws, median, run

SAMPLE = {
    "draws": 1000,
    "tune": 500,
    "chains": 2,
    "cores": 1,
    "random_seed": 0,
    "progressbar": False,
    "nuts_sampler": "pymc",
}


@pytest.fixture(scope="module")
def pm():
    return import_pymc()


@pytest.fixture(scope="module")
def small():
    data = clinic(1200)
    return lambda **options: run(
        data.sample, data.target, features=["x1"], hidden=["smoker"], categories="patterns", **options
    )


@pytest.fixture(scope="module")
def sampled(small):
    prior = bb.Prior(kappa=20, kappa_spread=0.5, effect_scale=1, effect_spread=0.5, departures=0)
    return small(prior=prior, method="nuts", draws=1000, chains=2)


def assert_alike(first, second, mean=0.15, spread=0.15):
    """Means within a part of an sd, and sds within a proportion."""
    assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) < mean * second.std(axis=0)).all()
    np.testing.assert_allclose(first.std(axis=0), second.std(axis=0), rtol=spread)


def flat(trace, name):
    values = trace["posterior"][name].to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], -1)


def thetas(result):
    return np.concatenate([batch.theta.reshape(len(batch.theta), -1) for batch in result._record.source])


def test_exact_draws_match_pymc_without_pooling(pm, small):
    result = small(prior="jeffreys", draws=4000)
    assert_alike(thetas(result), flat(pm.sample(model=result.model, **SAMPLE), "theta"))


def test_every_method_matches_pymc_on_the_uncollapsed_model(pm, small, sampled):
    counts = sampled.counts.to_numpy().round().astype(int)
    with pm.Model() as full:
        logits = pm.ZeroSumNormal("a", 3, shape=4)
        for name in sampled.counts.index.names:
            codes, sd = pd.factorize(sampled.counts.index.get_level_values(name))[0], pm.LogNormal(f"sd_{name}", 0, 0.5)
            logits = logits + sd * pm.ZeroSumNormal(name, 1, n_zerosum_axes=2, shape=(2, 4))[codes]
        theta = pm.Dirichlet("theta", pm.LogNormal("kappa", np.log(20), 0.5) * pm.math.softmax(logits, axis=1))
        pm.Multinomial("counts", counts.sum(axis=1), theta, observed=counts)
    trace = pm.sample(model=full, **SAMPLE | {"draws": 700, "tune": 300})
    chains = small(prior=sampled.prior, method="hmc", draws=1000, chains=4)
    for fitted in (sampled, chains, small(prior=sampled.prior, draws=3000)):
        assert_alike(thetas(fitted), flat(trace, "theta"))
        assert_alike(np.log(draws(fitted, "kappa")), np.log(flat(trace, "kappa")[:, 0]), mean=0.2)
    for fitted, name in product((sampled, chains), ("sex", "smoker")):
        assert_alike(np.log(draws(fitted, f"sd_effect_{name}")), np.log(flat(trace, f"sd_{name}")[:, 0]), mean=0.2)


def uncompiled(inputs, outputs):
    import pytensor

    return pytensor.function(inputs, outputs, mode=pytensor.Mode("py", None), on_unused_input="ignore")


def to_value_variables(model):
    """A function to PyMC's own coordinates, from the values of its random variables by name."""
    inputs = [rv.type() for rv in model.free_RVs]
    pairs = zip(model.free_RVs, inputs, strict=True)
    forward = uncompiled(inputs, [model.rvs_to_transforms[rv].forward(x, *rv.owner.inputs) for rv, x in pairs])
    return lambda values: forward(*(values[rv.name] for rv in model.free_RVs))


@pytest.mark.parametrize(("weights", "prior"), [(None, "interactions"), ("bmi", "default")])
def test_the_log_prior_and_log_likelihood_are_exactly_the_pymc_models(small, weights, prior):
    result = small(prior=prior, weights=weights, method="hmc", draws=10)
    model, posterior, counts = result.model, result.idata["posterior"], result.counts.to_numpy()
    log_density, forward = uncompiled(model.value_vars, model.logp(jacobian=False)), to_value_variables(model)
    orderings = (gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)).sum()
    for draw in range(2):
        point = forward({name: values.to_numpy()[0, draw] for name, values in posterior.items()})
        groups = sum(
            float(values[0, draw].sum())
            for group in ("log_prior", "log_likelihood")
            for values in result.idata[group].data_vars.values()
        )
        assert log_density(*point) == pytest.approx(groups - orderings * bool(weights), abs=1e-6)


@pytest.mark.parametrize(
    ("weights", "prior"),
    [
        (None, "default"),
        ("bmi", "interactions"),
        (None, "strata"),
        (None, "tight"),
        (None, "wide"),
        (None, bb.Prior(departures=0, effect_spread=0.3)),
        ("bmi", bb.Prior(departures=20, kappa=2)),
    ],
)
def test_the_array_density_and_its_gradient_are_pymcs(weights, prior, monkeypatch):
    monkeypatch.setattr(density_module, "_IN_CACHE", 16)  # so that the cells come in parts
    data, rng = clinic(300), np.random.default_rng(0)
    options = {"features": ["x1"], "hidden": ["education"], "categories": "patterns", "draws": 10}
    result = run(data.sample, data.target, prior=prior, weights=weights, **options)
    density, model = Density(result._record.cells, result.prior), result.model
    log_density, forward = model.logp(), to_value_variables(model)
    theirs = uncompiled(
        model.value_vars, [log_density, import_pymc().pytensorf.gradient(log_density, model.value_vars)]
    )
    coefficients = rng.standard_normal((*density.shape, 4))
    log_sds = density.log_scales[:, None] + density.is_learned[:, None] * rng.standard_normal((len(density.effects), 4))
    points = Point(coefficients - coefficients.mean(axis=1, keepdims=True), log_sds, np.array([-1.0, 2, 5, 9]))

    def in_their_terms(at):
        """PyMC's transforms are linear in the effects and logarithms of the rest, so this maps gradients too."""
        drawn = Pooled.of(density, at, {})
        named = {name: values for name, (_, values) in drawn.parameters().items()} | drawn.sds
        return [forward({name: v[i] for name, v in named.items()}) for i in range(4)]

    values, gradients = zip(*(theirs(*point) for point in in_their_terms(points)), strict=True)
    assert np.ptp(values - density.log_density(points)) < 1e-6
    for dtype, tolerance in ((np.float64, 1e-6), (np.float32, 2e-3)):
        found = density.gradient(points._replace(coefficients=points.coefficients.astype(dtype)))
        found = found._replace(coefficients=found.coefficients.astype(float))
        # A gradient in a logarithm passes through an exponential on the way, so it is scaled down first.
        for ours, expected in zip(in_their_terms(Point(*(part / 1000 for part in found))), gradients, strict=True):
            flattened = 1000 * np.concatenate(list(map(np.ravel, ours)))
            np.testing.assert_allclose(flattened, expected, atol=tolerance, rtol=1e-5)


@pytest.mark.parametrize(("departures", "hidden"), [(0, ["education"]), (0, []), (2, ["education"])])
def test_the_derivatives_match_finite_differences(departures, hidden, monkeypatch):
    monkeypatch.setattr(density_module, "_IN_CACHE", 16)
    data, prior = clinic(1200), bb.Prior(departures=departures, interaction_scale=0.2)
    target = data.target if hidden else bb.Target(margins={"smoker": 0.3})
    cells = run(data.sample, target, features=["x1"], hidden=hidden, categories="patterns")._record.cells
    density, rng = Density(cells, prior), np.random.default_rng(0)
    point = 0.3 * rng.standard_normal(density.shape)
    units = np.eye(point.size).reshape(*point.shape, -1)

    def at(steps):
        count = steps.shape[2]
        return Point(point[..., None] + steps, np.tile(density.log_scales[:, None], count), np.full(count, 3.0))

    below, above, centre = at(-1e-5 * units), at(1e-5 * units), at(0 * units[..., :1])
    slopes = (density.log_density(above) - density.log_density(below)) / 2e-5
    hessian = (density.gradient(below).coefficients - density.gradient(above).coefficients) / 2e-5
    np.testing.assert_allclose(density.gradient(centre).coefficients.ravel(), slopes, atol=1e-5)
    precision = density.precision(centre)
    covariance = precision.solve(units).reshape(point.size, -1)
    np.testing.assert_allclose(precision.solve(units[..., :1]).ravel(), covariance[0], atol=1e-10)
    # The precision leaves out the doubt over which cells depart, which can only flatten the density.
    left_out = np.linalg.eigvalsh(np.linalg.inv(covariance) - hessian.reshape(point.size, -1))
    assert left_out.min() > -1e-4 and (departures or left_out.max() < 1e-4)
    assert precision.half_log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1] / 2)
    variances = np.diag(covariance).reshape(point.shape).sum(axis=1)
    for rows in (precision.is_wide, ~precision.is_wide):
        assert precision.variances()[rows].sum() == pytest.approx(variances[rows].sum())
    whitened = precision.noise(rng, 20_000).reshape(-1, 20_000).T @ np.linalg.cholesky(np.linalg.inv(covariance))
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(point.size), atol=0.05)


def test_kappa_and_the_effects_scales_are_recovered():
    rng = np.random.default_rng(0)
    logits = 1.2 * rng.standard_normal((8, 1, 6)) + 0.2 * rng.standard_normal((10, 6))
    means = np.exp(logits) / np.exp(logits).sum(axis=2, keepdims=True)
    counts = [rng.multinomial(300, rng.dirichlet(40 * mean)) for mean in means.reshape(-1, 6)]
    sample = (
        pd.MultiIndex.from_product([range(8), range(10), range(6)], names=["s", "h", "loss"])
        .to_frame()
        .assign(n=np.ravel(counts))
    )
    target = bb.Target(pd.DataFrame({"s": range(8), "p": 1 / 8}), share="p")
    result = run(sample.reset_index(drop=True), target, outcome=None, loss="loss", count="n", hidden=["h"], draws=1000)
    assert np.quantile(draws(result, "kappa"), 0.005) < 40 < np.quantile(draws(result, "kappa"), 0.995)
    assert [sds[0] for sds in result._record.fit.layer.sds.values()] == pytest.approx([1.2, 0.2], rel=0.35)


@pytest.mark.smoke
def test_nuts_keeps_its_statistics_and_says_when_it_has_not_converged(small):
    with pytest.warns(bb.AuditWarning, match="Raise target_accept.*R-hat is above.*ESS is below"):
        result = small(method="nuts", draws=300, chains=2, tune=20, target_accept=0.001)
    assert result.idata["sample_stats"]["diverging"].shape == (2, 300) and result.method == "nuts"
    assert "the chains did not converge" in " ".join(str(result).split())


def test_a_very_small_sample_traps_no_chain():
    ((_, task),) = studies.search_tasks(
        lambda n: studies.synthetic_task(studies.SyntheticProcess(seed=n, selection_count=3), 300), 1, start=4000
    )
    options = {"features": task.features, "hidden": ["u2", "u3"], "unsupported": "worst", "method": "hmc", "chains": 4}
    result = run(task.sample, task.target(["u1"]), prediction="prediction", draws=50, **options)
    assert result.idata["sample_stats"]["diverging"].sum() < 5


def test_a_long_enough_run_raises_no_warning_and_is_saved_whole(small, sampled, tmp_path):
    assert sampled.warnings == small(prior=sampled.prior, draws=1000, chains=2).warnings
    sampled.save(tmp_path / "r.nc", counts=True)
    for group in ("posterior", "log_prior", "log_likelihood"):
        xarray.testing.assert_allclose(*(groups_of(r.idata)[group] for r in (sampled, bb.load(tmp_path / "r.nc"))))


@pytest.mark.smoke
@pytest.mark.filterwarnings("ignore:Estimated shape", "ignore::FutureWarning", "ignore::RuntimeWarning")
def test_arviz_has_the_likelihood_and_the_priors(small):
    result, az = small(draws=200, chains=2), import_arviz()
    assert np.isfinite(az.loo(result.idata, pointwise=True).pareto_k).all()
    if hasattr(az, "psense"):
        assert np.isfinite(az.psense(result.idata, var_names=["sharp_bound"], group="prior")["sharp_bound"])
    before = result.idata["prior"]["sharp_bound"].to_numpy()
    assert before.std() > 5 * draws(result).std() and (before <= result.idata["prior"]["bound"].to_numpy()).all()


def test_effects_have_safe_names(data, tmp_path):
    names = {"sex": "0", "smoker": "a/b é", "pets": "a b e", "education": "éducation"}
    sample, people = (rows.rename(columns=names) for rows in (data.sample, data.people))
    result = run(sample, bb.Target.from_rows(people, ["0"]), hidden=list(names.values())[1:], draws=10)
    result.save(tmp_path / "r.nc", counts=True)
    posterior = bb.load(tmp_path / "r.nc").idata["posterior"]
    named = [name for name in posterior.data_vars if name.startswith("effect_")]
    assert (
        len(named) == 4
        and {"effect_education", "effect_variable0"} < set(named)
        and set(named) <= set(result.model.named_vars)
    )


@pytest.mark.smoke
def test_a_fit_leaves_the_users_own_model_and_precision_alone(pm, small):
    import pytensor

    expected = small(method="nuts", draws=20)
    with pytensor.config.change_flags(floatX="float32"), pm.Model("theirs") as theirs:
        result = small(method="nuts", draws=20)
        assert "kappa" in result.model.named_vars and result.shift_model.named_vars and not theirs.named_vars
    np.testing.assert_array_equal(draws(result), draws(expected))


@pytest.mark.smoke
def test_the_tail_ess_is_of_the_outer_twentieths(small):
    result = small(draws=400, chains=2)
    values = xarray.Dataset({"x": result.idata["posterior"]["sharp_bound"]})
    expected = min(float(import_arviz().ess(values, method="quantile", prob=p)["x"]) for p in (0.05, 0.95))
    assert result.summary().loc["sharp_bound", "ess_tail"] == pytest.approx(expected)


def test_the_target_model_samples_its_closed_form(pm, data):
    joint = pd.DataFrame({"sex": ["female", "male"], "n": [30, 90]})
    target = bb.Target(joint, count="n", margins={"bmi": {"mean": 27.5, "sd": 4, "n": 100}, "smoker": 0.3})
    result = run(data.sample, target, prior="flat")
    trace = pm.sample(model=result.target_model, **SAMPLE)
    male = trace["posterior"]["strata_shares"].sel(stratum="sex = male").to_numpy().ravel()
    assert (male.mean(), male.std()) == pytest.approx((stats.beta(91, 31).mean(), stats.beta(91, 31).std()), abs=0.004)
    record = result._record
    place = record.tables.index_of("bmi")
    assert_alike(record.source.target.measures[place], flat(trace, f"margin_{place}"))
    assert record.source.target.measures[place][:, 0].std() * data.sample["bmi"].std() == pytest.approx(0.4, rel=0.1)


@pytest.mark.smoke
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_gamma_has_its_closed_form_in_the_result_and_in_the_selection_model(pm, small):
    """With one stratum and one binary candidate, γ is a difference of the logits of two Beta variables."""
    sample = pd.DataFrame({"s": "all", "h": [1] * 120 + [0] * 280, "y": [0, 1] * 200, "pred": 0.4})
    target = bb.Target(pd.DataFrame({"s": ["all"], "p": [1]}), share="p", margins={"h": 0.6}, margins_n=300)
    result, rng = run(sample, target, draws=2000), np.random.default_rng(0)
    expected = logit(rng.beta(120, 280, (20_000, 1))) - logit(rng.beta(180.5, 120.5, (20_000, 1)))
    assert_alike(flat(result.idata, "gamma"), expected)
    assert_alike(flat(pm.sample(model=result.selection_model, **SAMPLE), "gamma"), expected)
    assert small().model.named_vars_to_dims["counts"] == ("cell", "category")
    assert "kappa" in small().model.str_repr()


def test_a_users_model_is_sampled_and_saved(pm, small, tmp_path):
    result = small(draws=1000)
    again = result.refit(model=result.model, draws=400, chains=2, tune=200, progressbar=False)
    assert abs(median(again) - median(result)) < 0.3 * draws(result).std()
    again.save(tmp_path / "own.nc")
    loaded = bb.load(tmp_path / "own.nc")
    assert "custom model" in str(loaded)
    pd.testing.assert_frame_equal(loaded.diagnostics(), again.diagnostics())
    with pytest.raises(bb.InputError, match="concentration"):
        result.refit(model=pm.Model())


def test_a_users_own_draws_become_bounds(small, sampled):
    """The draws stand in for those of pm.sample, and are of the same model."""
    concentration = sampled._record.settings.by_chain(sampled._record.fit.layer.concentration(np.arange(2000)))
    posterior = xarray.Dataset({"concentration": (("chain", "draw", "cell", "category"), concentration)})
    result = small()
    again = result.refit(idata=container({"posterior": posterior}))
    np.testing.assert_allclose(draws(again), draws(sampled), atol=1e-6)
    for wrong in (posterior.isel(cell=[0, 1]), posterior.assign_coords(cell=list("abcd")), -posterior):
        with pytest.raises(bb.InputError, match=r"concentration|another audit"):
            result.refit(idata=container({"posterior": wrong}))


def test_every_specification_loads_and_a_file_overrides(tmp_path):
    assert {"default", "flat", "jeffreys", "bootstrap"} <= set(bb.Prior.names())
    assert [bb.Prior.named(name).concentration for name in ("flat", "jeffreys", "default")] == [1, 0.5, None]
    (tmp_path / "mine.toml").write_text("kappa = 7\n")
    assert bb.Prior.from_file(tmp_path / "mine.toml") == bb.Prior(kappa=7, name="mine")
