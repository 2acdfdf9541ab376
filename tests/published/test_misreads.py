"""Typed targets that could be misread without a word, each with its right value."""

import openpyxl
import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.base.options import spelled_as
from bayesbound.command.arguments import build_parser
from bayesbound.command.inputs import read_target
from bayesbound.published.target import published
from tests.published.support import SAMPLE, TABLES, figures, in_terms, parse_margin, people, said
from tests.support import assert_same_draws, run

PEOPLE = {("20-49", "Female"): 1210, ("20-49", "Male"): 1130, ("50+", "Female"): 945, ("50+", "Male"): 717}
LONG = pd.Series(PEOPLE).rename_axis(["age", "sex"]).reset_index(name="people")


def workbook(path, rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    book.save(path)
    return path


@pytest.mark.parametrize("column", ["percent", "share", "value"])
@pytest.mark.parametrize(("stored", "number_format"), [(0.45, "0%"), (0.45, "0.0%"), (45, '0"%"')])
def test_a_cell_that_shows_a_percentage(tmp_path, column, stored, number_format):
    path = workbook(tmp_path / "a.xlsx", [["variable", column], ["diabetes", stored]], formats={"B2": number_format})
    assert published(bb.Target(margins=path)).margins["diabetes"].mean == pytest.approx(0.45)


def test_a_plain_cell_under_percent_is_in_percent(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["variable", "percent"], ["diabetes", 0.45]])
    assert published(bb.Target(margins=path)).margins["diabetes"].mean == pytest.approx(0.0045)


def test_merged_headings_and_labels_are_read_as_displayed(tmp_path):
    rows = [["Census"], ["age", "Sex", None], [None, "Female", "Male"], ["20-49", 1210, 1130], ["50+", 945, 717]]
    wide = workbook(tmp_path / "a.xlsx", rows, ["A1:C1", "A2:A3", "B2:C2"])
    long = workbook(tmp_path / "b.xlsx", [list(LONG), *LONG.to_numpy().tolist()], ["A2:A3", "A4:A5"])
    for target in (
        bb.Target.from_crosstab(wide, columns="sex"),
        bb.Target(long, count="people"),
        *map(bb.Target.read, (wide, long)),
    ):
        assert people(published(target)) == pytest.approx(PEOPLE)


def test_a_blank_heading_does_not_make_a_row_the_header(tmp_path):
    LONG.assign(note="x").set_axis(["age", "sex", "people", ""], axis=1).iloc[:, [0, 3, 1, 2]].to_csv(
        tmp_path / "a.csv", index=False
    )
    found = published(bb.Target(tmp_path / "a.csv", count="people"))
    assert people(found) == pytest.approx(PEOPLE) and "column 2 has no name" in said(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,Female,Male\n20-49,1210,\n50+,945,717\n", r"a blank for '20-49' under 'Male' \(line 2\)"),
        ("age,Female,Male\n20-49,1210,1130\n50+,,\n", r"a blank for '50\+' under 'Female'"),
        ("age,Female,Male\n20-49,1210,..\n50+,945,717\n", r"'\.\.' for '20-49'"),
        ("age,,Male\n20-49,1210,1130\n50+,945,717\n", "blank or repeated heading"),
        ("age,Male,Male\n20-49,1210,1130\n50+,945,717\n", "blank or repeated heading"),
    ],
)
def test_a_crosstabs_faulty_cell_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(bb.InputError, match=message):
        bb.Target.from_crosstab(tmp_path / "a.csv", columns="sex")


def test_a_crosstabs_footer_is_skipped(tmp_path):
    (tmp_path / "a.csv").write_text("age,Female,Male\n20-49,1210,1130\n50+,945,717\nFigures may not add up.\n")
    for table in (tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv")):
        assert people(published(bb.Target.from_crosstab(table, columns="sex"))) == pytest.approx(PEOPLE)


def from_flags(folder, table, *flags):
    table.to_csv(folder / "joint.csv", index=False)
    arguments = build_parser().parse_args(["audit", "sample.csv", "--joint", str(folder / "joint.csv"), *flags])
    with spelled_as(arguments.flags):
        return in_terms(read_target(bb.TableFile(TABLES / "sample.csv"), arguments))


def test_named_strata_do_not_hide_the_counts(tmp_path):
    spare = LONG.assign(county="Eastshire", code=[11, 12, 13, 14], percent=LONG["people"] / 40.02)
    assert people(from_flags(tmp_path, spare, "--strata", "age", "sex")) == pytest.approx(PEOPLE)
    for table in (spare.assign(pop2010=5), LONG.rename(columns={"people": "y2024"})):
        with pytest.raises(bb.InputError, match="Say which with --joint-count"):
            from_flags(tmp_path, table, "--strata", "age", "sex")
    persons = LONG.loc[[0, 0, 1, 2, 3]].assign(number_of_pets=1, bmi=25).drop(columns="people")
    assert from_flags(tmp_path, persons, "--strata", "age", "sex", "--joint-count", "none").joint.size == 5


@pytest.mark.parametrize(
    ("name", "levels"), [("year", (2022, 2023)), ("county", ("East", "West")), ("v1", (2022, 2023))]
)
def test_stacked_years_or_places_are_not_added(tmp_path, name, levels):
    table = pd.concat([LONG.assign(**{name: levels[0], "people": 500}), LONG.assign(**{name: levels[1]})])
    for strata in (["age", "sex"], None):
        with pytest.raises(bb.InputError, match=f"'{levels[0]}', '{levels[1]}'.*where="):
            in_terms(bb.Target(table, count="people", strata=strata))
    with pytest.raises(bb.InputError, match=f"--where {name}={levels[0]}"):
        from_flags(tmp_path, table, "--strata", "age", "sex")
    found = from_flags(tmp_path, table, "--strata", "age", "sex", "--where", f"{name}={levels[1]}")
    assert people(found) == pytest.approx(PEOPLE)


def test_the_totals_of_an_unused_column_are_not_counted_twice():
    parts = [
        LONG.assign(race="a", people=100),
        LONG.assign(race="b", people=LONG["people"] - 100),
        LONG.assign(race="Total"),
    ]
    assert people(published(bb.Target(pd.concat(parts), count="people", strata=["age", "sex"]))) == pytest.approx(
        PEOPLE
    )


@pytest.mark.parametrize(
    "margin",
    [
        pd.DataFrame({"variable": ["diabetes"], "count": [210], "n": [1000]}),
        pd.DataFrame({"variable": ["diabetes"], "level": ["yes"], "count": [210], "n": [1000]}),
        pd.DataFrame({"variable": ["diabetes"], "level": ["no"], "percent": [79], "n": [1000]}),
        {"diabetes": {"count": 210, "n": 1000}},
        {"diabetes": {"counts": {"yes": 210}, "n": 1000}},
    ],
)
def test_a_count_beside_n(margin):
    found = published(bb.Target(margins=margin)).margins["diabetes"]
    assert (found.mean, found.size) == pytest.approx((0.21, 1000))


def test_a_count_of_one_level_among_many():
    table = pd.DataFrame({"variable": ["killip"], "level": ["III"], "count": [210], "n": [1000]})
    found = published(bb.Target(margins=table)).margins["killip"]
    assert (found.members, found.shares, found.size) == ((("III",), ()), (0.21, 0.79), 1000)
    with pytest.raises(bb.InputError, match="no n"):
        bb.Target(margins=table[["variable", "count"]])


def test_bands_labelled_by_their_first_year():
    table = pd.DataFrame({"age": [20, 40, 60, 80], "n": [401, 302, 203, 104]})
    expected = {"20-39": 401, "40-59": 302, "60-79": 203, "80+": 104}
    for target in (bb.Target(table, count="n"), bb.Target.read(table)):
        found = in_terms(target)
        assert people(found) == pytest.approx({(band,): n for band, n in expected.items()})
        assert "starts of the bands" in found.journal.warnings[0]
    assert in_terms(bb.Target(margins={"age": table.set_index("age")["n"]})).margins["age"].levels == tuple(expected)
    assert in_terms(bb.Target(table, count="n"), table).joint.levels == (("20", "40", "60", "80"),)
    with pytest.raises(bb.InputError, match="write those out"):
        in_terms(bb.Target(table.assign(age=[22, 42, 62, 82]), count="n"))


def test_counts_in_thousands(tmp_path):
    table = LONG.assign(people=LONG["people"] / 1000)
    (tmp_path / "long.csv").write_text("Residents (in thousands)\n" + table.to_csv(index=False))
    (tmp_path / "wide.csv").write_text("Residents, '000s\n\nage,Female,Male\n20-49,1.210,1.130\n50+,0.945,0.717\n")
    (tmp_path / "noted.csv").write_text(table.to_csv(index=False) + "Note: figures are in thousands\n")
    for target in (
        bb.Target(tmp_path / "long.csv", count="people"),
        bb.Target(tmp_path / "noted.csv", count="people"),
        bb.Target(table.rename(columns={"people": "people (thousands)"}), count="people (thousands)"),
        bb.Target(table.assign(unit="thousands"), count="people"),
        bb.Target.from_crosstab(tmp_path / "wide.csv", columns="sex"),
    ):
        assert people(published(target)) == pytest.approx(PEOPLE)
    for title in ("Rounded to the nearest thousand", "Thousand Oaks", "Residents of Eastshire, Thousand Islands"):
        (tmp_path / "long.csv").write_text(f'"{title}"\n' + LONG.to_csv(index=False))
        assert people(published(bb.Target(tmp_path / "long.csv", count="people"))) == pytest.approx(PEOPLE)


@pytest.mark.parametrize(("age", "sex"), [(999, 0), (None, None), ("Total", 9), ("", "T")])
@pytest.mark.parametrize("missing", ["error", "level", "drop"])
def test_coded_and_blank_totals(age, sex, missing):
    by_age, by_sex = (LONG.groupby(name, as_index=False)["people"].sum() for name in ("age", "sex"))
    grand = pd.DataFrame({"age": [age], "sex": [sex], "people": [4002]})
    for totals in ([by_age.assign(sex=sex), by_sex.assign(age=age), grand], [by_age.assign(sex=sex)], [grand]):
        target = bb.Target(pd.concat([LONG, *totals]).astype(object), count="people", missing=missing)
        assert people(published(target)) == pytest.approx(PEOPLE)


def test_the_sample_decides_whether_a_round_zero_is_a_total():
    table = pd.DataFrame({"class": [0, 1, 2], "n": [500, 300, 200]})
    for target, shares in (
        (bb.Target(table, count="n"), lambda known: known.joint.shares),
        (bb.Target(margins={"class": {0: 500, 1: 300, 2: 200}}), lambda known: known.margins["class"].shares),
    ):
        assert list(shares(in_terms(target, table))) == pytest.approx([0.5, 0.3, 0.2])
        assert list(shares(in_terms(target, table[1:]))) == pytest.approx([0.6, 0.4])


def test_a_total_that_does_not_add_up_is_not_an_unsupported_level():
    table = pd.DataFrame({"killip": ["I", "II", "III", "All classes"], "n": [501, 302, 103, 1000]})
    with pytest.raises(bb.InputError, match="looks like a total"):
        in_terms(bb.Target(table, count="n"))


def test_a_level_that_no_target_row_has_is_a_share_of_zero():
    rows = SAMPLE[SAMPLE["killip"] != "III"]
    listed = {**rows["killip"].value_counts(), "III": 0}
    expected = audited(bb.Target(margins={"killip": {"counts": listed}}))
    assert_same_draws(audited(bb.Target.from_rows(rows, margins=["killip"])), expected)
    expected = audited(bb.Target(pd.Series(listed).rename_axis("killip").reset_index(name="n"), count="n"))
    assert_same_draws(audited(bb.Target.from_rows(rows, ["killip"])), expected)


def audited(target):
    return run(SAMPLE.head(600), target, outcome="died", prediction="risk")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "a.tsv",
            "variable\tlevel\tcount\nsex\tM\t1,200\nsex\tF\t800\n",
            {("sex", "Male"): 0.6, ("sex", "Female"): 0.4},
        ),
        ("a.csv", "variable,share\nDiabetes mellitus,0.2\nasthma,0.1\n", {("diabetes", "mean"): 0.2}),
        ("a.json", '{"Gender": {"men": 60, "women": 40}}', {("sex", "Male"): 0.6, ("sex", "Female"): 0.4}),
        ("a.txt", "Characteristic\tN = 400\nDiabetes, n (%)\t100 (25)\n", {("diabetes", "mean"): 0.25}),
    ],
)
def test_a_file_means_the_same_whichever_way_it_is_given(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    first, second = in_terms(bb.Target.read(tmp_path / name)), in_terms(bb.Target(margins=tmp_path / name))
    assert figures(first.margins) == pytest.approx(expected)
    assert (first.margins, first.journal) == (second.margins, second.journal)


def test_typed_labels_are_matched_as_printed_ones_are():
    target = bb.Target(LONG.replace({"Male": "M", "Female": "F"}).rename(columns={"sex": "Gender"}), count="people")
    assert people(in_terms(target)) == pytest.approx(PEOPLE)
    found = in_terms(bb.Target(margins={"age": 60.0, "age group": {"<65": 0.7, "65+": 0.3}}))
    assert list(found.margins) == ["age", "age group"]


@pytest.mark.parametrize(
    ("title", "heading", "errors_in_margin"),
    [
        ("", "sex,Estimate,Margin of error", 1.96),
        ("Covers 90% of households", "sex,Estimate,Margin of error", 1.96),
        ("Margins of error are at the 90% level", "sex,Estimate,Margin of error", 1.645),
        ("", "Label (Grouping),Ohio!!Estimate,Ohio!!Margin of Error", 1.645),
        ("American Community Survey: 95% of households", "sex,Estimate,Margin of error", 1.645),
    ],
)
def test_the_level_of_a_margin_of_error(tmp_path, title, heading, errors_in_margin):
    (tmp_path / "a.csv").write_text(f"{title}\n\n{heading}\nFemale,50000,±4900\nMale,50000,±4900\n")
    size = published(bb.Target.read(tmp_path / "a.csv")).joint.size
    assert size == pytest.approx(0.25 / (0.049 / errors_in_margin) ** 2, rel=1e-3)
    if heading.startswith("sex"):
        (tmp_path / "b.csv").write_text(f"{title}\n\nvariable,share,moe\nsmoker,0.5,0.049\n")
        error = published(bb.Target(margins=tmp_path / "b.csv")).margins["smoker"].standard_error
        assert error == pytest.approx(0.049 / errors_in_margin, rel=1e-3)


def test_an_exact_name_wins():
    target = bb.Target(pd.DataFrame({"Ins": [0, 1], "n": [400, 600]}), count="n", margins={"ins": 0.1})
    assert in_terms(target, pd.DataFrame({"Ins": [0, 1], "ins": [1, 0]})).margins["ins"].mean == 0.1
    with pytest.raises(bb.InputError, match="contradicts"):
        in_terms(target, pd.DataFrame({"Ins": [0, 1]}))
    table = pd.DataFrame({"variable": ["Ins", "ins"], "share": [0.6, 0.1]})
    assert figures(published(bb.Target(margins=table)).margins) == {("Ins", "mean"): 0.6, ("ins", "mean"): 0.1}


@pytest.mark.parametrize(
    "stated",
    [
        {"median": 61, "q1": 52, "q3": 70},
        {"Median": 61, "IQR": [52, 70]},
        {"quantiles": {"0.25": 52, 0.5: 61, "75%": 70}},
    ],
)
def test_quantiles(stated):
    margin = parse_margin("age", stated, 400)
    assert (margin.quantiles, margin.mean, margin.size) == (((0.25, 52), (0.5, 61), (0.75, 70)), None, 400)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"median": 61, "sd": 12}, "A median is not a mean"),
        ({"median": 61, "iqr": 18}, "both quartiles"),
        ({"median": 61, "min": 18, "max": 90}, "not quartiles"),
        ({"median": 61, "q1": 70, "q3": 52}, "must rise"),
        ({"median": 61, "se": 0.4}, "as n"),
        ({"median": 61, "quartiles": [52, 70]}, "unknown key"),
        ({"mean": 61, "of": ["a"]}, "goes with a share"),
    ],
)
def test_margins_that_are_refused(stated, message):
    with pytest.raises(bb.InputError, match=message):
        parse_margin("age", stated)


def test_a_median_is_never_pointed_to_the_mean():
    with pytest.raises(bb.InputError, match=r"could be .*'mean', 'median'") as error:
        bb.Target(margins=pd.DataFrame({"variable": ["age"], "med": [61]}))
    assert "Did you mean 'mean'" not in str(error.value)


def test_margins_within_levels_and_their_table():
    given = {
        "died": {0: {"age": {"median": 59, "q1": 49, "q3": 68}}, 1: {"killip": {"share": 0.4, "of": ["II", "III"]}}}
    }
    target = bb.Target(margins={"died": 0.2}, given=given, margins_n=1000)
    known = published(target)
    assert (known.given["died", "0"]["age"].size, known.given["died", "1"]["killip"].size) == (800, 200)
    assert known.given["died", "1"]["killip"].members == (("II", "III"), ()) and target.strata == []
    again = published(bb.Target(margins=target.margins))
    assert (again.margins, again.given) == (known.margins, known.given)


def test_margins_within_levels_from_rows():
    known = published(bb.Target.from_rows(SAMPLE, ["sex"], ["creatinine"], given="died"))
    dead = SAMPLE[SAMPLE["died"] == 1]
    found = figures(known.given["died", "1"])
    assert found["creatinine", "mean"] == pytest.approx(dead["creatinine"].mean())
    assert found["sex", "Male"] == pytest.approx((dead["sex"] == "Male").mean())
    assert figures(known.margins)["died", "1"] == pytest.approx(len(dead) / len(SAMPLE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"margins": {}}, "needs a joint table"),
        ({"margins": {"a": 0.1}, "count": "n"}, "none was given"),
        ({"given": {"died": 0.2}}, "given must map"),
        ({"given": {"died": {0: {"a": 0.1}, "0": {"a": 0.2}}}}, "once"),
        ({"given": {"died": {0: {"a": 0.1}}}, "margins_n": "many"}, "margins_n must be a number"),
    ],
)
def test_targets_that_are_refused(arguments, message):
    with pytest.raises(bb.InputError, match=message):
        bb.Target(**arguments)


def test_the_minus_of_a_negative_test_is_no_indent():
    rows = {"Characteristic": ["HIV status, n (%)", "-ve", "+ve"], "All (N = 200)": ["", "150 (75.0)", "50 (25.0)"]}
    assert bb.Target.read(rows).margins.set_index("level")["share"].to_dict() == {"-ve": 0.75, "+ve": 0.25}
