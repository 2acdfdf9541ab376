"""target_risk against closed forms, a general optimiser and PyMC."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import bayesbound as bb
from tests.support import clinic, draws, log_loss, median, run, sexes

EXACT = {"prior": "no_shift", "hidden": []}


def entropy_balanced(columns, goals):
    """Weights from SciPy's optimiser on the dual."""
    centred = np.asarray(columns, dtype=float) - np.asarray(goals, dtype=float)
    centred /= centred.std(axis=0)
    found = minimize(lambda c: np.log(np.exp(centred @ c).mean()), np.zeros(centred.shape[1]), tol=1e-10)
    return softmax(centred @ found.x)


def expected(result):
    return median(result, "target_risk")


def test_with_no_shift_it_is_entropy_balancing_on_every_margin(data):
    rows, margins = data.sample, {"smoker": 0.4, "x1": 0.45, "y": 0.33, "bmi": {"mean": 28.5, "sd": 4.5}}
    result = run(rows, sexes(margins), features=["x1", "bmi"], draws=1000, **EXACT)
    columns = np.column_stack([rows["sex"] == "male", rows[["smoker", "x1", "y", "bmi"]], (rows["bmi"] - 28.5) ** 2])
    weights = entropy_balanced(columns, [0.55, 0.4, 0.45, 0.33, 28.5, 4.5**2])
    assert expected(result) == pytest.approx(weights @ log_loss(rows), abs=0.001)


def test_its_spread_is_that_of_the_bayesian_bootstrap(data):
    rows, rng = data.sample.head(800), np.random.default_rng(0)
    joint = pd.DataFrame({"sex": ["female", "male"], "p": [0.8, 0.2]})
    result = run(rows, bb.Target(joint, share="p"), draws=3000, **EXACT)
    by_sex = [rng.dirichlet(np.ones(len(part)), 3000) @ log_loss(part).to_numpy() for _, part in rows.groupby("sex")]
    assert draws(result, "target_risk").std() == pytest.approx((0.8 * by_sex[0] + 0.2 * by_sex[1]).std(), rel=0.06)


def test_a_draws_cost_is_capped_without_changing_its_distribution(monkeypatch):
    data = clinic(30_000)
    target = bb.Target.from_rows(data.people, ["sex"], ["smoker", "bmi", "age", "education"])
    for prior in ("no_shift", "default"):
        found = []
        for patterns in (10**6, 1000):
            monkeypatch.setattr("bayesbound.weighting.perturbation._MOST_PATTERNS", patterns)
            found.append(draws(run(data.sample, target, hidden=[], prior=prior, draws=600), "target_risk"))
        whole, thinned = np.quantile(found, [0.1, 0.5, 0.9], axis=1).T
        np.testing.assert_allclose(thinned, whole, atol=0.25 * found[0].std())


def test_margins_cancel_the_part_of_the_shift_that_they_pin_down(data):
    names, widths = ["smoker", "education", "x1", "x2"], []
    for margins, given in ((names, None), ([*names, "y"], None), ([*names, "y"], "y")):
        result = run(data.sample, bb.Target.from_rows(data.people, ["sex"], margins, given=given), features=names[2:])
        row = result.summary().loc["target_risk"]
        assert row["lower"] < data.truth < row["upper"]
        assert ("what_to_ask" in str(result)) == ("y" not in margins)
        widths.append(row["upper"] - row["lower"])
    assert widths[0] > 4 * widths[1] > 4 * widths[2]
    assert expected(result) == pytest.approx(data.truth, abs=0.002)


def test_rows_of_an_irrelevant_stratum_do_not_widen_it(data):
    joint = pd.DataFrame({"sex": ["female", "male"], "p": [1, 0]})
    target = bb.Target(joint, share="p", margins={"y": 0.3})
    spreads = [
        draws(
            run(data.sample.assign(n=np.where(data.sample["sex"] == "male", n, 1)), target, count="n", draws=800),
            "target_risk",
        ).std()
        for n in (1, 1000)
    ]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)


def test_cases_oversampled_by_design_are_put_right_by_the_rate(data):
    rows = pd.concat([data.people[data.people["y"] == y].head(1500) for y in (0, 1)])
    rows = rows.assign(y=rows["y"].map({0: "well", 1: "ill"}))
    rate = {"y": data.people["y"].mean()}
    result = run(rows, sexes(rate), positive="ill")
    assert any("direct evidence of unrecorded selection" in text for text in result.notes)
    assert [median(result), expected(result.refit(prior="no_shift"))] == pytest.approx([data.truth] * 2, abs=0.01)
    # With no margin of the features, a lower rate may also mean a milder case mix.
    assert abs(expected(result) - data.truth) < draws(result, "target_risk").std()
    margins = rate | data.people[["x1", "x2"]].mean().to_dict()
    result = run(rows, sexes(margins), positive="ill", features=["x1", "x2"])
    assert expected(result) == pytest.approx(data.truth, abs=0.01)


def test_the_rows_are_not_tilted_before_the_linear_program():
    rows = pd.DataFrame(product(range(2), repeat=4), columns=["s", "h", "x", "y"])
    same, cell = rows["s"] == rows["h"], 2 * rows["s"] + rows["h"]
    has_x, rate = np.where(same, 0.7, 0.3), np.where(rows["x"] == 0, 0.8, np.where(same, 0.7, 0.2))
    within = np.where(rows["x"], has_x, 1 - has_x) * np.where(rows["y"], rate, 1 - rate)
    rows = rows.assign(pred=0.8 - 0.6 * rows["x"], n=(1e7 * within * np.array([0.2, 0.4, 0.3, 0.1])[cell]).round())
    in_target = within * np.array([0.4, 0.1, 0.1, 0.4])[cell]
    joint = pd.DataFrame({"s": [0, 1], "p": 0.5})
    target = bb.Target(joint, share="p", margins={"h": 0.5, "x": in_target @ rows["x"]})
    result = run(rows, target, count="n", features=["x"], hidden=["h"], prior="no_shift")
    truth = in_target @ log_loss(rows)
    assert truth == pytest.approx(0.889, abs=0.001) and expected(result) < truth - 0.1
    assert [median(result), median(result, "decision_bound")] == pytest.approx([truth, truth], abs=0.003)


@pytest.mark.parametrize("metric", ["log_loss", "accuracy"])
def test_the_decision_bound_is_the_worse_of_the_two_in_each_draw(data, metric):
    result = run(data.sample, data.target, metric=metric)
    worse = np.minimum if metric == "accuracy" else np.maximum
    np.testing.assert_array_equal(draws(result, "decision_bound"), worse(draws(result), draws(result, "target_risk")))
    assert f"{result.summary().loc['decision_bound', 'limit']:.3f} there" in " ".join(str(result).split())


def test_a_quantile_is_an_inequality_where_values_tie(data):
    rows = data.sample.assign(visits=data.sample["x1"] + data.sample["x2"] + data.sample["smoker"])
    assert (rows["visits"] < 1).mean() < 0.4 and (rows["visits"] <= 1).mean() > 0.6
    result = run(rows, bb.Target(margins={"visits": {"median": 1}}), prior="no_shift")
    assert result.hidden == [] and expected(result) == pytest.approx(log_loss(rows).mean(), abs=0.003)
    result = run(rows, bb.Target(margins={"visits": {"median": 2}}), prior="no_shift")
    assert expected(result) == pytest.approx(log_loss(rows).groupby(rows["visits"] >= 2).mean().mean(), abs=0.003)
    assert result.hidden == ["visits"] and median(result) > expected(result) - 0.005


def test_quartiles_merged_levels_and_margins_within_a_level(data):
    rows = data.sample.assign(bmi=data.sample["bmi"] + np.random.default_rng(0).random(len(data.sample)) / 20 + 0.01)
    margins = {"bmi": {"q1": 26, "median": 29, "q3": 32}, "education": {"share": 0.4, "of": ["college", "degree"]}}
    result = run(rows, bb.Target(margins=margins, given={"y": {1: {"x1": 0.7}}}), draws=600, **EXACT)
    columns = np.column_stack([*(rows["bmi"] <= q for q in (26, 29, 32)), rows["education"] != "school"])
    # A margin among those with the outcome leaves their share as the other margins imply it.
    rate = entropy_balanced(columns, [0.25, 0.5, 0.75, 0.4]) @ rows["y"]
    columns = np.column_stack([columns, rows["y"], rows["y"] * (rows["x1"] - 0.7)])
    weights = entropy_balanced(columns, [0.25, 0.5, 0.75, 0.4, rate, 0])
    assert expected(result) == pytest.approx(weights @ log_loss(rows), abs=0.002)


def test_a_mean_that_conflicts_with_the_bands_is_missed_with_a_warning(data):
    bands = pd.cut(data.people["age"], range(15, 95, 5), right=False).astype(str).to_frame()
    results = [run(data.sample, bb.Target(bands, margins={"age": data.people["age"].mean() + off})) for off in (0, 3)]
    assert [any("misses the margin of 'age'" in text for text in r.warnings) for r in results] == [False, True]
    assert results[1].diagnostics().loc["effective_size", "value"] > len(data.sample) / 2


def test_margins_can_be_kept_out_of_the_tilt(data):
    plain = expected(run(data.sample, sexes(), **EXACT))
    options = ({}, {"use_feature_margins": False}, {"exclude": ["x1"]})
    found = [expected(run(data.sample, sexes({"x1": 0.9}), features=["x1"], **EXACT | more)) for more in options]
    assert found[0] > plain + 0.05 and found[1:] == pytest.approx([plain, plain], abs=0.004)


def test_a_level_that_the_sample_lacks_is_mixed_in_at_its_share(data):
    shares = {**(0.9 * data.sample["education"].value_counts(normalize=True)), "none": 0.1}
    result = run(data.sample, bb.Target(margins={"education": shares}), unsupported=3, prior="no_shift")
    assert expected(result) == pytest.approx(0.9 * log_loss(data.sample).mean() + 0.3, abs=0.003)


def test_a_margin_that_the_cells_do_without_costs_a_warning_and_no_rows(data):
    rows = data.sample.assign(bmi=data.sample["bmi"].mask(data.sample.index < 5))
    result = run(rows, sexes({"y": {"dead": 0.1, "alive": 0.9}, "bmi": 30, "pets": 0.4}), candidates=["pets"])
    assert [text.split(" was not")[0] for text in result.warnings[:2]] == [
        "The outcome's margin",
        "The margin of 'bmi'",
    ]
    assert result.cells()["rows"].sum() == len(rows)
    with pytest.raises(bb.InputError, match=r"Within 'y' = 'dead'.*only '0', '1'"):
        run(data.sample, sexes(given={"y": {"dead": {"pets": 0.4}}}))


@pytest.mark.parametrize("kind", ["number", "classes", "paired", "loss", "weights"])
def test_every_kind_of_audit_recovers_the_target_and_allows_for_a_shift(data, kind, tmp_path):
    def scored(rows):
        rows = rows.assign(guess=27.0 + rows["x1"], other=0.3, w=1.0 + rows["pets"], p0=0.6, p1=0.3, p2=0.1)
        rows = rows.assign(kind=rows["y"] + rows["smoker"], cost=log_loss(rows))
        return rows, {
            "number": (rows["bmi"] - rows["guess"]) ** 2,
            "classes": -np.log(np.array([0.6, 0.3, 0.1])[rows["kind"]]),
            "paired": rows["cost"] - log_loss(rows.assign(pred=0.3)),
        }.get(kind, rows["cost"])

    options = {
        "number": {"outcome": "bmi", "prediction": "guess", "metric": "squared_error"},
        "classes": {"outcome": "kind", "prediction": {0: "p0", 1: "p1", 2: "p2"}},
        "paired": {"versus": "other"},
        "loss": {"loss": "cost"},
        "weights": {"weights": "w"},
    }[kind]
    result = run(scored(data.sample)[0], data.target, **options)
    unshifted = draws(result.refit(prior="no_shift"), "target_risk")
    assert abs(np.median(unshifted) - scored(data.people)[1].mean()) < 3 * unshifted.std()
    assert draws(result, "target_risk").std() > 3 * unshifted.std()
    result.save(tmp_path / "result.nc", counts=True)
    np.testing.assert_array_equal(
        draws(bb.load(tmp_path / "result.nc").refit(prior="no_shift"), "target_risk"), unshifted
    )


@pytest.mark.parametrize("margins", [["smoker", "x1", "y"], ["pets"]])
def test_everything_works_without_a_joint_table(data, margins, tmp_path):
    target = bb.Target(margins={name: data.people[name].mean() for name in margins})
    run(data.sample, target, features=["x1"], draws=50).save(tmp_path / "result.nc", counts=True)
    result = bb.load(tmp_path / "result.nc")
    result.report(tmp_path / "report.html")
    assert len(result.counts) == len(result.cells()) == 1 + ("smoker" in margins)
    assert result.baselines(paper=True).loc["ippw", "estimate"] == pytest.approx(log_loss(data.sample).mean())
    assert result.model and result.target_model and result.selection_model


def test_subgroups_have_their_own_target_risk(data, result):
    table = result.refit(prior="no_shift", draws=500).subgroups("smoker")
    both = pd.get_dummies(
        pd.concat([data.sample, data.people])[["sex", "smoker", "education", "pets", "x1", "x2"]], drop_first=True
    )
    weights = entropy_balanced(both[: len(data.sample)], both[len(data.sample) :].mean())
    by_level = [np.bincount(data.sample["smoker"], values) for values in (weights * log_loss(data.sample), weights)]
    np.testing.assert_allclose(table["target_risk"], np.divide(*by_level), atol=0.005)
    assert (table["median"] >= table[["target_risk", "sharp_bound"]].max(axis=1) - 1e-3).all()


def test_a_file_with_counts_takes_a_new_shift(result, tmp_path):
    result.save(tmp_path / "result.nc", counts=True)
    loaded, prior = bb.load(tmp_path / "result.nc"), bb.Prior(shift_scale=0.5)
    assert expected(loaded.refit(prior=prior)) == expected(result.refit(prior=prior)) != expected(result)


def test_margins_within_every_level_give_those_of_everyone(data):
    people = data.people
    within = {
        level: {"smoker": rows["smoker"].mean(), "bmi": {"mean": rows["bmi"].mean(), "sd": rows["bmi"].std(ddof=0)}}
        | {"education": rows["education"].value_counts(normalize=True).to_dict()}
        for level, rows in people.groupby("y")
    }
    result = run(data.sample, sexes({"y": people["y"].mean()}, given={"y": within}, margins_n=12_000), draws=20)
    stated = result.balance()["target"][["smoker = 1", "bmi", "education = degree"]]
    np.testing.assert_allclose(
        stated, [*people[["smoker", "bmi"]].mean(), (people["education"] == "degree").mean()], rtol=1e-6
    )
    scale = result._record.tables.variables[result._record.tables.index_of("bmi")].scale
    assert scale.spread**2 * scale.target_variance == pytest.approx(people["bmi"].var(ddof=0))
    assert result.hidden == ["smoker", "education"]


def test_a_draw_that_is_cut_off_is_not_a_persons_own_loss():
    rows = pd.DataFrame({"x": np.arange(200) % 2, "cost": 0.137 + np.arange(200) / 100})
    prior = bb.Prior(noise=(0, 2))
    found = draws(run(rows, bb.Target(margins={"x": 0.5}), outcome=None, loss="cost", prior=prior), "target_risk")
    assert [found.min(), found.max()] == pytest.approx([0, 3], abs=0.01) and rows["cost"].max() == pytest.approx(2.127)
