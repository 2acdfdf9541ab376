"""The target's own rows, against the direct validation that they would give."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import r2_score

import bayesbound as bb
from bayesbound.result import record_of
from bayesbound.studies.experiments.true_metrics import true_metrics
from tests.support import ends, log_loss, quick, ward, width

SAMPLE = ward(1500, 0)
PEOPLE = ward(20_000, 1, case_mix=0.4, intercept=-0.7, slope=0.7)
TABLE = bb.Target.from_rows(PEOPLE, ["sex"], ["x"])


def charts(count, people=PEOPLE):
    return people[["pred", "y"]].head(count)


def normal_width(losses):
    return 2 * 1.96 * losses.std() / np.sqrt(len(losses))


@pytest.fixture(scope="module")
def from_table():
    return quick(SAMPLE, TABLE)


def test_each_step_of_charts_narrows_the_answer_and_beats_the_charts_alone(from_table):
    widths = [width(from_table)]
    for count in (25, 100, 400):
        result = quick(SAMPLE, TABLE.with_rows(charts(count)))
        assert not result.warnings
        assert width(result) < 1.05 * normal_width(log_loss(PEOPLE)) * np.sqrt(len(PEOPLE) / count)
        widths.append(width(result))
    assert widths == sorted(widths, reverse=True)


def test_every_metric_and_the_headline_reach_the_direct_validation_despite_a_conflict():
    """The sample has low risks and is calibrated. The target's are high, and run the wrong way."""
    sample, people = SAMPLE[SAMPLE["pred"] < 0.4], ward(8000, 2, case_mix=1.5, intercept=-1, slope=-0.5)
    with pytest.warns(bb.AuditWarning, match="conflict"):
        result = quick(sample, bb.Target.from_rows(people, ["sex"]).with_rows(charts(8000, people)))
    table, losses = result.performance(0.5), log_loss(people)
    truth = true_metrics(people["y"].to_numpy(), people["pred"].to_numpy(), np.ones(8000), 0.5)
    for name, value in truth.items():
        assert abs(table.loc[name, "median"] - value) < (table.loc[name, "upper"] - table.loc[name, "lower"]) / 4, name
    assert table.loc["auc", "upper"] - table.loc["auc", "lower"] < 0.05
    for name in ("target_risk", "decision_bound", "sharp_bound", "best_case"):
        assert ends(result, name)[1] == pytest.approx(losses.mean(), abs=0.005)
        assert width(result, name) == pytest.approx(normal_width(losses), rel=0.25)


def test_a_conflict_in_the_loss_alone_is_believed_at_five_standard_errors():
    """A third of the target's people have events that the model is sure they will not."""
    people = PEOPLE.head(60).copy()
    people.loc[people.index % 3 == 0, ["pred", "y"]] = 1e-4, 1
    losses = log_loss(people)
    with pytest.warns(bb.AuditWarning, match="conflict"):
        lower, _, upper = ends(quick(SAMPLE, TABLE.with_rows(charts(60, people))))
    assert lower < losses.mean() < upper and lower > 1


def test_a_continuous_outcome_reaches_errors_beyond_any_of_the_samples():
    rng = np.random.default_rng(0)
    sample = SAMPLE.assign(pred=37 + SAMPLE["x"], y=37 + SAMPLE["x"] + rng.uniform(-1, 1, len(SAMPLE)))
    people = PEOPLE.assign(pred=37 + PEOPLE["x"], y=38 + 0.5 * PEOPLE["x"] + rng.uniform(-4, 4, len(PEOPLE)))
    with pytest.warns(bb.AuditWarning, match="conflict"):
        result = quick(sample, TABLE.with_rows(charts(20_000, people)), metric="squared_error")
    error, found = people["y"] - people["pred"], result.performance()["median"]
    assert ends(result)[1] == pytest.approx((error**2).mean(), rel=0.01)
    assert found["rmse"] == pytest.approx(np.sqrt((error**2).mean()), rel=0.01)
    assert found["r2"] == pytest.approx(r2_score(people["y"], people["pred"]), abs=0.02)
    assert found["calibration_slope"] == pytest.approx(0.5, abs=0.03)


def test_a_ratio_from_many_charts_has_the_beta_posterior():
    result = quick(SAMPLE, TABLE.with_rows(charts(5000)), metric="sensitivity", threshold=0.2)
    found = PEOPLE.head(5000).query("y == 1")["pred"] >= 0.2
    exact = stats.beta(found.sum() + 1, (~found).sum() + 1)
    np.testing.assert_allclose(ends(result), exact.ppf([0.025, 0.5, 0.975]), atol=0.8 * exact.std())


def test_charts_without_an_event_leave_the_rate_that_a_binomial_does():
    """A normal likelihood at the observed variance would be sure of zero."""
    sample = SAMPLE.assign(loss=(SAMPLE["x"] > 1.5).astype(float))
    result = quick(sample, TABLE.with_rows({"loss": [0.0] * 40}), loss="loss", draws=2000)
    limit = np.quantile(record_of(result).fit.estimate.direct, 0.95)
    assert limit == pytest.approx(stats.beta(1, 41).ppf(0.95), rel=0.4)


def test_rows_without_outcomes_fix_the_predictions_and_not_their_calibration(from_table):
    result = quick(SAMPLE, TABLE.with_rows(PEOPLE[["pred"]]))
    assert (
        record_of(result).fit.estimate.findings.differences == record_of(from_table).fit.estimate.findings.differences
    )
    before, after = (found.performance().loc["calibration_intercept"] for found in (from_table, result))
    assert after["upper"] - after["lower"] == pytest.approx(before["upper"] - before["lower"], rel=0.2)

    # With no shift, the model is as calibrated there as here.
    unshifted = quick(SAMPLE, bb.Target.from_rows(PEOPLE[["pred"]]), prior="no_shift")
    risk = PEOPLE["pred"]
    assert ends(unshifted)[1] == pytest.approx(stats.bernoulli(risk).entropy().mean(), abs=0.02)
    record = record_of(unshifted)
    mean_risk = record.fit.estimate.slots[0] @ record.tables.predictions[0].values["prediction"]
    np.testing.assert_allclose(mean_risk, risk.mean(), atol=0.01)


def test_people_who_are_in_the_table_and_the_rows_count_once():
    people = PEOPLE.head(400)
    table = bb.Target.from_rows(people, ["sex"], ["x", "w"], given="y")
    once, twice = (quick(SAMPLE, target, draws=1000) for target in (table, table.with_rows(people)))
    ratios = [found.performance().loc["observed_expected"] for found in (once, twice)]
    assert ratios[1]["upper"] - ratios[1]["lower"] > 0.88 * (ratios[0]["upper"] - ratios[0]["lower"])
    assert width(twice) > 0.85 * width(once)


def test_a_few_charts_do_not_blur_what_the_table_has_fixed():
    table = bb.Target.from_rows(PEOPLE, ["sex"], ["x", "w"], given="y")
    before, after = (quick(SAMPLE, target) for target in (table, table.with_rows(PEOPLE.head(60))))
    assert width(after) < 1.15 * width(before)
    rates = after.performance().loc["observed_expected"]
    assert rates["upper"] - rates["lower"] < 0.06


def test_charts_that_were_chosen_by_their_risk_are_taken_back_to_everyone():
    rng = np.random.default_rng(0)
    is_reviewed = rng.random(len(PEOPLE)) < 0.05 + 0.4 * PEOPLE["pred"]
    rows = PEOPLE[["pred"]].assign(y=PEOPLE["y"].where(is_reviewed))
    with pytest.warns(bb.AuditWarning, match="not a random part"):
        lower, _, upper = ends(quick(SAMPLE, TABLE.with_rows(rows)))
    assert lower < log_loss(PEOPLE).mean() < upper < log_loss(PEOPLE[is_reviewed]).mean()


def test_two_models_are_paired_on_the_same_charts():
    sample, people = (rows.assign(other=rows["pred"] ** 1.1) for rows in (SAMPLE, PEOPLE.head(3000)))
    result = quick(sample, TABLE.with_rows(people[["pred", "other", "y"]]), versus="other")
    differences = log_loss(people) - log_loss(people.assign(pred=people["other"]))
    assert ends(result)[1] == pytest.approx(differences.mean(), abs=differences.sem())
    assert width(result) < 1.25 * normal_width(differences)


def test_the_interval_covers_over_repeated_charts():
    """The truth is the same each time, and the charts differ. A third of the true error would cover in half."""
    truth, errors = log_loss(PEOPLE).mean(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bb.AuditWarning)
        for start in range(0, 3600, 300):
            target = TABLE.with_rows(PEOPLE[["pred", "y"]].iloc[start : start + 300])
            lower, median, upper = ends(quick(SAMPLE.head(500), target, draws=200))
            errors.append((median - truth) / ((upper - lower) / 3.92))
    assert 0.002 < stats.chi2(len(errors)).sf(np.square(errors).sum()) < 0.998
