"""One sample in several targets."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import bayesbound as bb
from tests.support import draws, run, sexes

FAST = {"prediction": "pred", "method": "laplace", "draws": 100, "chains": 1, "random_seed": 0, "progressbar": False}
ODD = "=<b>$x^$ & ../Co"


@pytest.fixture(scope="module")
def rows(data):
    return data.sample.assign(bmi=data.sample["bmi"].mask(data.sample.index % 10 == 0))


@pytest.fixture(scope="module")
def targets():
    return {
        "Oslo": sexes({"smoker": 0.35, "y": 0.3}),
        "Lima": sexes({"smoker": 0.3, "age": 500}),
        ODD: sexes({"smoker": 0.5, "bmi": 28}),
    }


@pytest.fixture(scope="module")
def results(rows, targets):
    return bb.audit_each(rows, targets, "y", missing="drop", **FAST)


def test_each_result_is_that_of_its_own_audit(rows, targets, results):
    assert list(results) == ["Oslo", ODD]
    for name, result in results.items():
        alone = run(rows, targets[name], missing="drop", draws=100)
        np.testing.assert_array_equal(draws(result, "decision_bound"), draws(alone, "decision_bound"))
        assert (result.notes, result.warnings) == (alone.notes, alone.warnings)
    assert "the target (Oslo)" in " ".join(str(results["Oslo"]).split())


def test_the_tables_are_each_results_own(results):
    table, own = results.summary(0.2), results[ODD]
    assert table.loc[ODD, "limit"] == own.summary().loc["decision_bound", "limit"]
    assert table.loc[ODD, "median"] == own.summary().loc["target_risk", "median"]
    assert table.loc[ODD, own.verdict().index].tolist() == own.verdict(0.2)["probability"].tolist()
    assert np.isnan(table.loc["Lima", "limit"]) and "'age' is 500" in table.loc["Lima", "refused"]
    pd.testing.assert_frame_equal(results.performance(0.2).loc[ODD], own.performance(0.2))
    with pytest.raises(KeyError, match="'age' is 500"):
        results["Lima"]


def test_a_warning_is_given_once_and_names_those_that_have_it(rows, targets):
    reversed_ = rows.assign(pred=1 - rows["pred"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bb.audit_each(reversed_, targets, "y", missing="drop", **FAST)
    texts = [str(warning.message) for warning in caught if warning.category is bb.AuditWarning]
    assert [text.startswith(f"For {ODD!r}: ") for text in texts if "were dropped" in text] == [True]
    assert [text.startswith("Predictions are lower") for text in texts if "Predictions are lower" in text] == [True]
    assert texts[0].startswith("'Lima' could not be used.")


def test_a_gap_refuses_only_the_targets_that_need_its_column(rows, targets):
    results = bb.audit_each(rows, targets, "y", **FAST)
    assert list(results) == ["Oslo"] and "missing in column 'bmi'" in results.refused[ODD]


def test_a_fault_of_the_sample_is_raised_as_in_one_audit(rows, targets):
    faulty, errors = rows.assign(pred=rows["pred"].mask(rows.index == 3)), []
    for audit, target in ((bb.audit, targets["Oslo"]), (bb.audit_each, {"a": targets["Oslo"], "b": sexes()})):
        with pytest.raises(bb.InputError) as caught:
            audit(faulty, target, "y", **FAST)
        errors.append(str(caught.value))
    assert errors[0] == errors[1]
    with pytest.raises(TypeError, match="predictoin"):
        bb.audit_each(rows, targets, "y", predictoin="pred")


def test_the_numbers_do_not_depend_on_the_workers(rows, targets, results):
    distributed = pytest.importorskip("dask.distributed")
    client = distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None)
    with client, joblib.parallel_config(backend="dask"):
        on_dask = bb.audit_each(rows, targets, "y", missing="drop", n_jobs=2, **FAST)
    pd.testing.assert_frame_equal(on_dask.summary(0.2), results.summary(0.2), check_exact=True)


def test_the_forest_shows_the_tables_numbers(results):
    ax, rows = results.plot_forest("auc"), results.performance().xs("auc", level="metric")
    of_sample, intervals = (lines.get_segments() for lines in ax.collections)
    assert [segment[0, 0] for segment in of_sample] == pytest.approx(rows["sample"].tolist())
    np.testing.assert_allclose([segment[:, 0] for segment in intervals], rows[["lower", "upper"]])
    assert results.plot_forest().lines[-1].get_xdata().tolist() == results.summary()["limit"].dropna().tolist()
    with pytest.raises(bb.InputError, match="Did you mean 'auc'"):
        results.plot_forest("aucc")


def test_labels_need_be_in_only_one_target(results, tmp_path):
    results.report(tmp_path / "sites.html", labels={"y": "relapse", "bmi": "body mass"})
    page = (tmp_path / "sites.html").read_text(encoding="utf-8")
    assert "relapse" in page and "body mass" in page and "&#39;bmi&#39;" not in page


def test_names_stay_text_in_the_report_and_in_files(results, tmp_path):
    results.report(tmp_path / "sites.html", risk_threshold=0.2)
    page = (tmp_path / "sites.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "=&lt;b&gt;$x^$ &amp; ../Co" in page and "Lima" in page
    assert "outside the sample" not in page  # The reason quotes the sample's least and greatest values.
    paths = results.save(tmp_path / "saved")
    assert sorted(path.name for path in (tmp_path / "saved").iterdir()) == ["Oslo.nc", "b-x-Co.nc"]
    assert bb.load(paths[ODD]).summary().equals(results[ODD].summary())
