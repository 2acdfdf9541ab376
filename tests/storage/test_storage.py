import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bayesbound as bb
from bayesbound.base.arrays import batches
from bayesbound.base.compat import import_arviz
from bayesbound.cells import draws as cell_draws
from bayesbound.fit.quantities import QUANTITIES
from tests.support import assert_same_draws, clinic, draws, median, run

FILES = Path(__file__).parents[1] / "files"


@pytest.fixture(scope="module")
def path(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.nc"
    result.save(path, counts=True)
    return path


@pytest.mark.smoke
def test_a_loaded_result_answers_as_the_original_does(result, path):
    loaded = bb.load(path)
    assert str(loaded) == str(result) and loaded.prior == result.prior
    for ask in (
        lambda r: r.summary(),
        lambda r: r.nomination,
        lambda r: r.diagnostics(),
        lambda r: r.baselines(paper=True),
        lambda r: r.cells(),
        lambda r: r.subgroups("sex"),
        lambda r: r.gamma_sensitivity([1.5]).summary(),
        lambda r: r.prior_sensitivity(["flat", "wide"]).summary(),
        lambda r: r.alpha_sensitivity([0.05]).summary(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(result), rtol=1e-4)
    assert_same_draws(loaded.refit(), result)
    other = {"prior": bb.Prior(shift_scale=0.37), "draws": 50, "random_seed": 5}
    assert_same_draws(loaded.refit(**other), result.refit(**other))


@pytest.mark.smoke
def test_plain_arviz_opens_the_file(result, path):
    opened = import_arviz().from_netcdf(path)
    np.testing.assert_array_equal(opened["posterior"]["sharp_bound"].to_numpy().ravel(), draws(result))
    assert opened["posterior_predictive"]["mean_loss"].size and opened["prior_predictive"]["mean_loss"].size
    with xarray.open_dataset(path) as root:
        assert root.attrs["format_version"] == 3 and json.loads(root.attrs["settings"])["seed"] == 0
        assert "pymc" in json.loads(root.attrs["library_versions"])
        assert set(json.loads(root.attrs["input_hashes"])) == {"sample", "target"}


@pytest.mark.smoke
def test_format_version_1_still_opens(tmp_path):
    """The file and the figures beside it were written by the first release, and are never regenerated."""
    loaded, expected = bb.load(FILES / "format_1.nc"), json.loads((FILES / "format_1.json").read_text())
    assert loaded.hidden == expected["hidden"] and loaded.method == "nuts"
    medians = loaded.summary()["median"]
    assert medians[list(expected["medians"])].to_dict() == pytest.approx(expected["medians"])
    assert medians["decision_bound"] == medians["sharp_bound"]
    assert loaded.baselines()["estimate"].to_dict() == pytest.approx(expected["baselines"])
    assert loaded.idata["sample_stats"]["diverging"].shape == (2, 25)
    assert "falls back on sharp_bound" in " ".join(str(loaded).split())
    with pytest.warns(bb.AuditWarning, match="sharp_bound was used"):
        assert loaded.prob_exceeds(0.55) == loaded.prob_exceeds(0.55, "sharp_bound")
    refitted = loaded.refit(method="laplace", draws=500).summary()
    assert refitted.loc["sharp_bound", "median"] == pytest.approx(expected["medians"]["sharp_bound"], abs=0.02)
    loaded.report(tmp_path / "report.html")
    assert "smoker" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.smoke
@pytest.mark.parametrize("name", ["format_2", "format_2_designs"])
def test_format_version_2_still_opens(name):
    """One has NUTS and margins by outcome; the other has weights, clusters, imputations and censoring."""
    loaded, expected = bb.load(FILES / f"{name}.nc"), json.loads((FILES / f"{name}.json").read_text())
    assert (loaded.hidden, loaded.method) == (expected["hidden"], expected["method"])
    assert loaded.summary()["limit"].to_dict() == pytest.approx(expected["limits"])
    assert loaded.performance(0.3)["median"].to_dict() == pytest.approx(expected["performance"], abs=1e-4)
    wide = loaded.refit(prior="wide_shift", method="laplace").summary()
    assert wide.loc["target_risk", "limit"] == pytest.approx(expected["wide_shift"])


def test_saving_over_the_loaded_file_and_a_failed_save(result, tmp_path, monkeypatch):
    path = tmp_path / "result.nc"
    result.save(path)
    bb.load(path).save(path)
    before = path.read_bytes()

    def fail(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        result.refit(prior="flat").save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    assert_same_draws(bb.load(path), result)


@pytest.mark.parametrize(
    "options", [{"prior": "flat"}, {"hidden": []}, {"random_seed": 2**100}, {"metric": "accuracy"}]
)
def test_other_kinds_of_result_round_trip(data, tmp_path, options):
    names = {"smoker": "a/b [é]", "education": "chain"}
    target = bb.Target.from_rows(data.people.rename(columns=names), ["sex"], list(names.values()))
    result = run(data.sample.rename(columns=names), target, **options)
    result.save(tmp_path / "result.nc")
    assert str(bb.load(tmp_path / "result.nc")) == str(result)


def test_files_that_are_not_results(path, tmp_path):
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    xarray.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    xarray.Dataset(attrs={"format": "bayesbound", "format_version": 99}).to_netcdf(
        tmp_path / "later.nc", engine="h5netcdf"
    )
    for name, message in {
        "cut": "damaged",
        "other": "not a bayesbound result",
        "later": "Upgrade",
        "absent": "no file",
    }.items():
        with pytest.raises(bb.InputError, match=message):
            bb.load(tmp_path / f"{name}.nc")


def test_the_default_file_does_not_grow_with_the_rows(tmp_path):
    sizes = []
    for size in (20_000, 80_000):
        data = clinic(size)
        target = bb.Target.from_rows(data.people, ["sex"], ["smoker", "bmi"])
        run(data.sample, target, include=["bmi"], draws=10).save(tmp_path / "result.nc")
        sizes.append((tmp_path / "result.nc").stat().st_size)
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)


@pytest.mark.smoke
@pytest.mark.parametrize("name", ["format_1_nuts", "format_1_paired"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_other_files_of_format_1_open_whole(name, saved_again, tmp_path):
    loaded, expected = bb.load(FILES / f"{name}.nc"), json.loads((FILES / f"{name}.json").read_text())
    if saved_again:
        loaded.save(tmp_path / "again.nc", counts=True)
        loaded = bb.load(tmp_path / "again.nc")
    assert (loaded.hidden, loaded.method, loaded.notes) == (expected["hidden"], expected["method"], expected["notes"])
    assert set(expected["warnings"]) <= set(loaded.warnings)
    assert all(loaded.idata[group].data_vars for group in expected["groups"])
    for key, found in {
        "medians": loaded.summary()["median"],
        "limits": loaded.summary()["limit"],
        "baselines": loaded.baselines()["estimate"],
        "gamma": loaded.nomination["gamma"].dropna(),
        "balance": loaded.balance()["weighted"],
    }.items():
        assert found[list(expected[key])].to_dict() == pytest.approx(expected[key])
    assert loaded.counts.sum(axis=1).tolist() == pytest.approx(expected["counts"])
    error = draws(loaded).std() / 2
    assert loaded.subgroups("sex")["median"].to_dict() == pytest.approx(expected["subgroups"], abs=error)
    assert loaded.gamma_sensitivity([1.5]).summary()["median"][1.5] == pytest.approx(expected["gamma_curve"], abs=error)
    assert median(loaded.refit(method="laplace")) == pytest.approx(median(loaded), abs=error)


def test_a_new_quantity_does_not_damage_an_old_file(monkeypatch):
    monkeypatch.setitem(QUANTITIES, "another", QUANTITIES["bound"])
    assert len(bb.load(FILES / "format_1.nc").summary()) == 11


def test_a_refit_does_not_inherit_the_baselines(data, tmp_path):
    prior, options = bb.Prior(selection_scale=0.02), {"hidden": ["smoker", "education"]}
    expected = run(data.sample, data.target, prior=prior, **options).baselines()
    parent = run(data.sample, data.target, **options)
    assert parent.baselines().loc["selection_model", "estimate"] > expected.loc["selection_model", "estimate"] + 0.02
    parent.save(tmp_path / "parent.nc", counts=True)
    for result in (parent, bb.load(tmp_path / "parent.nc")):
        pd.testing.assert_frame_equal(result.refit(prior=prior).baselines(), expected, rtol=1e-6)


def test_the_gamma_curve_does_not_rest_on_replaying_the_stream(result, path, monkeypatch):
    expected = result.gamma_sensitivity([1, 1.0001, 1.5]).summary()
    monkeypatch.setattr(cell_draws, "batches", lambda total, *_: batches(total, 1, 37))
    found, sd = bb.load(path).gamma_sensitivity([1, 1.0001, 1.5]).summary(), draws(result).std()
    # Three standard errors of the difference of two quantiles, each from 400 draws with the curve's own spread.
    spread = (expected["upper"][1.5] - expected["lower"][1.5]) / 3.92
    for column, error in (("median", 1.25), ("limit", 2.11)):
        assert found[column][1] == expected[column][1] == pytest.approx(found[column][1.0001], abs=0.01 * sd)
        assert found[column][1.5] == pytest.approx(expected[column][1.5], abs=3 * error * spread * (2 / 400) ** 0.5)


@pytest.mark.parametrize("is_old", [False, True])
def test_zeros_among_the_draws_are_refused(result, tmp_path, is_old):
    path = tmp_path / "r.nc"
    shutil.copy(Path(__file__).parents[1] / "files" / "format_1.nc", path) if is_old else result.save(path)
    content, values = path.read_bytes(), draws(bb.load(path)).tobytes()
    path.write_bytes(content.replace(values, bytes(len(values) // 2) + values[len(values) // 2 :]))
    with pytest.raises(bb.InputError, match="damaged"):
        bb.load(path)


def test_a_write_protected_file_is_left_alone(result, tmp_path):
    (tmp_path / "r.nc").write_text("earlier")
    (tmp_path / "r.nc").chmod(0o444)
    with pytest.raises(bb.InputError, match="write-protected"):
        result.save(tmp_path / "r.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_saving_a_loaded_result_over_its_own_file_keeps_the_counts(result, tmp_path):
    own, other = tmp_path / "own.nc", tmp_path / "other.nc"
    result.save(own, counts=True)
    loaded = bb.load(own)
    loaded.save(own)
    assert bb.load(own).counts.equals(result.counts)
    loaded.save(other)
    loaded.save(own, counts=False)
    for path in (own, other):
        with pytest.raises(bb.InputError, match="without its counts"):
            bb.load(path).refit(prior="flat")
