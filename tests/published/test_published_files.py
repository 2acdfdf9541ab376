"""Each publisher's layout means what the same target typed by hand does."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.cli import main
from tests.published.support import SAMPLE, TABLES, figures, in_terms, people

ANSWERS = json.loads((TABLES / "answers.json").read_text())
POPULATIONS = [name for name, answer in ANSWERS.items() if "joint" in answer["same_as"]]


def both(name):
    stated = dict(ANSWERS[name]["same_as"])
    joint = pd.DataFrame(stated.pop("joint")) if "joint" in stated else None
    return bb.Target.read(TABLES / name, **ANSWERS[name]["read"]), bb.Target(joint, **stated)


@pytest.mark.parametrize("name", POPULATIONS)
def test_population_tables(name):
    found, expected = map(in_terms, both(name))
    assert people(found) == pytest.approx(people(expected), abs=5 if "rounding" in name else 0.5)
    assert not found.journal.warnings


@pytest.mark.parametrize("name", [name for name in ANSWERS if name not in POPULATIONS])
def test_table_ones(name):
    found, expected = map(in_terms, both(name))
    stated = figures(expected.margins)
    if "pasted" in name:
        stated["killip", "II or III"] = stated.pop(("killip", "II")) + stated.pop(("killip", "III"))
        assert found.margins["killip"].members == (("II", "III"), ("I",))
    assert figures(found.margins) == pytest.approx(stated, abs=1e-5)
    assert [margin.size for margin in found.margins.values()] == pytest.approx([2400] * len(found.margins), rel=0.01)
    assert found.given.keys() == expected.given.keys() and not found.journal.warnings
    for key, margins in expected.given.items():
        assert figures(found.given[key]) == pytest.approx(figures(margins), abs=1e-5)
        assert {margin.size for margin in found.given[key].values()} == {margins["age"].size}


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("ages_across.csv", lambda text: text.replace("Northland,Males", "northland.,Males")),
        ("coded_totals.csv", lambda text: text.replace("Northland", "Ｎｏｒｔｈｌａｎｄ", 1)),
        ("coded_totals.csv", lambda text: re.sub(r",([0-9]+)(?=,|$)", r",\1.0", text, flags=re.MULTILINE)),
        ("indented.csv", lambda text: f"```csv\n{text}```\n"),
        ("indented.csv", lambda text: text.replace("\n", ",checked\n").replace("checked", "Remarks", 1)),
        ("preamble_and_rounding.csv", lambda text: text.replace("1452720", "１４５２７２０")),
    ],
)
def test_other_spellings_lose_no_row(name, edit, tmp_path):
    text = (TABLES / name).read_text(encoding="utf-8-sig")
    assert edit(text) != text
    (tmp_path / name).write_text(edit(text), encoding="utf-8")
    found = bb.Target.read(tmp_path / name, **ANSWERS[name]["read"])
    pd.testing.assert_series_equal(found.joint, both(name)[0].joint)


@pytest.mark.parametrize(
    ("name", "left_out", "message"),
    [
        ("coded_totals.csv", "column", r"'POPEST2022_CIV', 'POPEST2023_CIV'.*column='POPEST2023_CIV'"),
        ("coded_totals.csv", "NAME", r"'Northland', 'Southland'.*where=\{'NAME': 'Northland'\}"),
        ("coded_totals.csv", "labels", r"'1', '2'.*'Female', 'Male'.*labels=\{'SEX': \{'1': \.\.\., '2': \.\.\.\}\}"),
        ("packed_keys.tsv", "column", "'2022', '2023'"),
        ("packed_keys.tsv", "geo", "'NO', 'SO'"),
        ("long_in_thousands.csv", "REF_DATE", "'2023', '2022'"),
        ("long_in_thousands.csv", "GEO", "'Northland', 'Southland'"),
        ("indented.csv", "column", "'Northland', 'Southland'"),
        ("ages_across.csv", "Name", "'Northland', 'Southland'"),
        *((name, "age", r"the sample has nobody.*where=\{'[^']+': '20\+'\}") for name in POPULATIONS),
    ],
)
def test_a_choice_that_changes_the_number_is_never_guessed(name, left_out, message):
    choices = {key: value for key, value in ANSWERS[name]["read"].items() if key != left_out}
    choices["where"] = {key: value for key, value in choices["where"].items() if key != left_out}
    with pytest.raises(bb.InputError, match=message):
        in_terms(bb.Target.read(TABLES / name, **choices))


def test_a_band_that_straddles_the_cut_is_named():
    with pytest.raises(bb.InputError, match=r"'Aged 15 to 19 years'.*straddles.*Cut at 15 or 20"):
        bb.Target.read(TABLES / "preamble_and_rounding.csv", where={"age": "18+"})


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"where": {"agee": "20+"}}, "where names 'agee'.*Did you mean 'Age'"),
        ({"where": {"sex": "Femal"}}, "Did you mean 'Female'"),
        ({"rename": {"height": "h"}}, "rename names 'height'"),
        ({"column": "2023"}, "column names '2023'"),
        ({"given": {"died": {"Died": 1}}}, "given names 'died'"),
        ({"labels": {"sex": {"1": "Male"}}}, "none of the levels"),
        ({"where": "20+"}, "must be a dict"),
    ],
)
def test_an_argument_that_finds_no_use_is_refused(choices, message):
    with pytest.raises(bb.InputError, match=message):
        bb.Target.read(TABLES / "preamble_and_rounding.csv", **choices)


def test_a_census_and_a_paper_make_one_target():
    target = bb.Target.read(
        TABLES / "indented.csv", TABLES / "table_one_plain.csv", column="Northland", where={"age": "20+"}
    )
    found = in_terms(target)
    assert people(found) == people(in_terms(both("indented.csv")[0]))
    assert set(found.margins) == {"age", "killip", "diabetes", "creatinine", "died"}
    assert "'sex' contradicts the joint table" in found.journal.warnings[0]
    with pytest.raises(bb.InputError, match="and so does"):
        bb.Target.read(TABLES / "table_one_plain.csv", TABLES / "table_one_pasted.txt")


def test_matching_leaves_the_target_as_it_was():
    target = both("table_one_pasted.txt")[0]
    before = str(target)
    in_terms(target, SAMPLE.drop(columns="diabetes"))
    assert str(target) == before and "mean 61.4, sd 14.8 (n = 2,400)" in before


def test_the_command_shows_what_was_understood(capsys):
    table, sample = str(TABLES / "coded_totals.csv"), str(TABLES / "sample.csv")
    choices = ["--column", "POPEST2023_CIV", "--where", "NAME=Northland", "age=>=20"]
    assert main(["target", table, *choices, "--sample", sample]) == 2
    assert "--labels SEX:1=... SEX:2=..." in capsys.readouterr().err
    assert main(["target", table, *choices, "--labels", "SEX:1=Male", "SEX:2=Female", "--sample", sample]) == 0
    printed = capsys.readouterr().out
    assert "28 strata of 'sex', 'age', from 1,085,196 people" in printed and "read as 85+" in printed
    assert main(["target", str(TABLES / "table_one_by_outcome.csv"), "--given", "died:Survived=0", "died:Died=1"]) == 0
    assert "Margins where died = 1\n  Age: q1 62, median 71, q3 81 (n = 528)" in capsys.readouterr().out


def damaged(text, rng):
    lines = text.splitlines()
    for _ in range(rng.integers(1, 4)):
        row = rng.integers(min(len(lines), rng.choice([3, 10, 600])))
        cut, kind = rng.integers(len(lines[row]) + 1), rng.integers(6)
        piece = rng.choice(
            [*',\t"()%0-±/ ', "Total", "99", "n", "N = 0", "mean", "Male", "!!", "1e99", "\n", "Unknown"]
        )
        lines[row : row + 1] = [
            [""],
            [lines[row]] * 2,
            [lines[row][:cut]],
            [lines[row][cut:]],
            [lines[row][:cut] + piece + lines[row][cut:]],
            [lines[row][:cut] + piece + lines[row][cut + 4 :]],
        ][kind]
    return "\n".join(lines[: rng.choice([2, 3, 5, 600, 600, 600, 600])])


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_or_refused(tmp_path):
    rng, read = np.random.default_rng(0), []
    for name in [*ANSWERS] * 12:
        (tmp_path / name).write_text(damaged((TABLES / name).read_text(encoding="utf-8"), rng), encoding="utf-8")
        try:
            target = bb.Target.read(tmp_path / name, **ANSWERS[name]["read"])
            read.append(in_terms(target, SAMPLE.head(400)))
        except bb.InputError:
            continue
        assert str(target).startswith(("Joint table", "Margins"))
    assert sum(bool(found.joint.names) for found in read) > 5 and sum(bool(found.margins) for found in read) > 5
    for found in read:
        assert found.joint.shares.sum() == pytest.approx(1)
        assert np.isfinite(list(figures(found.margins).values())).all()
