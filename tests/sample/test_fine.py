"""The fine table, which target_risk reweights."""

import numpy as np
import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.counts import thinning
from bayesbound.counts.patterns import CATEGORY_KEY, STRATUM_KEY, TAIL_KEY
from bayesbound.sample.reduce import reduce_each
from bayesbound.sample.request import Request
from tests.support import log_loss, median, run, sexes


def reduced(sample, target, **arguments):
    return reduce_each(sample, [target], Request(**arguments), "both", 0, False)[0]


@pytest.mark.parametrize("categories", ["patterns", "binned"])
def test_fine_patterns_nest_in_the_entries(data, categories):
    found = reduced(
        data.sample, data.target, outcome="y", prediction="pred", features=["x1", "x2"], categories=categories
    )
    keys = [STRATUM_KEY, *found.tables.candidates, CATEGORY_KEY]
    fine, entries = found.fine.collapse(keys), found.tables.entries.collapse(keys)
    np.testing.assert_array_equal(fine.codes, entries.codes)
    np.testing.assert_allclose(fine["loss"], entries["loss"])
    assert TAIL_KEY not in found.fine.keys


@pytest.mark.parametrize("most_patterns", [100_000, 50])
def test_the_largest_losses_have_patterns_of_their_own(data, monkeypatch, most_patterns):
    monkeypatch.setattr(thinning, "_MOST_PATTERNS", most_patterns)
    losses = np.random.default_rng(0).lognormal(0, 2, 2500)
    fine = reduced(data.sample.head(2500).assign(cost=losses), data.target, loss="cost").fine
    tail = fine.collapse([TAIL_KEY]).taken(slice(1, None))
    np.testing.assert_allclose(tail["loss"], np.sort(losses)[-150:])
    np.testing.assert_allclose(tail["people"], 1)


@pytest.fixture(scope="module")
def shifted():
    """A calibrated model, and a sample that was selected on its risk alone."""
    rng = np.random.default_rng(0)
    risk = rng.beta(1, 5, 40_000)
    people = pd.DataFrame({"pred": risk, "y": 1 * (rng.random(len(risk)) < risk)})
    people["sex"] = rng.choice(["female", "male"], len(risk))
    return people, people[rng.random(len(risk)) < 0.4 * np.exp(-3 * risk)]


@pytest.mark.parametrize("form", ["mean", "quantiles", "bands", "rows", "by outcome"])
def test_a_margin_of_the_prediction_is_tilted_to(shifted, form):
    people, sample = shifted
    risk = people["pred"]
    edges = [0, *risk.quantile([0.2, 0.4, 0.6, 0.8]), 1]
    margins = {
        "mean": {"mean": risk.mean(), "sd": risk.std()},
        "quantiles": {"quantiles": risk.quantile([0.2, 0.4, 0.6, 0.8]).to_dict()},
        "bands": pd.cut(risk, edges, precision=6).value_counts(normalize=True).rename(str).to_dict(),
    }
    given = "y" if form == "by outcome" else None
    rows = bb.Target.from_rows(people, ["sex"], ["pred"], given=given)
    result = run(sample, sexes({"pred": margins[form]}) if form in margins else rows, prior="no_shift")
    # Selection within a band goes unseen, so bands give the post-stratified mean.
    by_band = log_loss(sample).groupby(pd.cut(sample["pred"], edges), observed=True).mean()
    expected = by_band.mean() if form in {"quantiles", "bands"} else log_loss(people).mean()
    assert log_loss(sample).mean() < expected - 0.05
    assert median(result, "target_risk") == pytest.approx(expected, abs=0.015)
    assert result.hidden == []


def test_a_margin_of_the_weights_is_said_to_be_unused(data):
    result = run(data.sample.assign(w=1.0), sexes({"w": {"mean": 3}}), weights="w", draws=20)
    assert "The margin of 'w' was not used: it is a loss, a weight or a time." in result.notes
