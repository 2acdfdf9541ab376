"""Reading the target's own rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import bayesbound as bb
from bayesbound.result import record_of
from tests.support import assert_same_draws, ends, log_loss, quick, ward

SAMPLE, PEOPLE = ward(600, 0), ward(300, 1, case_mix=0.3, intercept=-0.3)
FEW_DRAWS = {"draws": 50}


def audited(rows, sample=SAMPLE, table=None, weights=None, **options):
    return quick(sample, (table or bb.Target()).with_rows(rows, weights), **FEW_DRAWS | options)


def kept(result):
    return record_of(result).tables.rows


def margins(result):
    return {v.name: v.margin_size for v in record_of(result).tables.variables if v.has_margin}


def test_from_rows_alone_is_an_empty_target_with_them_and_a_file_is_its_frame(tmp_path):
    rows = PEOPLE.assign(y=PEOPLE["y"].where(PEOPLE.index < 80))
    first = audited(rows)
    assert_same_draws(first, quick(SAMPLE, bb.Target.from_rows(rows), **FEW_DRAWS))
    rows.rename(columns=str.upper).to_csv(tmp_path / "rows.csv", sep=";", decimal=",", na_rep="NA", index=False)
    assert_same_draws(first, audited(tmp_path / "rows.csv"))
    assert (kept(first).scored.people, kept(first).charts.people) == (300, 80)
    assert kept(first).charts.mean[0] == pytest.approx(log_loss(PEOPLE.head(80)).mean())
    assert margins(first) == {"x": 300, "w": 300, "sex": 300}


def test_adding_rows_changes_neither_the_target_nor_with_the_frame():
    table, rows = bb.Target(margins={"x": 0.2}), PEOPLE.copy()
    target = table.with_rows(rows)
    rows["y"] = 1
    assert kept(quick(SAMPLE, table, **FEW_DRAWS)) is None
    assert kept(quick(SAMPLE, target, **FEW_DRAWS)).charts.mean[1] == pytest.approx(PEOPLE["y"].mean())
    with pytest.raises(bb.InputError, match="needs a joint table, margins, or rows"):
        quick(SAMPLE, bb.Target())


def test_of_two_margins_the_more_precise_is_used():
    table = bb.Target(margins={"x": 0.3, "w": 0.1}, margins_n={"x": 5000, "w": 40})
    assert margins(audited(PEOPLE, table=table, exclude=["sex"])) == {"x": 5000, "w": 300}


def test_survey_weights_and_counts():
    rows = PEOPLE.assign(amount=1 + 3 * PEOPLE["y"])
    weighted = kept(audited(rows, weights="amount")).charts
    assert weighted.mean[0] == pytest.approx(np.average(log_loss(rows), weights=rows["amount"]))
    assert weighted.size == pytest.approx(rows["amount"].sum() ** 2 / (rows["amount"] ** 2).sum())
    counted = audited(rows, SAMPLE.assign(amount=1), count="amount")
    repeated = audited(PEOPLE.loc[rows.index.repeat(rows["amount"])])
    assert margins(counted) == margins(repeated)
    np.testing.assert_allclose(kept(counted).charts.covariance, kept(repeated).charts.covariance)


@pytest.mark.parametrize("is_fitted", [True, False])
def test_an_estimator_scores_the_rows(is_fitted):
    training = ward(3000, 5) if is_fitted else SAMPLE
    model = LogisticRegression().fit(training[["x", "w"]], training["y"])
    estimator = model if is_fitted else LogisticRegression()
    found = kept(audited(PEOPLE.drop(columns="pred"), estimator=estimator, features=["x", "w"]))
    rows = PEOPLE.assign(pred=model.predict_proba(PEOPLE[["x", "w"]])[:, 1])
    assert found.charts.mean[0] == pytest.approx(log_loss(rows).mean(), rel=1e-9 if is_fitted else 0.02)


def test_outcomes_without_predictions_give_margins_by_outcome():
    with pytest.warns(bb.AuditWarning, match="no column 'pred', so it was not scored"):
        result = audited(PEOPLE.drop(columns="pred"))
    by_hand = bb.Target.from_rows(PEOPLE, margins=["x", "w", "sex"], given="y")
    np.testing.assert_allclose(ends(result), ends(quick(SAMPLE, by_hand, **FEW_DRAWS)), rtol=1e-6)


def test_censored_charts_are_weighted_by_their_own_censoring():
    def followed(rows, seed, scale):
        rng = np.random.default_rng(seed)
        event, lost = np.where(rows["y"] == 1, rng.random(len(rows)), 9), rng.exponential(scale, len(rows))
        return rows.assign(time=np.minimum(event, lost), y=(event <= lost).astype(int) * rows["y"])

    people = ward(8000, 3)
    rows = followed(people, 1, 1.0)[["pred", "time", "y"]]
    result = audited(rows, followed(SAMPLE, 0, 20.0), time="time", horizon=1)
    assert kept(result).charts.mean[1] == pytest.approx(people["y"].mean(), abs=0.02)
    assert rows["y"].mean() < people["y"].mean() - 0.06
    with pytest.raises(bb.InputError, match="no column 'time'"):
        audited(rows.drop(columns="time"), followed(SAMPLE, 0, 20.0), time="time", horizon=1)


def test_identifiers_and_the_name_of_the_site_are_no_margins():
    sample = SAMPLE.assign(patient_id=SAMPLE.index, site="here", year=2011)
    with pytest.warns(bb.AuditWarning, match="label of the site") as caught:
        result = audited(PEOPLE.assign(patient_id=PEOPLE.index, site="there", year=2019, other=1), sample)
    assert len(caught) == 2 and set(margins(result)) == {"x", "w", "sex"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pred": 100 * PEOPLE["pred"]}, "target's sample.*divide by 100"),
        ({"y": PEOPLE["y"] + 1}, "target's sample.*'y' has '2'"),
        ({"pred": PEOPLE["pred"].mask(PEOPLE.index == 7)}, "target's sample has 1 missing in column 'pred'"),
        ({"x": PEOPLE["x"].mask(PEOPLE.index == 7)}, "target's sample has 1 missing in column 'x'"),
        ({"sex": PEOPLE["sex"].mask(PEOPLE.index < 90, "other")}, "nobody in the sample"),
    ],
)
def test_bad_rows_get_the_samples_errors(change, message):
    with pytest.raises(bb.InputError, match=message):
        audited(PEOPLE.assign(**change))


def test_tables_that_could_count_people_twice_or_say_nothing_are_refused():
    with pytest.raises(bb.InputError, match="each person once"):
        audited(PEOPLE, table=bb.Target.from_rows(PEOPLE.head(50)))
    with pytest.raises(bb.InputError, match="none of the sample's columns"):
        audited({"height": [1, 2, 3]})


@pytest.mark.parametrize("count", [3, 60])
def test_a_saved_result_is_whole_and_holds_no_row(count, tmp_path):
    rows = PEOPLE[["pred", "y"]].head(count).copy()
    rows.loc[0] = 0.987654321, 0
    result = audited(rows, table=bb.Target(margins={"x": 0.3}))
    result.save(tmp_path / "result.nc", counts=True)
    loaded = bb.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.performance(), result.performance())
    np.testing.assert_array_equal(ends(loaded.refit(progressbar=False)), ends(result))
    if count < 11:
        assert kept(loaded) is None
    else:
        shares = np.concatenate([share for part in kept(loaded).parts for share in part.shares])
        assert min(shares * count) > 10.99 or (shares * count).min() == pytest.approx(rows["y"].sum())
        assert_same_draws(
            loaded.refit(random_seed=3, progressbar=False), result.refit(random_seed=3, progressbar=False)
        )
    slots = record_of(loaded).tables.predictions[0].values["prediction"]
    assert not np.isclose(slots, 0.987654321, rtol=0, atol=1e-5).any()
