"""The verdict, recalibration and the sample's intervals, against brute force and a simulated truth."""

import re
from base64 import b64decode
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.metrics import log_loss

import bayesbound as bb
from bayesbound.analysis.recalibration import Bands, gain_table
from bayesbound.reporting.labels import Labels
from tests.support import draws, quick, run, ward

FILES = Path(__file__).parents[1] / "files"
QUESTIONS = ["beats_constant", "beats_treat_all", "beats_treat_none", "calibrated"]
RISKS = np.array([0.05, 0.12, 0.22, 0.35, 0.6])


def cohort(seed, size, intercept=0.0, slope=1.0):
    rng = np.random.default_rng(seed)
    grade, sex = rng.integers(5, size=size), rng.choice(["female", "male"], size)
    outcome = rng.random(size) < expit(intercept + slope * logit(RISKS[grade]))
    return pd.DataFrame({"sex": sex, "grade": grade, "pred": RISKS[grade], "y": outcome.astype(int), "flat": 0.3})


def audited(sample, people, margins=("grade", "y"), given=None, **options):
    target = bb.Target.from_rows(people, ["sex"], list(margins), given=given)
    return run(sample, target, **{"hidden": [], "features": ["grade"]} | options)


def benefit(outcome, is_treated, threshold, weights=None):
    return np.average(is_treated * (outcome - (1 - outcome) * threshold / (1 - threshold)), weights=weights)


def gains(outcome, risk, threshold, weights=None):
    rate = np.average(outcome, weights=weights)
    losses = [-np.average(np.log(np.where(outcome, p, 1 - p)), weights=weights) for p in (rate, risk)]
    own, of_all = (benefit(outcome, treated, threshold, weights) for treated in (risk >= threshold, True))
    return [losses[0] - losses[1], own - of_all, own, rate / np.average(risk, weights=weights)]


def slots(result):
    record = result._record
    table = record.tables.predictions[0].slots
    return table.mean("outcome").round(), table.mean("prediction"), record.fit.estimate.slots[0].astype(float)


def said(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def world():
    """The model suits the sample. In the target the outcome is half as common, and follows the risk less closely."""
    sample, people = cohort(0, 3000), cohort(1, 20_000, -1.3, 0.6)
    results = {"rate": audited(sample, people), "by_outcome": audited(sample, people, given="y", threshold=0.2)}
    return SimpleNamespace(sample=sample, people=people, blind=audited(sample, people, ["grade"]), **results)


def test_the_verdict_is_brute_force_on_the_draws(world):
    outcome, risk, shares = slots(world.rate)
    drawn = np.array([gains(outcome, risk, 0.2, weights) for weights in shares])
    table = world.rate.verdict(0.2, calibrated=(0.5, 2))
    assert list(table.index) == QUESTIONS
    expected = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0).T
    np.testing.assert_allclose(table[["lower", "median", "upper"]], expected, atol=1e-6)
    chances = [*(drawn[:, :3] > 0).mean(axis=0), (drawn[:, 3] >= 0.5).mean()]
    assert table["probability"].tolist() == pytest.approx(chances) and 0.05 < chances[2] < 0.95


@pytest.mark.parametrize("known", ["rate", "by_outcome"])
def test_the_verdict_covers_the_truth(world, known):
    table, truth = getattr(world, known).verdict(0.2), gains(world.people["y"], world.people["pred"], 0.2)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()


def test_the_words_lead_with_the_verdict_and_name_only_a_chosen_threshold(world):
    text = said(world.by_outcome)
    assert text.startswith("In the target, the model predicts about twice too many events")
    assert "It is no better than predicting the target's own rate" in text and "at a threshold of 20%" in text
    assert "twice too many" in world.by_outcome.methods(sensitivity=False)
    assert "50%" not in said(world.rate).split("That is")[0] and "No threshold" in said(world.rate)
    assert world.rate.verdict()["probability"].isna().tolist() == [False, True, True, False]
    assert "no figure of the target's outcome" in said(world.blind) and "no figure" not in said(world.rate)


def test_a_good_model_is_said_to_be_one(world):
    text = said(audited(world.sample, cohort(2, 20_000), given="y"))
    assert "model predicts about the right number" in text and "It is better than predicting" in text
    low, high = map(int, re.search(r"only at thresholds from (\d+)% to (\d+)%", text).groups())
    assert 5 < low < 15 and 45 < high <= 60  # Up to 5% it treats everyone, and past 60% nobody.


@pytest.mark.parametrize(("threshold", "same"), [(0.02, "all"), (0.8, "none")])
def test_a_model_does_not_beat_what_it_is_the_same_as(world, threshold, same):
    row = world.rate.verdict(threshold).loc[f"beats_treat_{same}"]
    assert row[["probability", "lower", "upper"]].tolist() == [0, 0, 0] and f"as treating {same}" in row["note"]
    assert "adds no net benefit" in world.rate.methods(threshold=threshold, sensitivity=False)


@pytest.mark.parametrize("options", [{"threshold": 20}, {"threshold": 0}, {"calibrated": 1}, {"calibrated": (2, 0.5)}])
def test_bad_arguments_are_named(world, options):
    with pytest.raises(bb.InputError, match=next(iter(options))):
        world.rate.verdict(**options)


def test_two_models(world):
    result = audited(world.sample, world.people, given="y", versus="flat")
    table, people = result.verdict(0.2), world.people
    assert table.loc["beats_second", "median"] == pytest.approx(-np.median(draws(result, "target_risk")))
    truth = benefit(people["y"], people["pred"] >= 0.2, 0.2) - benefit(people["y"], True, 0.2)
    assert table.loc["beats_second_net_benefit", "median"] == pytest.approx(truth, abs=0.005)
    assert said(result).startswith("In the target, the first model (pred) is better than the second (flat) in log loss")
    assert set(QUESTIONS) < set(table.index) and "first model" in str(result.recalibrate())


def test_a_continuous_outcome(world):
    rng = np.random.default_rng(0)
    sample, people = (
        rows.assign(pred=10.0 + rows["grade"], y=10 + lift + rows["grade"] + rng.standard_normal(len(rows)))
        for rows, lift in ((world.sample, 0), (world.people, 0.5))
    )
    result = audited(sample, people, metric="squared_error")
    (row,), errors = result.verdict().itertuples(), people["y"] - people["pred"]
    assert row.lower < people["y"].std() - np.sqrt((errors**2).mean()) < row.upper and row.probability > 0.9
    line = result.recalibrate()
    assert (line.predict(12), line.gain.loc["squared_error", "mean"]) == pytest.approx((12.5, 0.25), abs=0.04)
    with pytest.raises(bb.InputError, match="threshold does not apply"):
        result.verdict(0.2)


@pytest.mark.parametrize("change", [{"y": 0}, {"pred": 0.0}])
def test_no_ratio_is_worded_without_events(world, change):
    result = audited(world.sample.assign(**change), world.people, ["grade"], draws=20)
    assert said(result).count("The log loss is") == 1 and "forecast" not in said(result)


def test_a_column_of_losses_and_old_files(world):
    losses = audited(world.sample, world.people, ["grade"], loss="pred", outcome=None, draws=20)
    for result, why in ((losses, "with predictions"), (bb.load(FILES / "format_1.nc"), "without target_risk")):
        for ask in (result.verdict, result.recalibrate):
            with pytest.raises(bb.InputError, match=why):
                ask()
    old = bb.load(FILES / "format_2_clusters.nc")
    table = old.performance(0.3)
    assert old.verdict(0.3).loc["beats_treat_none", "median"] == pytest.approx(table.loc["net_benefit", "median"])
    assert np.isnan(table.loc["auc", "sample_lower"]) and "interval is not given" in table.loc["auc", "note"]


@pytest.mark.parametrize(("known", "free"), [("rate", 1), ("by_outcome", 2)])
def test_the_line_has_the_least_expected_loss_and_its_gain_is_real(world, known, free):
    result, people = getattr(world, known), world.people
    (outcome, risk, shares), line = slots(result), result.recalibrate(0.2)

    def expected_loss(terms):
        logits = terms[0] + [*terms, 1][1] * logit(risk)
        return (shares @ (np.logaddexp(0, logits) - outcome * logits)).mean()

    best = minimize(expected_loss, [0, 1][:free], tol=1e-9).x
    assert (line.intercept, line.slope) == pytest.approx([*best, 1][:2], abs=1e-3)
    new, gain = line.predict(people["pred"]), line.gain
    truth = [log_loss(people["y"], people["pred"]) - log_loss(people["y"], new)]
    truth += [benefit(people["y"], new >= 0.2, 0.2) - benefit(people["y"], people["pred"] >= 0.2, 0.2)]
    assert ((gain["lower"] < truth) & (truth < gain["upper"])).all() and (line.slope_interval is None) == (free == 1)


def test_the_intercept_is_that_of_the_fitted_slope(world):
    line, people = world.by_outcome.recalibrate(), world.people
    intercept, slope = sm.Logit(people["y"], sm.add_constant(logit(people["pred"]))).fit(disp=0).params
    assert line.intercept_interval[0] < intercept < line.intercept_interval[1]
    assert line.slope_interval[0] < slope < line.slope_interval[1]
    assert world.by_outcome.performance().loc["calibration_intercept", "lower"] > line.intercept_interval[1]


def test_choosing_on_the_draws_does_not_flatter_the_gain(world):
    """Each half has its own rate, so each one's best line is wrong for the other."""
    bands = Bands(True, np.zeros(1), np.ones((4, 1)), np.array([[0.4], [0.4], [0.6], [0.6]]))
    lost = -0.4 * np.log(0.6) - 0.6 * np.log(0.4) - np.log(2)
    assert gain_table(bands, False, True, None).loc["log_loss", "mean"] == pytest.approx(-lost)
    assert "little to recalibrate on" in said(world.blind.recalibrate())


def test_predict_checks_its_input(world):
    line = world.rate.recalibrate()
    assert line.predict([0, 0.5, 1]).tolist() == pytest.approx([0, expit(line.intercept), 1])
    assert line.predict(pd.Series([0.1], ["a"])).index.tolist() == ["a"] and isinstance(line.predict(0.1), float)
    for risks, why in (([20], "percentages"), ([None], "missing"), (["high"], "numbers"), ([[0.3, 0.7]], "shape")):
        with pytest.raises(bb.InputError, match=why):
            line.predict(risks)


def test_a_default_file_gives_the_same(world, tmp_path):
    world.by_outcome.save(tmp_path / "r.nc")
    loaded = bb.load(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(loaded.verdict(), world.by_outcome.verdict())
    assert str(loaded.recalibrate()) == str(world.by_outcome.recalibrate())
    pd.testing.assert_frame_equal(loaded.performance(), world.by_outcome.performance())


@pytest.mark.parametrize("design", ["plain", "weights", "cluster", "imputation"])
def test_the_samples_intervals_respect_its_design(world, design):
    """The Brier score's interval from its own audit, against the one that an audit of the log loss gives it."""
    rng, rows = np.random.default_rng(3), world.sample
    rows = rows.assign(weights=rng.lognormal(0, 1, len(rows)), cluster=(rows["y"] * 10 + rows.index % 30) // 2)
    if design == "imputation":
        rows = pd.concat(rows.assign(imputation=n + 1, pred=rows["pred"] * (1 + n / 4)) for n in range(3))
    options = {"draws": 500} | ({} if design == "plain" else {design: design})
    found = audited(rows, world.people, ["grade"], **options).performance().loc["brier"]
    expected = audited(rows, world.people, ["grade"], metric="brier", **options).summary().loc["sample_risk"]
    width = expected["upper"] - expected["lower"]
    assert found[["sample_lower", "sample_upper"]].tolist() == pytest.approx(
        expected[["lower", "upper"]], abs=width / 6
    )


def test_labels_in_messages_leave_prose_and_options_alone(world):
    labels = Labels(world.rate._account, {"grade": "stage", "sex": "gender", "sex=male": "men", "y": "death"})
    message = "A grade of 'grade', 'y = 1' (sex = male, sex = female); pass include=['grade'] or bins={'grade': 2}."
    assert labels.in_message(message) == (
        "A grade of 'stage', 'death = 1' (men, gender = female); pass include=['grade'] or bins={'grade': 2}."
    )


def test_the_report(world, tmp_path):
    sample, people = (rows.rename(columns={"sex": "v_sex", "y": "v_y"}) for rows in (world.sample, world.people))
    target = bb.Target.from_rows(people, ["v_sex"], ["grade", "v_y"])
    record = run(sample, target, outcome="v_y", draws=50)._record
    record.inputs["target_name"] = "North <Shore>"
    record.journal.warnings += ["Something of 'v_sex'.", "Something else."]
    bb.Result(record).save(tmp_path / "counts.nc", counts=True)
    bb.load(tmp_path / "counts.nc").save(tmp_path / "r.nc")
    loaded, labels = bb.load(tmp_path / "r.nc"), {"v_sex": "gender", "v_y": "relapse"}
    loaded.report(tmp_path / "r.html", risk_threshold=0.55, labels=labels)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "the target (North &lt;Shore&gt;)</h1>" in page and "at a threshold of 55%" in unescape(page)
    assert f"Read the {re.search('<ol>.*</ol>', page)[0].count('<li>')} warnings below" in page
    figures = " ".join(b64decode(image).decode() for image in re.findall('base64,([^"]+)', page))
    assert not re.search(r"v[_ ](sex|y)\b", page + figures) and "gender = male" in figures
    assert "chosen threshold, 55%" in figures and "<!-- 60% -->" in figures


def test_with_nothing_known_of_the_outcome_small_risks_that_are_right_stay():
    sample = ward(8000, 0, case_mix=-2)
    result = quick(sample, bb.Target(margins={"sex": {"f": 0.25, "m": 0.75}}))
    assert abs(result.recalibrate().intercept) < 0.2
