"""Nothing that is written by default rests on fewer than 11 people."""

import base64
import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray

import bayesbound as bb
from bayesbound.analysis.disclosure import to_merge
from bayesbound.cli import main
from tests.support import clinic, draws, log_loss, run, sexes

SITE, LEVEL, PREDICTION, BMI = "Skerryvore", "Zoroastrian", 0.0012345678, 71.234567
LOSS = -np.log(PREDICTION)
PLOTS = ("posterior", "decision_curve", "calibration", "roc", "sites", "nomination", "balance", "cells")


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """One patient has a site, a level, the lowest prediction, the highest loss and the highest BMI to herself."""
    folder, rows, rng = tmp_path_factory.mktemp("planted"), clinic(3000).sample, np.random.default_rng(0)
    rows = rows.assign(
        site=rng.choice([f"H{number}" for number in range(12)], len(rows)),
        faith=rng.choice(["none", "church", "temple"], len(rows), p=[0.6, 0.3, 0.1]),
        pred=np.clip(rows["pred"] + rng.normal(0.05, 0.04, len(rows)), 0.02, 1),
    )
    rows.loc[0, ["site", "faith", "pred", "bmi", "y"]] = [SITE, LEVEL, PREDICTION, BMI, 1]
    rows.loc[1:3, "smoker"] = np.nan
    margins = {
        "faith": {"none": 0.5, "church": 0.3, "temple": 0.13, LEVEL: 0.05, "mosque": 0.02},
        "smoker": 0.35,
        "bmi": {"mean": 27.7, "sd": 4.1},
    }
    rows.to_csv(folder / "sample.csv", index=False)
    (folder / "margins.json").write_text(json.dumps(margins))
    options = {"cluster": "site", "include": ["faith"], "missing": "drop", "unsupported": "worst", "draws": 50}
    result = run(rows, bb.Target(margins=margins), **options)
    result.save(folder / "result.nc")
    loaded, subgroups = bb.load(folder / "result.nc"), result.subgroups("faith")
    return SimpleNamespace(rows=rows.dropna(), result=result, folder=folder, loaded=loaded, subgroups=subgroups)


def contents(path):
    """A file's text, and its numbers."""
    if path.suffix == ".nc":
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            arrays = [v.to_numpy().ravel() for node in tree.subtree for v in node.to_dataset().variables.values()]
            texts = [str(node.attrs) for node in tree.subtree]
        texts += [" ".join(map(str, array)) for array in arrays if array.dtype.kind in "OSU"]
        return " ".join(texts), np.concatenate([array for array in arrays if array.dtype.kind in "fiu"])
    text = path.read_text(encoding="utf-8")
    images = re.findall(r"base64,([^\"]+)", text) if path.suffix == ".html" else []
    text = " ".join([re.sub(r"base64,[^\"]+", "", text), *(base64.b64decode(image).decode() for image in images)])
    # A figure's words are in its comments. The rest is coordinates.
    return re.sub(r"<svg.*?</svg>", lambda svg: " ".join(re.findall("<!--(.*?)-->", svg[0])), text, flags=re.S), []


def leaks(path):
    text, numbers = contents(path)
    found = {word for word in (SITE, LEVEL) if word in text}
    printed = np.array(re.findall(r"\d+\.\d+(?:e-?\d+)?", text), dtype=float)
    for name, value in {"loss": LOSS, "prediction": PREDICTION, "bmi": BMI}.items():
        is_rounded = any(re.search(rf"(?<![\d.]){re.escape(f'{value:.{n}g}')}(?!\d)", text) for n in (4, 5, 6))
        if is_rounded or np.isclose(np.append(numbers, printed), value, rtol=1e-7, atol=0).any():
            found.add(name)
    return found | set(re.findall(r"(?<![\d.,])(?<!than )(?<!about )(?:10|[1-9]) (?:sample rows|rows|missing)", text))


def test_the_search_finds_her_where_the_counts_are_kept(planted, tmp_path):
    planted.result.save(tmp_path / "counts.nc", counts=True)
    assert leaks(tmp_path / "counts.nc") >= {SITE, LEVEL, "loss", "prediction", "3 missing"}


def test_no_file_shows_her(planted, tmp_path):
    planted.result.report(tmp_path / "live.html", export=tmp_path / "live")
    assert main(["report", str(planted.folder / "result.nc"), "-o", str(tmp_path / "loaded.html")]) == 0
    for name in ("cells", "sites", "balance", "diagnostics", "table", "decision_curve"):
        bb.export_table(getattr(planted.result, name)(), tmp_path / f"{name}.csv")
    bb.export_table(planted.subgroups, tmp_path / "subgroups.csv")
    bb.export_table(planted.result.counts, tmp_path / "counts.csv")
    written = [path for path in tmp_path.rglob("*.*") if path.suffix not in ("", ".pdf")]  # A PDF is as its SVG.
    assert len(written) > 50
    assert {path.name: found for path in [*written, planted.folder / "result.nc"] if (found := leaks(path))} == {}


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.round(2).rename_axis("Religion"),
        lambda table: table.reset_index().sort_values("median")[["median", "faith"]],
        lambda table: table.reset_index().rename(columns=str.title),
    ],
)
def test_a_rearranged_table_is_still_exported_without_her(planted, tmp_path, change):
    with pytest.warns(bb.AuditWarning, match="3 rows were left out"):
        bb.export_table(change(planted.subgroups), tmp_path / "table.csv")
    text = contents(tmp_path / "table.csv")[0]
    assert "church" in text and LEVEL not in text


@pytest.mark.parametrize("change", [lambda table: table.T, lambda table: table.rename(index=str.upper)])
def test_a_table_in_which_she_cannot_be_found_is_not_exported(planted, tmp_path, change):
    with pytest.raises(bb.InputError, match="relabelled or reshaped"):
        bb.export_table(change(planted.subgroups), tmp_path / "table.csv")
    assert not list(tmp_path.iterdir())


def test_the_prior_does_not_reach_the_loss_of_a_class_of_one(data, tmp_path):
    kinds = np.where(data.sample.index == 0, "rare", data.sample["sex"])
    rows = data.sample.assign(kind=kinds, half=0.5, rest=0.5 - PREDICTION, least=PREDICTION)
    model = {"outcome": "kind", "prediction": {"female": "half", "male": "rest", "rare": "least"}}
    result = run(rows, sexes(), draws=200, **model)
    assert float(result.idata["prior"]["sharp_bound"].max()) == pytest.approx(LOSS, rel=1e-4)
    result.save(tmp_path / "r.nc")
    men, saved = (kinds == "male").sum(), bb.load(tmp_path / "r.nc").idata
    together = (LOSS - men * np.log(0.5 - PREDICTION)) / (men + 1)
    assert float(saved["prior"]["sharp_bound"].max()) == pytest.approx(together)
    assert result._account.prior_draws["sharp_bound"].max() == pytest.approx(together)
    assert leaks(tmp_path / "r.nc") == set()


def test_the_commands_json_does_not_show_her(planted, capsys, monkeypatch):
    monkeypatch.chdir(planted.folder)
    flags = "--outcome y --prediction pred --cluster site --include faith --missing drop --unsupported worst --json"
    fast = "--method laplace --draws 50 --chains 1 --seed 0"
    assert main(["audit", "sample.csv", "--margins", "margins.json", *flags.split(), *fast.split()]) == 0
    (planted.folder / "out.json").write_text(capsys.readouterr().out, encoding="utf-8")
    assert leaks(planted.folder / "out.json") == set()


def test_no_stored_count_is_small_or_can_be_had_by_subtraction(planted):
    account, people = planted.loaded._account, len(planted.rows)
    groups = {"bands": account.models[0].shares[0] * people, "sites": account.sites["rows"].to_numpy()}
    groups |= {variable.name: np.array(variable.sample_shares) * people for variable in account.variables}
    for name, counts in groups.items():
        assert counts.sum() == pytest.approx(people) and not ((counts > 0.5) & (counts < 10.5)).any(), name
    assert set(account.sample_intervals["threshold"].dropna()) <= set(account.models[0].edges)
    assert not account.driving_cells["rows"].between(1, 10).any() and account.facts["dropped"] is None
    with xarray.open_datatree(planted.folder / "result.nc", engine="h5netcdf") as tree:
        assert not tree["count_tables"].data_vars and set(tree["observed_data"].data_vars) == {"mean_loss"}


def test_her_site_is_merged_with_the_next_smallest(planted):
    sizes = planted.rows["site"].value_counts()
    together = planted.rows[planted.rows["site"].isin(sizes.index[-2:])]
    row = planted.loaded.sites().loc["all other sites"]
    assert (row["rows"], row["observed_risk"]) == pytest.approx((len(together), log_loss(together).mean()))


@pytest.mark.parametrize(
    ("people", "merged"),
    [([50, 0, 11], []), ([50, 3, 20, 0], [1, 2]), ([50, 6, 5, 20], [1, 2]), ([1, 50], [0, 1]), ([10], [0])],
)
def test_which_groups_are_merged(people, merged):
    assert np.flatnonzero(to_merge(np.array(people, dtype=float))).tolist() == merged


def test_a_default_file_answers_as_the_result_does(planted):
    result, loaded = planted.result, planted.loaded
    for name in ("summary", "verdict", "performance", "table", "diagnostics", "balance", "baselines", "sites"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(result, name)())
    pd.testing.assert_frame_equal(loaded.nomination, result.nomination)
    pd.testing.assert_frame_equal(loaded.performance(0.2), result.performance(0.2))
    np.testing.assert_array_equal(draws(loaded, "decision_bound"), draws(result, "decision_bound"))
    assert loaded.prob_exceeds(0.8) == result.prob_exceeds(0.8) and loaded.prior == result.prior
    assert loaded.methods(sensitivity=False) == result.methods(sensitivity=False)
    assert "Sensitivity analyses are not reported" in loaded.methods()
    assert all(getattr(loaded, f"plot_{name}")().has_data() for name in PLOTS)
    assert "prior" in [line.get_label() for line in loaded.plot_posterior(prior=True).lines]


def test_a_threshold_with_one_person_below_it_is_moved(planted):
    assert planted.result.performance(0.01).loc["npv", "sample"] == 0  # She alone is below it.
    row = planted.loaded.performance(0.01).loc["npv"]
    assert "moved from 0.01" in row["note"] and (planted.rows["pred"] < row["threshold"]).sum() not in range(1, 11)


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.refit(prior="flat"),
        lambda r: r.prior_sensitivity(),
        lambda r: r.alpha_sensitivity(),
        lambda r: r.hidden_sensitivity(),
        lambda r: r.gamma_sensitivity(),
        lambda r: r.subgroups("faith"),
        lambda r: r.baselines(paper=True),
        lambda r: r.weights(pd.DataFrame()),
        lambda r: r.cells(),
        lambda r: r.counts,
        lambda r: r.model,
        lambda r: r.save("never.nc", counts=True),
    ],
)
def test_whatever_needs_the_counts_gives_the_step(planted, ask):
    with pytest.raises(bb.InputError, match=r"save\(path, counts=True\), or --save-counts"):
        ask(planted.loaded)


def test_a_few_events_are_not_counted_out(data, tmp_path):
    rows = data.sample.assign(y=(data.sample.index < 7).astype(int), pred=0.002)
    run(rows, sexes(), draws=20).save(tmp_path / "r.nc")
    loaded = bb.load(tmp_path / "r.nc")
    assert "fewer than 11 events" in loaded.methods() and list(loaded.table().index) == ["Participants, n", "Log loss"]
    for ask in (loaded.performance, loaded.verdict, loaded.recalibrate):
        with pytest.raises(bb.InputError, match="performance is withheld"):
            ask()
    assert "ratio is forecast" not in " ".join(str(loaded).split())
    loaded.report(tmp_path / "r.html")
    assert "performance is withheld" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_sample_of_ten_is_not_written(data, tmp_path):
    result = run(data.sample.head(10), sexes(), draws=20)
    for write in (result.save, result.report):
        with pytest.raises(bb.InputError, match="fewer than 11 people"):
            write(tmp_path / "out")
    assert not list(tmp_path.iterdir())
