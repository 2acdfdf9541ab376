"""The files in ``tests/files`` and the figures beside them were written by releases, and are never regenerated."""

import ast
import dataclasses
import json
from pathlib import Path

import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.storage import format_1, format_2, format_3

FILES = Path(__file__).parents[1] / "files"
NAMES = ["plain", "paired", "clusters", "censored"]
STORED = {
    "limits": lambda r: r.summary()["limit"],
    "performance": lambda r: r.performance(0.3)["median"],
    "in_sample": lambda r: r.performance(0.3)["sample"],
    "net_benefit": lambda r: r.decision_curve([0.1, 0.33])["median"],
    "baselines": lambda r: r.baselines()["estimate"],
    "gamma": lambda r: r.nomination["gamma"],
    "balance": lambda r: r.balance()["weighted"],
    "cells": lambda r: r.cells()["observed_risk"],
    "sites": lambda r: r.sites()["calibration_intercept"],
    "wide_shift": lambda r: r.refit(prior="wide_shift").summary().loc[["target_risk"], "limit"],
}
DRAWN_AGAIN = {
    "refit": lambda r: r.refit(draws=200).summary()["median"][["sharp_bound", "best_case"]],
    "subgroups": lambda r: r.subgroups("sex")["median"],
    "gamma_curve": lambda r: r.gamma_sensitivity([1.5]).summary()["median"],
    "priors": lambda r: r.prior_sensitivity(["no_shift", "flat"]).summary()["median"],
    "left_out": lambda r: r.hidden_sensitivity().summary()["median"],
}


def opened(name):
    return bb.load(FILES / f"format_2_{name}.nc"), json.loads((FILES / f"format_2_{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("saved_again", [False, True])
def test_format_2_opens_whole(name, saved_again, tmp_path):
    loaded, expected = opened(name)
    if saved_again:
        loaded.save(tmp_path / "again.nc", counts=True)
        loaded = bb.load(tmp_path / "again.nc")
    for attribute in ("hidden", "method", "warnings", "notes"):
        assert getattr(loaded, attribute) == expected[attribute]
    assert all(loaded.idata[group].data_vars for group in expected["groups"])
    for key, figures in expected["stored"].items():
        assert STORED[key](loaded).rename(str).to_dict() == pytest.approx(figures, rel=1e-6, abs=1e-9), key


@pytest.mark.parametrize("name", NAMES)
def test_format_2_is_still_refitted(name):
    loaded, expected = opened(name)
    error = float(loaded.idata["posterior"]["decision_bound"].std()) / 2
    for key, figures in expected["drawn"].items():
        assert DRAWN_AGAIN[key](loaded).rename(str).to_dict() == pytest.approx(figures, abs=error), key
    assert "saved ones" in " ".join(loaded.refit(draws=30).notes)
    with pytest.raises(bb.InputError, match="needs the rows"):
        loaded.refit(prior=bb.Prior(shift_scale=0.37))


def test_format_2_gives_weights_and_a_whole_report(tmp_path):
    loaded, expected = opened("plain")
    assert loaded.weights(pd.read_csv(FILES / "format_2_plain.csv"))[:5].tolist() == pytest.approx(
        expected["weights"], rel=1e-4
    )
    opened("clusters")[0].report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("How the sites differ", "choices of prior", "over 3 imputations"))


@pytest.mark.parametrize("name", ["format_1_nuts", "format_2_designs"])
def test_an_old_file_can_be_saved_without_its_counts(name, tmp_path):
    old = bb.load(FILES / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    again = bb.load(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(again.summary(), old.summary())
    assert again.methods(sensitivity=False) == old.methods(sensitivity=False)


def test_what_format_1_lacks_is_said():
    old = bb.load(FILES / "format_1.nc")
    for ask in (old.performance, old.plot_roc, lambda: old.weights(pd.DataFrame())):
        with pytest.raises(bb.InputError, match="saved by a release without"):
            ask()


@pytest.mark.parametrize("module", [format_1, format_2])
def test_a_migration_imports_none_of_todays_classes(module):
    tree = ast.parse(Path(module.__file__).read_text("utf-8"))
    ours = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level}
    assert ours <= {"contents", "base.arrays"}


def test_no_field_is_left_out_of_the_file_unseen():
    """A new field needs a place in the newest format, and a value in the migration to it."""
    stored_otherwise = {
        "Performance": {"metrics"},
        "Tables": {"predictions"},
        "Fit": {"selection", "layer", "estimate", "draws", "checks", "by_cell"},
        "Selection": {"terms"},
        "Estimate": {"slots", "direct", "beyond"},
    }
    lists = (format_3.FIELDS, format_3.ARRAYS, format_3.PATTERNS)
    for kind in {kind for listed in lists for kind in listed}:
        stored = {name for listed in lists for name in listed.get(kind, ())}
        assert stored | stored_otherwise.get(kind.__name__, set()) == {f.name for f in dataclasses.fields(kind)}, kind
