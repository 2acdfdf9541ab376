"""What to ask for, against what the answers then give."""

import numpy as np
import pytest
from scipy import stats

import bayesbound as bb
from bayesbound.analysis.requests import quantiles_given
from tests.support import ends, quick, ward, width

SAMPLE, PEOPLE = ward(1500, 0), ward(5000, 1, case_mix=0.3)
TABLE = bb.Target.from_rows(PEOPLE, ["sex"], ["w"])
OPTIONS = {"features": ["x", "w"], "draws": 2000}


@pytest.fixture(scope="module")
def first():
    return quick(SAMPLE, TABLE, **OPTIONS)


def test_a_normal_prior_and_answer_give_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    draws = rng.normal(0, 1, 40_000)
    answer = draws + rng.normal(0, 0.5, len(draws))
    exact = answer[:, None] / 1.25 + np.sqrt(0.2) * stats.norm.ppf([0.025, 0.05, 0.5, 0.95, 0.975])
    assert np.abs(quantiles_given(draws, answer) - exact).mean() < 0.015


@pytest.mark.parametrize(
    ("asked", "target"),
    [
        ("outcome rate", lambda: bb.Target.from_rows(PEOPLE, ["sex"], ["w", "y"])),
        ("margin of x", lambda: bb.Target.from_rows(PEOPLE, ["sex"], ["w", "x"])),
        ("margins by outcome", lambda: bb.Target.from_rows(PEOPLE, ["sex"], ["w", "x"], given="y")),
        ("predictions", lambda: TABLE.with_rows(PEOPLE[["pred"]])),
        ("200 charts", lambda: TABLE.with_rows(PEOPLE[["pred", "y"]].head(200))),
    ],
)
def test_the_forecast_width_is_about_what_the_answer_gives(first, asked, target):
    assert first.what_to_ask().loc[asked, "width"] == pytest.approx(width(quick(SAMPLE, target(), **OPTIONS)), rel=0.3)


def test_requests_are_ranked_and_what_is_known_is_not_asked_for(first):
    table = first.what_to_ask()
    assert table["width"].is_monotonic_increasing and table["width"].max() <= width(first)
    assert table.loc[[f"{n} charts" for n in (400, 200, 100, 50, 25)], "width"].is_monotonic_increasing
    assert f"with the target's {table.index[0]}" in " ".join(str(first).split())
    target = bb.Target.from_rows(PEOPLE, ["sex"], ["w", "x"], given="y").with_rows(PEOPLE[["pred"]])
    informed = quick(SAMPLE, target, features=["x", "w"])
    assert informed.what_to_ask().index.str.endswith("charts").all()
    assert "what_to_ask" not in str(informed)


def test_more_charts_are_as_noisy_as_those_at_hand():
    rows = PEOPLE[["pred", "y"]].head(200).round()
    with pytest.warns(bb.AuditWarning):
        result = quick(SAMPLE, TABLE.with_rows(rows))
    assert result.what_to_ask().loc["200 charts", "width"] == pytest.approx(width(result) / np.sqrt(2), rel=0.3)


def test_the_chance_of_settling_a_decision(first):
    near, far = (first.what_to_ask(threshold=value)["chance_settled"] for value in (ends(first)[1] + 0.03, 50))
    assert (far == 1).all() and 0 < near["25 charts"] < near["400 charts"] < 1


def test_another_metric(first):
    table = first.what_to_ask("auc")
    answered = quick(SAMPLE, TABLE.with_rows(PEOPLE[["pred", "y"]].head(400)), **OPTIONS).performance().loc["auc"]
    assert table.loc["400 charts", "width"] == pytest.approx(answered["upper"] - answered["lower"], rel=0.3)
    assert (table["limit"] < first.performance().loc["auc", "median"]).all()
    ratios = first.what_to_ask("observed_expected")
    assert ratios.loc["outcome rate", "narrowing"] > 2 * ratios.loc["predictions", "narrowing"]
    with pytest.raises(bb.InputError, match="metric cannot be 'f1'"):
        first.what_to_ask("f1")


def test_a_default_file_keeps_the_default_table(first, tmp_path):
    first.save(tmp_path / "result.nc")
    loaded = bb.load(tmp_path / "result.nc")
    assert loaded.what_to_ask().equals(first.what_to_ask())
    with pytest.raises(bb.InputError, match="counts=True"):
        loaded.what_to_ask(threshold=0.5)
