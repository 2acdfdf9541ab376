import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayesbound as bb
from bayesbound import studies
from bayesbound.cli import main
from bayesbound.prior import ShiftTerm
from bayesbound.studies.experiments.catalogue import STUDIES
from bayesbound.studies.experiments.cohorts import STROKE
from bayesbound.studies.experiments.natural_cases import STROKE_COLUMNS, STROKE_OUTCOMES
from bayesbound.studies.experiments.nomination import set_scores
from bayesbound.studies.experiments.oracles import oracle_weights
from bayesbound.studies.experiments.population import decompose, population_bounds
from bayesbound.studies.experiments.real_cases import CASES
from bayesbound.studies.experiments.shift_constants import FITTED, likeliest_terms, widening
from tests.support import brute_force, exact_table, log_loss


def test_correlated_binary_has_the_asked_moments():
    values = studies.correlated_binary([0.2, 0.5, 0.7], 0.25, 300_000, 0)
    np.testing.assert_allclose(values.mean(axis=0), [0.2, 0.5, 0.7], atol=0.004)
    np.testing.assert_allclose(np.corrcoef(values.T)[np.triu_indices(3, 1)], 0.25, atol=0.008)
    with pytest.raises(bb.InputError, match="cannot have correlation"):
        studies.correlated_binary([0.1, 0.9], 0.5, 10)


@pytest.mark.parametrize("kind", ["binary", "uniform", "normal"])
@pytest.mark.parametrize("degree", [1, 2])
def test_selection_logits_are_scaled_and_of_the_asked_degree(kind, degree):
    process = studies.SyntheticProcess(kind=kind, selection_degree=degree, selection_sd=1.5)
    people = process.draw(50_000, 0)
    logits = logit(people["selection_probability"])
    assert logits.std() == pytest.approx(1.5, rel=0.05)
    residual = np.linalg.lstsq(np.column_stack([np.ones(50_000), people[process.selection_variables]]), logits)[1][0]
    assert (residual < 1e-6) == (degree == 1)
    assert people["y"].mean() == pytest.approx(process.draw(50_000, 1)["y"].mean(), abs=0.012)


def test_selection_on_a_table_depends_on_the_named_variables_alone(data):
    chance = pd.Series(studies.selection_probability(data.people, ["sex", "education"], random_seed=0))
    assert chance.nunique() == 6 == chance.groupby([data.people["sex"], data.people["education"]]).nunique().sum()
    assert logit(chance).std() == pytest.approx(2, rel=0.001)


@pytest.fixture(scope="module")
def task():
    return next(studies.search_tasks(lambda number: studies.synthetic_task(studies.SyntheticProcess(seed=number)), 1))[
        1
    ]


def test_the_search_finds_a_gap(task):
    rows = task.population.assign(pred=task.population["prediction"])
    assert (
        task.gap == pytest.approx(log_loss(rows).mean() - log_loss(rows[rows["selected"]]).mean()) and task.gap > 0.03
    )


def test_the_decomposition_follows_the_papers_row_by_row_definitions(task):
    strata, hidden, inputs = ["u1", "u2"], ["u3", "u4", "u5"], [*task.features, "y"]
    people, sample = task.population, task.sample
    found = decompose(task, strata, hidden)
    ratio = (
        people.value_counts(strata + inputs, normalize=True) / sample.value_counts(strata + inputs, normalize=True)
    ).rename("ratio")
    weighted = sample.join(ratio, on=strata + inputs).eval("ratio * loss").mean()
    assert found["delta_cs"] == pytest.approx(weighted - task.target_risk)
    by_cell = (
        people.value_counts(strata + hidden, normalize=True) * sample.groupby(strata + hidden)["loss"].mean()
    ).sum()
    assert found["delta_ci"] == pytest.approx(by_cell - weighted)
    result = bb.audit(
        sample,
        task.target(strata),
        "y",
        prediction="prediction",
        features=task.features,
        hidden=hidden,
        prior="flat",
        draws=10,
        categories="patterns",
    )
    error = result.baselines(paper=True).loc["paper_normalized", "estimate"] - task.target_risk
    assert found["delta_tbe"] + found["delta_ci"] + found["delta_cs"] == pytest.approx(error)


def test_population_bounds_against_brute_force():
    table = exact_table(0)
    rows = table.rows.loc[table.rows.index.repeat((table.shares["share"] * 300_000).round())]
    rows = rows.assign(a1=rows["a"] == 1, a2=rows["a"] == 2, loss=log_loss(rows), selection_probability=1)
    found = population_bounds(rows, studies.Task(rows, "y", ["x"], [], [], None), ["s"], ["a1", "a2", "b"])
    assert found["sharp_bound"] == pytest.approx(brute_force(table, log_loss(table.rows), "abx"), abs=0.001)


def test_set_scores():
    assert set_scores("abc", "ad") == pytest.approx(
        {"precision": 1 / 3, "recall": 1 / 2, "f2": 5 / 11, "jaccard": 1 / 4}
    )


@pytest.mark.filterwarnings("ignore")
def test_oracle_weights_move_the_sample_towards_the_target():
    rng = np.random.default_rng(0)
    sample, target = rng.standard_normal((300, 2)) - [0.7, 0], rng.standard_normal((300, 2))
    shifts = {name: np.average(sample[:, 0], weights=weights) for name, weights in oracle_weights(sample, target, 0)}
    assert len(shifts) == 5 and all(abs(shift) < 0.4 for shift in shifts.values()), shifts


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Random tables with the public files' columns."""
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    tables = {}
    for case in CASES.values():
        for name in (case.sample_file, case.target_file):
            tables.setdefault(name, set()).update([case.outcome, *case.strata, *case.candidates, *case.features])
    tables["ces_2016.csv.gz"] = {
        "military_family",
        "validated_turnout",
        "sex",
        "education",
        "marital_status",
        "economy_past_year",
        "age",
        "race",
        "born_again",
        "church_attendance",
    }
    texts = {
        "country": "United Kingdom",
        "news_interest": "Most Of The Time",
        "party_id": "Strong Democrat",
        "ideology": "Moderate",
    }
    for name, columns in tables.items():
        table = pd.DataFrame(
            {column: rng.integers(2, size=3000) for column in [*sorted(columns), "hospitalised_past_year"]}
        )
        table = table.assign(
            survey_weight=1.5,
            interview_weight=2.5,
            **{column: rng.choice([text, "Other"], 3000) for column, text in texts.items()},
        )
        table.to_csv(folder / name, index=False)
    return folder


@pytest.mark.parametrize("name", sorted(set(STUDIES) - {"nhanes", "natural", "shifts", "shift-prior", "own-rows"}))
def test_every_study_runs_at_its_quick_size(name, folder, tmp_path):
    data = ["--data", str(folder)] if name in {"ces", "real-cases"} else []
    assert main(["study", name, "--quick", "--tasks", "1", "--out", str(tmp_path), *data]) == 0
    table = pd.read_csv(tmp_path / name / "summary.csv")
    assert table.select_dtypes(float).notna().any(axis=1).all() and "method" in table
    assert (tmp_path / name / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_of_ones_own_table_resumes_and_ignores_the_workers(data, tmp_path):
    data.people.to_csv(tmp_path / "people.csv", index=False)
    columns = ["--outcomes", "y", "--features", "x1", "bmi", "--selection", "sex", "smoker", "education", "pets"]

    def rows(out, *more):
        assert (
            main(
                [
                    "study",
                    "nhanes",
                    "--quick",
                    "--data",
                    str(tmp_path / "people.csv"),
                    *columns,
                    "--out",
                    str(tmp_path / out),
                    *more,
                ]
            )
            == 0
        )
        return (tmp_path / out / "nhanes" / "rows.csv").read_text()

    rows("resumed", "--tasks", "1")
    (finished,) = (tmp_path / "resumed" / "nhanes" / "units").iterdir()
    written = finished.stat().st_mtime_ns
    assert rows("resumed") == rows("parallel", "--n-jobs", "2") != rows("resumed", "--seed", "1")
    assert finished.stat().st_mtime_ns == written


def test_a_study_on_a_dask_cluster_gives_the_same_rows(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    command = ["study", "diagnostics", "--quick", "--tasks", "1", "--out"]
    assert main([*command, str(tmp_path / "local")]) == 0
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert main([*command, str(tmp_path / "dask"), "--dask", cluster.scheduler_address]) == 0
    local, on_dask = ((tmp_path / name / "diagnostics" / "rows.csv").read_text() for name in ("local", "dask"))
    assert local == on_dask


def test_a_study_without_its_data_says_what_it_needs(capsys, tmp_path):
    assert main(["study", "real-cases", "--out", str(tmp_path)]) == 2
    assert "--data" in capsys.readouterr().err


def test_the_natural_study_on_an_invented_trial(tmp_path):
    rng, size = np.random.default_rng(0), 4000
    columns = {name: rng.integers(2, size=size) for name in (*STROKE_COLUMNS.candidates, *STROKE_OUTCOMES, "sex")}
    columns |= {
        name: rng.choice([text, "No"], size)
        for name, text in (("consciousness", "Alert"), ("stroke_subtype", "Total anterior"))
    }
    columns |= {
        "age": rng.integers(40, 95, size),
        "systolic_bp": rng.normal(150, 20, size),
        "country": rng.choice(list("abc"), size),
    }
    pd.DataFrame(columns).to_csv(tmp_path / STROKE, index=False)
    assert main(["study", "natural", "--quick", "--tasks", "1", "--data", str(tmp_path), "--out", str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / "natural" / "rows.csv")
    assert rows["truth"].tolist() == pytest.approx([np.log(2)] * 3, abs=0.02) and (rows["error"] < 0.02).all()


def invented_errors(terms, rng):
    """Each row loads on one term."""
    rows = pd.DataFrame(np.eye(len(FITTED)).repeat(1500, axis=0), columns=list(FITTED))
    size = rng.uniform(0.02, 0.5, len(rows))
    scales = sum(rows[name] * terms[name].scale_at(size) for name in FITTED)
    error = scales * rng.standard_t(4, len(rows)) + 0.01 * rng.standard_normal(len(rows))
    return rows.assign(size=size, error=error, sampling=1e-4, source=rng.integers(3, size=len(rows)))


def test_the_fit_recovers_the_shifts_constants():
    terms = dict(zip(FITTED, [ShiftTerm(0, 0.3, 2), *[ShiftTerm(0, 0.1, 0.5)] * 3, ShiftTerm(0, 0.05)], strict=True))
    errors = invented_errors(terms, np.random.default_rng(0)).assign(mean="log_loss")
    found = likeliest_terms(errors)
    assert widening(errors, {name: term.times(0.5) for name, term in terms.items()}) == pytest.approx(2, abs=0.15)
    for size in (0.1, 0.4):
        expected = [term.scale_at(size) for term in terms.values()]
        assert [term.scale_at(size) for term in found.values()] == pytest.approx(expected, rel=0.12)


def test_the_shifts_study_judges_each_source_under_the_others_constants(tmp_path):
    rng, size, sources = np.random.default_rng(0), 1600, {}
    (tmp_path / "shifts").mkdir()
    for name, shift in (("calm", 0.0), ("wild", 2.0)):
        site, x = rng.integers(2, size=size), rng.standard_normal(size)
        y = rng.random(size) < 1 / (1 + np.exp(1 - x - shift * site))
        rows = {"site": site, "x": x, "y": y * 1, "sex": rng.integers(2, size=size), "c": rng.integers(2, size=size)}
        pd.DataFrame(rows).to_csv(tmp_path / "shifts" / f"{name}.csv.gz", index=False)
        roles = {"strata": ["sex"], "candidates": ["c"], "features": ["x"], "outcomes": ["y"]}
        sources[name] = roles | {"continuous_outcomes": [], "groupings": [{"column": "site"}]}
    (tmp_path / "shifts" / "sources.json").write_text(json.dumps(sources))
    assert main(["study", "shifts", "--quick", "--tasks", "4", "--data", str(tmp_path), "--out", str(tmp_path)]) == 0
    constants = pd.read_csv(tmp_path / "shift-prior" / "summary.csv").query("term == 'calibration_intercept'")
    scales = np.hypot(constants["scale"], 0.05 * constants["growth"]).set_axis(constants["left_out"])
    assert scales["calm"] > 2 * scales["wild"]
    covers = pd.read_csv(tmp_path / "shifts" / "rows.csv").groupby(["known", "source"])["covers"].mean()
    assert covers["covariates"].to_dict() == {"calm": 1, "wild": 0} and covers["by outcome"].min() == 1

    assert main(["study", "own-rows", "--quick", "--tasks", "1", "--data", str(tmp_path), "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "own-rows" / "summary.csv", index_col=["known", "method"])
    assert (
        table.loc[("400 charts", "table and charts"), "width"] < table.loc[("20 charts", "table and charts"), "width"]
    )
    assert table.loc[("400 charts", "prediction-powered"), "score"] > 0
