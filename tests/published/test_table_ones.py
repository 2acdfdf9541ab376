"""Table 1s: what a cell states, which rows belong together, and what they mean in the sample."""

import numpy as np
import openpyxl
import pytest

import bayesbound as bb
from bayesbound.published.target import published
from tests.published.support import SAMPLE, figures, in_terms, read, said

HEAD = "Characteristic\tAll (N = 400)\n"
AGE, QUARTILES = {("age", "mean"): 61.4, ("age", "sd"): 14.8}, {("age", 0.25): 52, ("age", 0.5): 61, ("age", 0.75): 72}
SEX, DIABETES = {("sex", "Male"): 0.6, ("sex", "Female"): 0.4}, {("diabetes", "mean"): 0.25}
KILLIP = {("killip", "I"): 0.5, ("killip", "II"): 0.3, ("killip", "III"): 0.2}


def matched_rows(folder, rows, sample=SAMPLE, **choices):
    return in_terms(read(folder, HEAD + rows, "table.txt", **choices), sample)


@pytest.mark.parametrize(
    ("rows", "expected", "size"),
    [
        ("Age, y\t61.4 ± 14.8", AGE, 400),
        ("Age (years)\t61·4 (14·8)\nData are mean (SD) or n (%).", AGE, 400),
        ("Age\t61,4 (SD 14,8)", AGE, 400),
        ("Age, mean (SD) [range]\t61.4 (14.8) [20-97]", AGE, 400),
        (
            "Age\t\n  Mean (SD)\t61.4 (14.8)\n  Median [Min, Max]\t61.0 [20, 97]\n  Missing\t40 (10.0%)",
            AGE | {("age", 0.5): 61},
            360,
        ),
        ("Age, median (range)\t61 (20–97)", {("age", 0.5): 61}, 400),
        ("Age, median (IQR)\t61 (20)", {("age", 0.5): 61}, 400),
        ("Age, median [Q1,Q3]\t61 [52,72]", QUARTILES, 400),
        ("Age\t61 (52; 72)\nUnknown\t100\nMedian (25th, 75th percentile)", QUARTILES, 300),
        ("Ageᵇ\t61 (52-72)\nValues are mean (range).\nᵇ Median (interquartile range).", QUARTILES, 400),
        ("Age, median (IQR) (n = 350)\t61 (52-72)", QUARTILES, 350),
        ("Men\t240 (60)", SEX, 400),
        ("Gender (female)\t40.0%", SEX, 400),
        ("Sex: male, %\t60.0", SEX, 400),
        ("Sex\t\nMale\t180 (45.0)\nFemale\t120 (30.0)\nUnknown\t100 (25.0)", SEX, 300),
        ("Sex\t\n  M\t180 (60%)\n  F\t120 (40%)\n  (Missing)\t100", SEX, 300),
        ("Diabetes mellitus, n\t100", DIABETES, 400),
        ("Diabetes\t75/300", DIABETES, 300),
        ("Diabetes\t25% (75/300)", DIABETES, 300),
        ("Diabetes\t25.0% (100)", DIABETES, 400),
        ("Diabetes, n (%)\t75 (25.0)", DIABETES, 300),
        ("Diabetes\t75 (25%)\n  Unknown\t100", DIABETES, 300),
        ("Diabetes\t\n  No\t300 (75)\n  Yes\t100 (25)", DIABETES, 400),
        ("diabetes = No (%)\t300 (75.0)", DIABETES, 400),
        ("Comorbidities\t\n  Diabetes\t100 (25)¹\n  Asthma\t300 (75)", DIABETES, 400),
        ("Comorbidities\t\n  Diabetes\t100 (25)\n  Asthma\t350 (88)", DIABETES, 400),
        ("Killip class\t\n  1\t200 (50)\n  2\t120 (30)\n  3\t80 (20)", KILLIP, 400),
        ("Killip class II\t120 (30)\nKillip class III\t80 (20)", KILLIP, 400),
        ("Killip ≥II\t200 (50)", {("killip", "II or III"): 0.5, ("killip", "I"): 0.5}, 400),
        ("Killip class I or II\t320 (80)", {("killip", "I or II"): 0.8, ("killip", "III"): 0.2}, 400),
        ("Killip III\t80 (20)", {("killip", "III"): 0.2, ("killip", "not III"): 0.8}, 400),
        ("Age ≥65 y\t100 (25)", {("age", "≥65 y"): 0.25, ("age", "not ≥65 y"): 0.75}, 400),
        ("Age group\t\n  <65\t300 (75)\n  65+\t100 (25)", {("age", "<65"): 0.75, ("age", "65+"): 0.25}, 400),
        ("Sex\t\nMale\t240 (60)\nDiabetes\t100 (25)", SEX | DIABETES, 400),
    ],
)
def test_rows(tmp_path, rows, expected, size):
    found = matched_rows(tmp_path, rows)
    assert figures(found.margins) == pytest.approx(expected)
    assert [margin.size for margin in found.margins.values()] == pytest.approx([size] * len(found.margins), rel=0.01)


@pytest.mark.parametrize("row", ["Age, mean (SE)\t61.40 (0.74)", "Age, mean (95% CI)\t61.40 (59.95 to 62.85)"])
def test_a_standard_error_is_not_an_sd(tmp_path, row):
    margin = matched_rows(tmp_path, row).margins["age"]
    assert (margin.mean, margin.sd) == (61.4, None) and margin.standard_error == pytest.approx(0.74, abs=0.001)


@pytest.mark.parametrize(
    "row",
    [
        "Creatinine clearance, mean (SD)\t88.1 (20.2)",
        "Age at diagnosis, mean (SD)\t55.1 (12.2)",
        "Diabetes, type 1\t20 (5)",
        "Creatinine, geometric mean (95% CI)\t88 (80-96)",
        "Age\t60 (15)",
        "Killip\t100 (25)",
        "Family history\t\n  Diabetes\t100 (25)",
        "Sex\t160/240",
    ],
)
def test_what_is_not_surely_a_column_is_listed_and_left_out(tmp_path, row):
    found = matched_rows(tmp_path, f"Died\t40 (10)\n{row}")
    assert list(found.margins) == ["died"] and row.split()[0].strip(",") in " ".join(found.journal.warnings)


def test_a_unit_of_percent_is_not_a_share(tmp_path):
    rows = "LVEF, %\t55 (10)\nHbA1c (%)\t6.5 (1.2)\nValues are mean (SD) or n (%)."
    sample = SAMPLE.assign(lvef=SAMPLE["age"], hba1c=SAMPLE["age"] / 10)
    expected = {("lvef", "mean"): 55, ("lvef", "sd"): 10, ("hba1c", "mean"): 6.5, ("hba1c", "sd"): 1.2}
    assert figures(matched_rows(tmp_path, rows, sample).margins) == expected


def test_an_unnamed_statistic_is_asked_about_and_the_advice_works(tmp_path):
    with pytest.raises(bb.InputError, match=r"'median \(IQR\)', 'median \(range\)'"):
        matched_rows(tmp_path, "Age\t61 (52-72)")
    assert figures(matched_rows(tmp_path, "Age\t61 (52-72)", rename={"Age": "Age, median (IQR)"}).margins) == QUARTILES
    with pytest.raises(bb.InputError, match="could be"):
        matched_rows(tmp_path, "Age\t61.4 (14.8)\nValues are mean or median, as appropriate.")
    assert figures(matched_rows(tmp_path, "Age\t61.4 (14.8)\nMen\t240 (60)", rename={"Age": None}).margins) == SEX


def test_words_are_never_taken_for_codes(tmp_path):
    rows, sample = "Sex\t\n  Male\t240 (60)\n  Female\t160 (40)", SAMPLE.replace({"Male": 2, "Female": 1})
    with pytest.raises(bb.InputError, match="labels="):
        matched_rows(tmp_path, rows, sample)
    found = matched_rows(tmp_path, rows, sample, labels={"sex": {"Male": 2, "Female": 1}})
    assert figures(found.margins) == {("sex", "2"): 0.6, ("sex", "1"): 0.4}
    female = SAMPLE.assign(female=SAMPLE["sex"] == "Female").drop(columns="sex")
    assert figures(matched_rows(tmp_path, "Male sex\t240 (60)", female).margins) == pytest.approx(
        {("female", "mean"): 0.4}
    )


def test_people_whom_the_sample_lacks_are_kept(tmp_path):
    found = matched_rows(tmp_path, "Male sex\t240 (60)", SAMPLE[SAMPLE["sex"] == "Male"])
    assert found.margins["sex"].shares == pytest.approx((0.6, 0.4))
    found = matched_rows(tmp_path, "Killip\t\n I\t200 (50)\n II\t120 (30)\n III\t60 (15)\n IV\t20 (5)")
    assert figures(found.margins)["killip", "IV"] == 0.05


def test_rounding_counts_in_the_precision(tmp_path):
    text = (
        "Characteristic\tN = 1,000,000\nDiabetes\t25%\nAge, mean (SD)\t61 (15)\nCreatinine, median (IQR)\t91 (74-110)\n"
    )
    target = read(tmp_path, text)
    assert published(target).margins["Diabetes"].rounding == 0.005
    sizes = {name: margin.size for name, margin in in_terms(target).margins.items()}
    assert 0.25 * 0.75 / sizes["diabetes"] == pytest.approx(0.25 * 0.75 / 1e6 + 0.005**2 / 3)
    assert 15**2 / sizes["age"] == pytest.approx(15**2 / 1e6 + 0.5**2 / 3)
    assert sizes["creatinine"] == 1e6
    assert in_terms(target, SAMPLE.assign(creatinine=SAMPLE["creatinine"] + 0.3)).margins["creatinine"].size < 2e4


ARMS = "\tDrug (n=100)\tPlacebo (n=300)\nAge, mean (SD)\t50.0 (10.0)\t60.0 (10.0)\nDiabetes\t40 (40)\t60 (20)\nCreatinine, median (IQR)\t91 (74-110)\t90 (70-100)\n"


def test_arms_are_chosen_or_added_up(tmp_path):
    with pytest.raises(bb.InputError, match=r"column='Drug'.*column=\['Drug', 'Placebo'\].*given="):
        read(tmp_path, ARMS)
    assert in_terms(read(tmp_path, ARMS, column="Placebo")).margins["diabetes"].mean == 0.2
    ages = np.concatenate(
        [mean + 10 * np.sqrt(1 - 1 / n) * np.tile([-1, 1], n // 2) for mean, n in ((50, 100), (60, 300))]
    )
    for choices in ({"column": ["Drug", "Placebo"]}, {"given": "arm"}):
        found = in_terms(read(tmp_path, ARMS, **choices))
        assert figures(found.margins) == pytest.approx(
            {("age", "mean"): 57.5, ("age", "sd"): ages.std(ddof=1)} | DIABETES
        )
        assert "median of 'creatinine' cannot be added" in said(found).lower()
    with pytest.raises(bb.InputError, match="also has 'Placebo'"):
        read(tmp_path, ARMS, given={"died": {"Drug": 1}})


def test_percentages_of_the_row_are_not_shares_of_the_column(tmp_path):
    text = "\tAlive (n=300)\tDead (n=100)\nDiabetes, n (%)\t60 (60.0)\t40 (40.0)\nMale, n (%)\t180 (75.0)\t60 (25.0)\n"
    found = in_terms(read(tmp_path, text, given={"died": {"Alive": 0, "Dead": 1}}))
    assert figures(found.given["died", "0"]) == pytest.approx({("diabetes", "mean"): 0.2} | SEX)
    assert figures(found.given["died", "1"]) == pytest.approx({("diabetes", "mean"): 0.4} | SEX)


def test_weighted_percentages_win_over_their_counts(tmp_path):
    for heading, is_doubtful in (("Sex, n (weighted %)", False), ("Sex, n (%)", True)):
        found = matched_rows(tmp_path, f"{heading}\t\n  Male\t200 (60.0)\n  Female\t200 (40.0)")
        assert figures(found.margins) == pytest.approx(SEX) and ("percentage was used" in said(found)) == is_doubtful


TWO_LABELS = [
    ["", "", "Grouped by died", "", "", "", ""],
    ["", "", "Missing", "Overall", "0", "1", "P-Value"],
    ["n", "", "", "400", "300", "100", ""],
    ["age, mean (SD)", "", "40", "61.4 (14.8)", "60.0 (14.0)", "65.6 (15.0)", "<0.001"],
    ["sex, n (%)", "Female", "", "160 (40.0)", "120 (40.0)", "40 (40.0)", "1.000"],
    ["", "Male", "", "240 (60.0)", "180 (60.0)", "60 (60.0)", ""],
]


def test_variables_and_levels_in_two_columns(tmp_path):
    book = openpyxl.Workbook()
    for row in TWO_LABELS:
        book.active.append(row)
    book.active.merge_cells("C1:G1")
    book.active.merge_cells("A5:A6")
    book.save(tmp_path / "table.xlsx")
    (tmp_path / "table.tsv").write_text("\n".join(map("\t".join, TWO_LABELS)))
    for name in ("table.xlsx", "table.tsv"):
        found = in_terms(bb.Target.read(tmp_path / name))
        assert figures(found.margins) == AGE | SEX and found.margins["age"].size == pytest.approx(360, rel=0.01)
        assert in_terms(bb.Target.read(tmp_path / name, given="died")).given["died", "1"]["age"].mean == 65.6


@pytest.mark.parametrize(
    "text",
    [
        "Variable,n,%,Mean,SD\nTotal,400,,,\nAge,,,61.4,14.8\nSex,,,,\n  Male,240,60.0,,\n  Female,160,40.0,,\n",
        "Age, mean (SD)\t61.4 (14.8)\nMale\t240 (60.0)\n",
        "Table 1 (N = 400)\nCharacteristic\tMean (SD) or No. (%)\nAge\t61.4 (14.8)\nMale\t240 (60.0)\n",
        """<h2>Table 1</h2><table><thead><tr><th rowspan=2>Characteristic<th colspan=2>Cohort
        <tr><th><b>Overall</b><br>N = 400<sup>1</sup><th>p-value<sup>2</sup></thead>
        <tfoot><tr><td colspan=3><sup>1</sup> Mean (SD); n (%)</tfoot>
        <tr><td>Age<td>61.4 (14.8)<td>0.2<tr><td colspan=3>Sex
        <tr><td style="padding-left: 2em">Male<td>240<sup>3</sup> (60%)<td><tr><td style="padding-left: 2em">Female<td>160 (40%)<td></table>""",
        "| **Characteristic** | **N = 400**^1^ |\n|:--|:-:|\n| Age | 61.4 (14.8) |\n| Sex | |\n| Male | 240 (60%) |\n| Female | 160 (40%) |\n\n^1^ Mean (SD); n (%)\n",
    ],
)
def test_more_layouts(tmp_path, text):
    found = in_terms(read(tmp_path, text, "table.txt"))
    assert figures(found.margins) == pytest.approx(AGE | SEX)
    assert found.margins["age"].size == pytest.approx(400, rel=0.01)


def test_a_page_with_several_tables_needs_a_choice(tmp_path):
    table = "<table><tr><th></th><th>N = 400</th></tr><tr><td>Diabetes</td><td>{}</td></tr></table>"
    with pytest.raises(bb.InputError, match="holds 2 tables"):
        read(tmp_path, table.format("40 (10)") + table.format("100 (25)"), "page.html")
    assert figures(in_terms(bb.Target.read(bb.TableFile(tmp_path / "page.html", sheet="2"))).margins) == DIABETES
