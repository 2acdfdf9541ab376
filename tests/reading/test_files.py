"""Files as people save them give the result of a clean frame, or a message that names the cause."""

import gzip
import re

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import bayesbound as bb
from bayesbound.base.errors import Journal
from bayesbound.base.refusals import unless_refused
from bayesbound.reading import files
from bayesbound.reading.printed import read_table
from bayesbound.sample import accumulate
from bayesbound.sample.reduce import reduce_each
from bayesbound.sample.request import Request
from tests.support import assert_same_draws, clinic, run

SAMPLE = clinic(2500).sample.replace("college", "collège").assign(pred=lambda rows: rows["pred"].round(4))
TABLES = {
    "sample": SAMPLE,
    "joint": pd.DataFrame({"sex": ["female", "male"], "people": [945, 1_234_567 // 1000]}),
    "margins": pd.DataFrame(
        {
            "variable": ["education"] * 3 + ["smoker", "bmi"],
            "level": ["school", "collège", "degree", None, None],
            "share": [0.45, 0.35, 0.2, 0.35, None],
            "mean": [None] * 4 + [27.7],
            "n": [12_000] * 5,
        }
    ),
}


def reduced(**replaced):
    """Every number that the models read, which fixes the draws."""
    given = TABLES | replaced
    target = bb.Target(given["joint"], count="people", margins=given["margins"])
    (found,) = reduce_each(given["sample"], [target], Request(outcome="y", prediction="pred"), "both", 0, False)
    tables = unless_refused(found).tables
    numbers = [tables.strata_shares, tables.joint_size]
    for variable in tables.every_variable:
        numbers += [variable.target_measures, variable.margin_size or 0]
    for patterns in (tables.selection, tables.entries, tables.groups, tables.categories, found.fine):
        numbers += [patterns.codes, *patterns.sums.values()]
    return np.concatenate(list(map(np.ravel, numbers)))


@pytest.fixture(scope="module")
def clean():
    return reduced()


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def grouped(table, mark):
    whole = [name for name in ("people", "n") if name in table]
    return table.assign(**{name: table[name].map("{:,}".format).str.replace(",", mark) for name in whole})


TEXTS = {
    "tabs": lambda table: text(table, sep="\t").encode(),
    "pipes": lambda table: text(table, sep="|").encode(),
    "decimal commas": lambda table: text(table, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda table: text(table, decimal=",").encode(),
    "separator line": lambda table: ("sep=;\n" + text(table, sep=";")).encode(),
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "windows-1252": lambda table: text(table).encode("cp1252"),
    "utf-16": lambda table: text(table, sep="\t").encode("utf-16"),
    "crlf": lambda table: text(table).replace("\n", "\r\n").encode(),
    "blank rows": lambda table: ("\n" + text(table).replace("\n", "\n\n,\n", 2)).encode(),
    "title": lambda table: ("Table 3: people\nExtracted in May\n\n" + text(table)).encode(),
    "footnote": lambda table: (text(table) + "\nSource: the census\n").encode(),
    "spaces": lambda table: text(table).replace(",", " , ").encode(),
    "header case": lambda table: text(table.rename(columns=str.upper)).encode(),
    "trailing separators": lambda table: text(table).replace("\n", ",\n").encode(),
    "row numbers": lambda table: table.to_csv().encode(),
    "all quoted": lambda table: text(table, quoting=1).encode(),
    "thousands commas": lambda table: text(grouped(table, ",")).encode(),
    "thousands spaces": lambda table: text(grouped(table, "\u00a0"), sep=";", decimal=",").encode(),
    "utf-16 unmarked": lambda table: text(table).encode("utf-16-be"),
}


@pytest.mark.parametrize("which", TABLES)
@pytest.mark.parametrize("variant", TEXTS)
def test_text_variants(clean, tmp_path, which, variant):
    (tmp_path / "table.csv").write_bytes(TEXTS[variant](TABLES[which]))
    assert_allclose(reduced(**{which: tmp_path / "table.csv"}), clean)


WRITERS = {
    **dict.fromkeys(["csv.gz", "csv.bz2", "csv.xz", "zip"], lambda table, path: table.to_csv(path, index=False)),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda table, path: pyreadstat.write_dta(table, path),
    "sav": lambda table, path: pyreadstat.write_sav(table, path),
    "xpt": lambda table, path: pyreadstat.write_xport(table, path),
}


@pytest.mark.parametrize("which", TABLES)
@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(clean, tmp_path, which, suffix):
    WRITERS[suffix](TABLES[which], str(tmp_path / f"table.{suffix}"))
    assert_allclose(reduced(**{which: tmp_path / f"table.{suffix}"}), clean)


@pytest.mark.parametrize("which", TABLES)
@pytest.mark.parametrize("convert", [polars.from_pandas, lambda table: polars.from_pandas(table).lazy(), pyarrow.table])
def test_polars_and_arrow(clean, which, convert):
    assert_allclose(reduced(**{which: convert(TABLES[which])}), clean)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(clean, tmp_path, suffix):
    path = str(tmp_path / f"sample.{suffix}")
    coded = SAMPLE.assign(sex=SAMPLE["sex"].map({"female": 2, "male": 1}))
    getattr(pyreadstat, f"write_{suffix}")(coded, path, variable_value_labels={"sex": {1: "Male", 2: "Female"}})
    assert_allclose(reduced(sample=path), clean)
    assert set(bb.TableFile(path, value_labels=False).read()["sex"]) == {1, 2}


def test_a_labelled_number_in_single_precision_keeps_its_digits(tmp_path):
    rows = pd.DataFrame({"hba1c": [5.7, -99, None]}, dtype="float32")
    rows.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"hba1c": {-99: "refused"}})
    assert bb.TableFile(tmp_path / "a.dta").read()["hba1c"].dropna().tolist() == [5.7, "refused"]


def test_an_ambiguous_number_is_asked_about(clean, tmp_path):
    path = tmp_path / "joint.csv"
    path.write_text("sex;people\nfemale;945\nmale;1.234\n")
    with pytest.raises(bb.InputError, match=r"'1\.234' in column 'people'.*decimal"):
        reduced(joint=path)
    assert_allclose(reduced(joint=bb.TableFile(path, decimal=",")), clean)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "empty"),
        ("a.csv", b"sex,people\n", "no rows"),
        ("a.csv", b"1,2\n3,4\n", "no header"),
        ("a.csv", b"sex,people\n" + b"female,945\n" * 9 + b"male,1,234\n", "line 11 has more fields"),
        ("a.csv", b"sex,people\nfemale,1,945\nmale,1,234\n", "no column 'people'|more fields"),
        ("a.csv", b"sex,people,people\nfemale,1,2\n", "several columns"),
        ("a.csv", b"PK\x03\x04\0\0\1\2" * 9, "not a text file"),
        ("a.xlsx", b"junk", "could not be read"),
        ("a.parquet", b"junk", "could not be read"),
        ("a.sav", b"junk", "could not be read"),
        ("a.csv.gz", gzip.compress(b"sex,people\n" * 99, mtime=0)[:30], "could not be read"),
    ],
)
def test_unreadable_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(bb.InputError, match=message):
        reduced(joint=tmp_path / name)


def test_a_missing_value_is_placed_by_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("Title\n" + text(SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE.index == 4))))
    with pytest.raises(bb.InputError, match=re.escape("1 missing in column 'y' (line '7')")):
        reduced(sample=tmp_path / "a.csv")


def test_several_sheets_need_a_choice(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name in ("joint", "margins"):
            TABLES[name].to_excel(book, sheet_name=name, index=False)
    with pytest.raises(bb.InputError, match="several sheets"):
        reduced(joint=tmp_path / "book.xlsx")
    assert_allclose(
        reduced(**{name: bb.TableFile(tmp_path / "book.xlsx", sheet=name) for name in ("joint", "margins")}), clean
    )


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("most_detail", [100_000, 50])
def test_chunks_give_the_same_result(data, tmp_path, monkeypatch, suffix, most_detail):
    target = bb.Target.from_rows(data.people, ["sex"], ["smoker", "education", "bmi", "x1"])
    sample = data.sample.sort_values(["education", "sex"])  # so that early chunks lack levels
    whole = run(sample, target, features=["x1", "bmi"])
    getattr(sample, f"to_{suffix}")(tmp_path / f"sample.{suffix}", index=False)
    monkeypatch.setattr(files, "CHUNK_ROWS", 300)
    monkeypatch.setattr(accumulate, "_MOST_DETAIL", most_detail)
    assert_same_draws(run(tmp_path / f"sample.{suffix}", target, features=["x1", "bmi"]), whole)


def test_reading_keeps_codes_and_converts_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("zip;bmi;region\n01;27,5;NA\n12;-99;EU\n")
    table = bb.TableFile(tmp_path / "a.csv", na=["-99"]).read()
    assert table.iloc[0].tolist() == ["01", 27.5, "NA"] and pd.isna(table.loc[1, "bmi"])


def read(tmp_path, content, **options):
    (tmp_path / "a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return bb.TableFile(tmp_path / "a.txt", **options).read().to_dict("list")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("word", ["°C", "Männer", "Male–", "± 3", "µmol/L"])
def test_a_short_file_keeps_its_signs(tmp_path, word, encoding):
    assert read(tmp_path, f"v,n\n{word},12\n".encode(encoding)) == {"v": [word], "n": [12]}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("block", [101, 103, 105])  # the last ends inside the accent
def test_an_accent_far_down_a_file(tmp_path, monkeypatch, encoding, block):
    monkeypatch.setattr("bayesbound.reading.text._BLOCK", block)
    assert read(tmp_path, ("v,n\n" + "a,1\n" * 51 + "bé,2\n").encode(encoding))["v"][-1] == "bé"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("codes,n\na;b;c,12\nc;d;e,13\n", {"codes": ["a;b;c", "c;d;e"], "n": [12, 13]}),
        ("sex,n\nf,12\nm,13\n\nSource: the census; 2020\n", {"sex": ["f", "m"], "n": [12, 13]}),
        ("a, kg;b, cm\n0,5;1,5\n0,25;2,5\n", {"a, kg": [0.5, 0.25], "b, cm": [1.5, 2.5]}),
        ("sex;smoker\nf;yes, daily\nm;no\n", {"sex": ["f", "m"], "smoker": ["yes, daily", "no"]}),
        ("my loss\n0.5\n0.25\n", {"my loss": [0.5, 0.25]}),
    ],
)
def test_other_marks_in_the_cells_are_no_separator(tmp_path, content, expected):
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    "content",
    [
        '"sex" "n"\n"1" "a b" 12\n"7" "m" 13\n',
        '"sex","n"\n"1","a b",12\n"7","m",13\n',
        '"sex"\t"n"\n"Ann"\t"a b"\t12\n"Bob"\t"m"\t13\n',
        "sex\tn\n1\ta b\t12\n7\tm\t13\n",
    ],
)
def test_the_header_of_rs_write_table_is_one_short(tmp_path, content):
    table = read(tmp_path, content)
    assert (table["sex"], table["n"]) == (["a b", "m"], [12, 13])


def test_stray_commas_are_not_rs_row_names(tmp_path):
    with pytest.raises(bb.InputError, match=r"no header|more fields"):
        read(tmp_path, "id,income\n1,1,200\n2,1,300\n")


def test_a_table_one_from_rs_write_table(tmp_path):
    path = write(tmp_path, '"A" "B"\n"n" "400" "100"\n"smoker (%)" "100 (25.0)" "50 (50.0)"\n')
    table = read_table(path, Journal())
    assert table.heads == [(), ("A",), ("B",)] and table.rows[1].cells == ("smoker (%)", "100 (25.0)", "50 (50.0)")


def write(tmp_path, content):
    (tmp_path / "a.txt").write_text(content)
    return tmp_path / "a.txt"
