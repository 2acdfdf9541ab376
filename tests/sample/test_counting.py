"""One reading of the rows serves several targets."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import bayesbound as bb
from bayesbound.counts import thinning
from bayesbound.reading import files
from bayesbound.reading.frames import Source
from bayesbound.sample import held, reduce
from bayesbound.sample.reduce import reduce_each
from bayesbound.sample.request import Request
from tests.support import sexes

DESIGNS = [
    {"prediction": "pred", "features": ["x1", "x2"]},
    {"prediction": "pred", "features": ["x1", "bmi"], "weights": "time", "cluster": "site"},
    {"prediction": "pred", "versus": "rival"},
    {"prediction": "pred", "time": "time", "horizon": 3},
    {"loss": "time"},
]


@pytest.fixture(scope="module")
def rows(data):
    rng, size = np.random.default_rng(0), len(data.sample)
    return data.sample.assign(site=rng.integers(20, size=size), time=rng.exponential(5, size), rival=rng.random(size))


@pytest.fixture(scope="module")
def targets(data):
    """They differ in their strata, their variables, and how they cut the same column."""
    heavy = data.people.query("bmi > 25")
    bands = {"18-39": 0.3, "40-64": 0.3, "65+": 0.4}
    return [
        bb.Target.from_rows(data.people, ["sex"], ["smoker", "bmi", "x1", "age"]),
        bb.Target.from_rows(heavy, ["education", "smoker"], ["bmi", "x1", "x2"], given="y"),
        sexes({"bmi": {"median": 27.5, "q1": 25, "q3": 30}, "age": bands, "y": 0.3}),
    ]


def reduced(sample, targets, design):
    return reduce_each(sample, targets, Request(outcome="y", **design), "both", 0, False)


def assert_same(found, expected, where=""):
    if dataclasses.is_dataclass(expected):
        assert_same(vars(found), vars(expected), where)
    elif isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected:
            assert_same(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, tuple):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, where)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, err_msg=where)
    else:
        assert found == expected, where


@pytest.mark.parametrize("design", DESIGNS)
def test_each_target_gets_the_tables_of_its_own_audit(rows, targets, design):
    for target, found in zip(targets, reduced(rows, targets, design), strict=True):
        assert_same(found, *reduced(rows, [target], design))


def test_targets_get_their_own_tables_when_those_are_thinned(rows, targets, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST_PATTERNS", 300)
    together = reduced(rows, targets, DESIGNS[0])
    assert len(together[0].fine) < 400
    for target, found in zip(targets, together, strict=True):
        assert_same(found, *reduced(rows, [target], DESIGNS[0]))


@pytest.mark.parametrize("fits", [True, False])
def test_a_file_is_parsed_once_if_it_fits_in_memory(rows, targets, tmp_path, monkeypatch, fits):
    rows.head(1000).to_csv(tmp_path / "sample.csv", index=False)
    passes, chunks = [], Source.chunks
    monkeypatch.setattr(files, "CHUNK_ROWS", 600)
    (alone,) = reduced(tmp_path / "sample.csv", targets[1:2], DESIGNS[0])
    monkeypatch.setattr(Source, "chunks", lambda *arguments: passes.append(1) or chunks(*arguments))
    monkeypatch.setattr(held, "limits", SimpleNamespace(ARRAY_BYTES=1e9 if fits else 1e3))
    assert_same(reduced(tmp_path / "sample.csv", targets[:2], DESIGNS[0])[1], alone)
    assert (len(passes) == 1) == fits


def test_targets_that_ask_for_the_same_share_one_count(rows, monkeypatch):
    counted, count = [], reduce.count
    monkeypatch.setattr(reduce, "count", lambda *arguments: counted.append(1) or count(*arguments))
    reduced(rows, [sexes({"smoker": share}) for share in (0.2, 0.3, 0.4)], DESIGNS[0])
    assert len(counted) == 1
