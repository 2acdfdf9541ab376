"""Performance within levels, against each level's own rows."""

import numpy as np
import pytest

import bayesbound as bb
from bayesbound.studies.experiments.true_metrics import true_metrics
from tests.support import quick, ward


def worse_for_men(rows):
    """A third of the men's outcomes have nothing to do with their risk."""
    is_random = (rows["sex"] == "m") & (rows.index % 3 == 0)
    return rows.assign(y=rows["y"].mask(is_random, (rows.index % 4 == 0).astype(int)))


def truth(rows, threshold=0.2):
    return true_metrics(rows["y"].to_numpy(), rows["pred"].to_numpy(), np.ones(len(rows)), threshold)


def widths(table, prefix=""):
    return table[f"{prefix}upper"] - table[f"{prefix}lower"]


SAMPLE, PEOPLE = worse_for_men(ward(6000, 0)), worse_for_men(ward(40_000, 1, case_mix=0.4))
TABLE = bb.Target.from_rows(PEOPLE, margins=["x", "w"])
OPTIONS = {"features": ["x", "w", "sex"], "draws": 300}


@pytest.fixture(scope="module")
def unshifted():
    return quick(SAMPLE, TABLE, prior="no_shift", **OPTIONS).performance(0.2, by="sex")


def test_each_level_has_its_own_metrics_though_it_has_no_margin(unshifted):
    assert unshifted.index.names == ["sex", "metric"]
    for level in "fm":
        here, there = (truth(rows[rows["sex"] == level]) for rows in (SAMPLE, PEOPLE))
        for name, row in unshifted.loc[level].iterrows():
            assert row["sample"] == pytest.approx(here[name], abs=0.004), name
            assert abs(row["median"] - there[name]) < 0.8 * (row["upper"] - row["lower"]), name


def test_contrasts_are_to_the_largest_level(unshifted):
    reference = SAMPLE["sex"].mode()[0]
    other = "m" if reference == "f" else "f"
    assert (unshifted["reference"] == reference).all() and unshifted.loc[reference, "difference"].isna().all()
    row = unshifted.loc[other, "auc"]
    difference = truth(PEOPLE[PEOPLE["sex"] == other])["auc"] - truth(PEOPLE[PEOPLE["sex"] == reference])["auc"]
    assert abs(difference) > 0.05 and row["difference_lower"] < difference < row["difference_upper"]
    assert row["difference_lower"] * row["difference_upper"] > 0


def test_the_shift_differs_by_level_unless_the_margins_say_how():
    def contrast(target):
        table = quick(SAMPLE, target, **OPTIONS).performance(by="sex")
        return widths(table, "difference_").xs("calibration_intercept", level="metric").max()

    # Sampling error and noise alone would give about 0.5.
    assert contrast(bb.Target.from_rows(PEOPLE, ["sex"], ["x", "w", "y"])) > 1
    assert contrast(bb.Target.from_rows(PEOPLE, ["sex"], ["x", "w"], given="y")) < 0.6


def test_levels_follow_the_targets_charts():
    people = ward(4000, 2, intercept=1.0)
    table = quick(SAMPLE, bb.Target.from_rows(people), **OPTIONS).performance(by="sex")
    np.testing.assert_allclose(table.xs("calibration_intercept", level="metric")["median"], 1, atol=0.25)


def test_small_groups_are_masked(tmp_path):
    unit = np.select([SAMPLE.index < 4, SAMPLE.index < 18, SAMPLE.index < 2000], ["secret", "small", "b"], "a")
    result = quick(SAMPLE.assign(unit=unit), TABLE, **OPTIONS | {"features": ["x", "w", "unit"], "draws": 50})
    table = result.performance(by="unit")
    assert table.index.unique("unit").tolist() == ["a", "b", "all other levels"]
    assert table.loc["all other levels", ["sample", "median", "difference"]].isna().all(axis=None)
    assert table.loc["all other levels", "note"].str.contains("fewer than 11").all()
    # With the whole sample's, the other two levels' figures would give the third's.
    bb.export_table(table, tmp_path / "levels.csv")
    assert {line.split(",")[0] for line in (tmp_path / "levels.csv").read_text("utf-8-sig").splitlines()} == {
        "unit",
        "a",
    }
    with pytest.raises(bb.InputError, match="by must name one variable"):
        result.performance(by="y")


def test_a_column_of_losses_has_its_mean_by_level():
    sample = SAMPLE.assign(cost=SAMPLE["pred"] + (SAMPLE["sex"] == "m"))
    table = quick(sample, TABLE, loss="cost", **OPTIONS).performance(by="sex").xs("cost", level="metric")
    np.testing.assert_allclose(table["sample"], sample.groupby("sex")["cost"].mean())
    assert table.loc["m", "median"] - table.loc["f", "median"] == pytest.approx(1.07, abs=0.05)
