"""Every figure is accounted for, is shown as it is used, and comes back from the file that `--write` makes."""

import csv
import json
import re
from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.base.errors import Journal
from bayesbound.cli import main
from bayesbound.published.ledger_file import as_csv
from bayesbound.published.statement import one_by_one
from bayesbound.published.target import published
from bayesbound.reading.pages import read_page
from tests.published import generated
from tests.published.support import SAMPLE, TABLES, figures, in_terms, read

ANSWERS = json.loads((TABLES / "answers.json").read_text())


def read_as_advised(path):
    try:
        return bb.Target.read(path)
    except bb.InputError as error:
        return bb.Target.read(path, statistics=re.search("statistics='([^']+)'", str(error))[1])


def assert_accounted_for(path, target):
    """Each cell of figures, as often as the file has it, is in the ledger. Headings and labels need be there once."""
    ledger = published(target).ledger
    texts = [entry.text for entry in (*ledger.statements, *ledger.omissions)]
    claimed = {
        (cell, text)
        for s in ledger.statements
        for cell, text in zip(dict.fromkeys(s.cells), s.text.split(" & "), strict=False)
    }
    found = Counter(text for _, text in claimed) + Counter(t for o in ledger.omissions for t in o.text.split(" & "))
    everything = " ".join(
        [*texts, *(o.label for o in ledger.omissions), *(" ".join(s.levels) for s in ledger.statements)]
    )
    cells = Counter(" ".join(cell.split()) for row in read_page(path, Journal()).rows for cell in row[1:])
    lost = {cell: n for cell, n in cells.items() if re.search("[0-9]", cell) and found[cell] < n}
    labels = {cell for cell in lost if cell.replace("*", "") in everything and not re.match(r"[0-9.,]+ \(", cell)}
    assert set(lost) <= labels | {"0.0", "1.0", "0", "1"} and sum(found.values()) > 5
    assert "not understood" not in {omission.reason for omission in ledger.omissions}


def assert_same_target(first, second, sample):
    one, other = published(first), published(second)

    def plain(known):
        return [replace(s, place="", label="", cells=(), text="") for s in one_by_one(known.ledger.statements)]

    assert plain(one) == plain(other) and one.population_size == other.population_size
    pd.testing.assert_series_equal(first.joint, second.joint, check_exact=True)
    one, other = in_terms(first, sample), in_terms(second, sample)
    assert (one.margins, one.given, one.joint.size) == (other.margins, other.given, other.joint.size)
    assert one.joint.shares.tolist() == other.joint.shares.tolist() and one.joint.levels == other.joint.levels


def written(target, folder):
    (folder / "figures.csv").write_text(as_csv(published(target).ledger), encoding="utf-8")
    return bb.Target.read(folder / "figures.csv")


@pytest.mark.parametrize("program", generated.PROGRAMS)
@pytest.mark.parametrize("seed", range(10))
def test_a_generated_table(program, seed, tmp_path):
    data, path, rounding = generated.generated(program, seed, tmp_path)
    target = read_as_advised(path)
    found = in_terms(target, data.rows)
    assert set(found.margins) == set(data.names)
    for name, *_ in generated.wrong_figures(found.margins, data.rows, rounding):
        assert name in data.hidden and f"one level of {data.labels[name]!r}" in " ".join(found.journal.warnings)
    assert_accounted_for(path, target)
    assert_same_target(target, written(target, tmp_path), data.rows)
    # The fit's figures are those that are printed, apart from a level "None" that only the sample shows to be missing.
    shown, doubts = str(target), " ".join(found.journal.warnings)
    for (name, what), value in figures(found.margins).items():
        spellings = {f"{value:.1%}", f"{value:.4g}", f"{value:g}", f"{1 - value:.1%}"}
        is_shown = any(re.search(rf"(?<![0-9.]){re.escape(text)}(?![0-9])", shown) for text in spellings)
        assert is_shown or f"{name!r} has no level 'None'" in doubts, (name, what)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_publishers_table(name, tmp_path):
    target = bb.Target.read(TABLES / name, **ANSWERS[name]["read"])
    assert "not understood" not in str(target)
    assert_same_target(target, written(target, tmp_path), SAMPLE)


def test_a_population_tables_cells_each_have_their_reason(tmp_path):
    text = "Age,Female,Male,Sex ratio\n0-19,50,51,102.0\n20-49,121,113,93.4\n50+,94,71,75.5\n20+,215,184,85.6\nTotal,265,235,88.7\n"
    ledger = published(read(tmp_path, text, where={"age": "20+"})).ledger
    assert sorted(statement.text for statement in ledger.statements if statement.text) == ["113", "121", "71", "94"]
    reasons = {omission.text: omission.reason for omission in ledger.omissions if "." not in omission.text}
    assert reasons == {
        "50 & 51": "its 'Age' was not chosen",
        "215 & 184": "overlaps other bands",
        "265 & 235": "a total",
    }


def test_labels_that_a_spreadsheet_would_change_come_back(tmp_path):
    levels = [
        "5-9",
        "01",
        "=1+1",
        "+ve",
        "a | b",
        "a & b",
        "back\\slash",
        "'quoted'",
        "TRUE",
        "1/2",
        "NA",
        "x = y",
        "-3",
    ]
    joint = pd.DataFrame({"a&b": levels, "c": "@d", "n": range(11, 24)})
    given = {"e = f": {"g = 1": {"h": {"quantiles": {1 / 3: -2.5, 0.9: 7}}}}}
    target = bb.Target(joint, count="n", margins={"i": {"share": 0.1, "of": levels, "se": 0.01}}, given=given)
    again = written(target, tmp_path)
    pd.testing.assert_series_equal(again.joint, target.joint, check_exact=True)
    assert (published(again).margins, published(again).given) == (published(target).margins, published(target).given)
    with open(tmp_path / "figures.csv", encoding="utf-8") as file:
        cells = [row[column] for row in csv.DictReader(file) for column in ("variable", "level", "of", "given")]
    assert not [cell for cell in cells if re.match(r"[-+=@0-9]|TRUE$", cell)]


TABLE = "Characteristic\tAll (N = 400)\nAge\t59 (53-66)\nDiabetes, n (%)\t100 (25.0)\nSex\t\n  Male\t240 (60.0\n"


def test_the_way_out(tmp_path, capsys):
    (tmp_path / "table.tsv").write_text(TABLE)
    path = tmp_path / "figures.csv"
    command = ["target", str(tmp_path / "table.tsv"), "--write", str(path), "--population-size", "9000"]
    assert main(command) == 0 and "'59 (53-66)' beside 'Age' could be" in capsys.readouterr().out
    assert "still has '?' for 'Age'" in str(bb.Target.read(path))
    rows = pd.read_csv(path, dtype=str, keep_default_na=False)
    rows.loc[rows["variable"] == "Age", ["statistic", "value"]] = "median", "59"
    rows.loc[rows["level"] == "Male", ["statistic", "value"]] = "share", "60%"
    # As a spreadsheet in Europe saves it.
    rows.assign(value=rows["value"].str.replace(".", ",")).to_csv(path, sep=";", index=False)
    found = in_terms(bb.Target.read(path))
    expected = {("age", 0.5): 59, ("diabetes", "mean"): 0.25, ("sex", "Male"): 0.6, ("sex", "Female"): 0.4}
    assert figures(found.margins) == pytest.approx(expected) and not found.journal.warnings
    assert {margin.size for margin in found.margins.values()} == {400} and found.population_size == 9000
    corrected = path.read_bytes()
    assert main(command) == 2 and "it exists" in capsys.readouterr().err and path.read_bytes() == corrected


def test_the_command_writes_the_target_that_it_shows(tmp_path, capsys):
    files = [str(TABLES / name) for name in ("indented.csv", "table_one_by_outcome.csv")]
    flags = ["--column", "Northland", "--where", "age=20+", "--given", "died:Survived=0", "died:Died=1"]
    assert main(["target", *files, *flags, "--write", str(tmp_path / "figures.csv")]) == 0
    assert "Joint table" in capsys.readouterr().out
    choices = {"column": "Northland", "where": {"age": "20+"}, "given": {"died": {"Survived": 0, "Died": 1}}}
    assert_same_target(bb.Target.read(*files, **choices), bb.Target.read(tmp_path / "figures.csv"), SAMPLE)


def test_a_table_that_cannot_be_read_at_all_is_written(tmp_path, capsys):
    (tmp_path / "table.csv").write_text("sex,2022,2023\nF,90,101\nM,80,202\n")
    assert main(["target", str(tmp_path / "table.csv"), "--write", str(tmp_path / "figures.csv")]) == 0
    rows = pd.read_csv(tmp_path / "figures.csv").query("statistic == '?'")
    assert rows["printed"].tolist() == ["'90 & 101", "'80 & 202"] and "--column 2023" in capsys.readouterr().out


def test_the_command_takes_statistics(tmp_path, capsys):
    (tmp_path / "table.tsv").write_text(TABLE)
    assert main(["target", str(tmp_path / "table.tsv")]) == 2
    assert "--statistics 'median (IQR)'" in capsys.readouterr().err
    assert main(["target", str(tmp_path / "table.tsv"), "--statistics", "median (IQR)"]) == 0
    assert "Age: q1 53, median 59, q3 66" in capsys.readouterr().out


def test_all_of_a_corrected_files_mistakes_are_listed(tmp_path):
    text = "variable,level,statistic,value,n,origin\na,,share,25,400,\nb,,meen,3,400,\nc,x,mean,3,400,\nd,,mean,,400,\n"
    with pytest.raises(bb.InputError, match=r"(?s)line 2.*21%.*line 3.*'mean'.*line 4.*line 5"):
        read(tmp_path, text)
