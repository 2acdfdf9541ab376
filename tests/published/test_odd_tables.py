"""Published tables that invite a wrong reading, each with its right value."""

import numpy as np
import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.base.errors import Journal
from bayesbound.matching.seen import Seen
from bayesbound.matching.target import match
from bayesbound.published.target import published
from bayesbound.reading import files
from bayesbound.reading.frames import Source
from tests.published.support import figures, in_terms, people, read

RNG = np.random.default_rng(0)
SAMPLE = pd.DataFrame(
    {
        **{name: RNG.integers(2, size=600) for name in ("insured", "smoker", "diabetes", "asthma", "died", "hiv")},
        "sex": RNG.choice(["Female", "Male"], 600),
        "education": RNG.choice(["School", "College", "Degree"], 600),
        "grade": RNG.integers(1, 4, 600),
        "age": RNG.normal(60, 10, 600).round(),
        "bmi": RNG.normal(28, 5, 600).round(1),
        "weight": RNG.normal(80, 15, 600).round(1),
        "crp": RNG.lognormal(3, 1.3, 600).round(),
    }
)
HEAD = "Characteristic\tAll (N = 500)\n"
EDUCATION = {("education", "School"): 0.5, ("education", "College"): 0.3, ("education", "Degree"): 0.2}
GRADES = {("grade", "1"): 0.5, ("grade", "2"): 0.3, ("grade", "3"): 0.2}
SEX = {("sex", "Male"): 0.6, ("sex", "Female"): 0.4}
AGE = {("age", "mean"): 60, ("age", "sd"): 9}
QUARTILES = {("age", 0.25): 53, ("age", 0.5): 59, ("age", 0.75): 66}


def matched(folder, text, sample=SAMPLE, **choices):
    return in_terms(read(folder, text, "table.tsv", **choices), sample)


def share(name, value):
    return {(name, "mean"): value}


@pytest.mark.parametrize(
    ("rows", "expected", "size"),
    [
        *(
            (f"{label}\t400 (80.0)", share("insured", 0.2), 500)
            for label in [
                "Insured: No, n (%)",
                "Insured - No",
                "Insured (No)",
                "Insured, No",
                "Insured — no, no. (%)",
                "Insured [FALSE]",
                "Not insured, n (%)",
                "Non-insured",
            ]
        ),
        *(
            (f"{x}\t400 (80.0)", share("insured", 0.8), 500)
            for x in ["Insured, No. (%)", "Insured, No (%)", "Insured: Yes"]
        ),
        ("Insured: Yes (%)\t100 (20.0)\nInsured: No (%)\t400 (80.0)", share("insured", 0.2), 500),
        ("Insured\t\n  No (%)\t400 (80.0)\n  Yes (%)\t100 (20.0)", share("insured", 0.2), 500),
        ("Insured\t\n  No, n (%)\t400 (80.0)", share("insured", 0.2), 500),
        ("Asthma (Yes/No)\t75 (15.0%)", share("asthma", 0.15), 500),
        ("Asthma (yes/no)\t75/425", share("asthma", 0.15), 500),
        ("Smoker\t\n  N-Miss\t100\n  0\t300/400\n  1\t100/400", share("smoker", 0.25), 400),
        ("Smoker\t100/500 (20.0)\n  Missing\t100", share("smoker", 0.25), 400),
        ("Smoker\t\n  N\t400 (80.0)\n  Y\t100 (20.0)", share("smoker", 0.2), 500),
        ("Smoker\t\nY\t100 (20.0)\nN\t400 (80.0)", share("smoker", 0.2), 500),
        ("Smoker, No./total (%)\t90/450 (20)", share("smoker", 0.2), 450),
        ("Age, mean (SD) [No.]\t60.0 (9.0) [450]", AGE, 450),
        ("Grade: 1, %\t30.0\nGrade: 2, %\t18.0\nGrade: 3, %\t12.0\nGrade: Unknown, %\t40.0", GRADES, 300),
        ("Tumour\t\nGrade 1\t150 (30)\nGrade 2\t90 (18)\nGrade 3\t60 (12)\nGrade unknown\t200 (40)", GRADES, 300),
        ("Smoker\t100 (100.0%)\nMale\t300 (100.0%)", share("smoker", 0.2) | SEX, 500),
        ("Sex (female/male)\t200/300", SEX, 500),
        ("Smoker\t120 (25.0)\nMissing values, n (%)\t\n  Smoker\t20 (4.0)", share("smoker", 0.25), 480),
        ("Smoker\t120 (24.0)\nMissing data\t\nSmoker\t20 (4.0)", share("smoker", 0.25), 480),
        ("Smoker\t120 (25.0)\nSmoker, missing\t20 (4.0)", share("smoker", 0.25), 480),
        ("Age, mean (SD)\t60.0 (9.0)\nMissing age, n (%)\t100 (20.0)", AGE, 400),
        ("Age, mean (SD)\t60.0 (9.0)\nMissing values, n (%)\t\n  Smoker\t20 (4.0)", AGE, 500),
        ("Education\tNA\nSchool\t240 (50%)\nCollege\t144 (30%)\nDegree\t96 (20%)\nUnknown\t20", EDUCATION, 480),
        ("Smoker, n (%)\t\n  0.0\t300 (60.0)\n  1.0\t100 (20.0)\n  None\t100 (20.0)", share("smoker", 0.25), 400),
        ("Diabetes, n (%)\t120 (42.0)\nPercentages exclude missing values.", share("diabetes", 0.42), 286),
        (
            "BMI, median (5th-95th percentile)\t27.5 (20.5-36.5)\nValues are median (IQR).",
            {("bmi", 0.05): 20.5, ("bmi", 0.5): 27.5, ("bmi", 0.95): 36.5},
            500,
        ),
        ("BMI, median (MAD)\t27.5 (3.0)\nValues are median (IQR).", {("bmi", 0.5): 27.5}, 500),
        ("Diabetes, n (weighted %)\t150 (20.0)", share("diabetes", 0.2), 500),
        ("Diabetes\t80 (20.0)\nCounts are unweighted, and percentages are weighted.", share("diabetes", 0.2), 500),
        ("factor(grade)\t\n1\t250 (50.0%)\n2\t150 (30.0%)\n3\t100 (20.0%)", GRADES, 500),
        ("age..mean..SD..\t60.0 (9.0)\nsex...Male....\t300 (60.0)", AGE | SEX, 500),
        ("Age, mean ± SD; median [IQR]\t60.0 ± 9.0; 59.0 [53.0–66.0]", AGE | QUARTILES, 500),
        (
            "Age\t\n  N\t400\n  Mean\t60.0\n  SD\t9.0\n  Median\t59\n  Q1, Q3\t53, 66\n  Range\t20 - 91",
            AGE | QUARTILES,
            400,
        ),
        ("Source of income\t\n  Work\t300 (60)\n  Other\t200 (40)\nDiabetes\t100 (20)", share("diabetes", 0.2), 500),
    ],
)
def test_rows(tmp_path, rows, expected, size):
    found = matched(tmp_path, HEAD + rows)
    assert figures(found.margins) == pytest.approx(expected)
    assert [margin.size for margin in found.margins.values()] == pytest.approx([size] * len(found.margins), rel=0.01)
    assert not [warning for warning in found.journal.warnings if "Source of income" not in warning]


@pytest.mark.parametrize(
    "rows",
    [
        "No history of\t\n  Diabetes\t400 (80.0)",
        "Incomplete records\t\n  Diabetes\t400 (80.0)",
        "Non-smokers\t\n  Age, mean (SD)\t60.0 (9.0)",
        "HIV (-)\t400 (80.0)",
        "HIV-, n (%)\t400 (80.0)",
        "Stroke\t100 (20.0)\n  Diabetes\t40 (40.0)",
        "Diabetes, n (%)\t120 (24.0",
    ],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_a_row_that_is_not_the_samples_column_is_listed(tmp_path, rows, is_first):
    other = "Male sex\t300 (60.0)"
    target = read(tmp_path, HEAD + "\n".join([rows, other] if is_first else [other, rows]), "table.tsv")
    found = in_terms(target, SAMPLE)
    assert figures(found.margins) == pytest.approx(SEX)
    assert rows.split("\n")[-1].split()[0].strip(",") in str(target) + " ".join(found.journal.warnings)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("120 (42.0)", "43% of the 500 are taken as missing"), ("120 (12.0)", "120 of 500 is not 12%")],
)
def test_a_count_that_disagrees_with_its_percentage_is_warned_of(tmp_path, cell, message):
    assert message in matched(tmp_path, f"{HEAD}Diabetes, n (%)\t{cell}").journal.warnings[0]


def test_groups_that_do_not_add_up_are_warned_of(tmp_path):
    text = "\tOverall (n=500)\tA (n=200)\tB (n=300)\nDiabetes\t{} ({})\t40 (20.0)\t60 (20.0)\n"
    assert not matched(tmp_path, text.format(100, 20.0)).journal.warnings
    assert (
        "give 100, but the column of everyone has 160" in matched(tmp_path, text.format(160, 32.0)).journal.warnings[0]
    )


def test_the_row_shows_whether_a_cell_is_a_count(tmp_path):
    text = (
        "\tOverall (n=400)\tA (n=100)\tB (n=300)\nAge\t60 (15)\t57 (14)\t61 (15)\nDiabetes\t60 (20)\t20 (25)\t40 (18)\n"
    )
    found = matched(tmp_path, text + "Values are mean (SD) or n (%).")
    assert figures(found.margins) == {("age", "mean"): 60, ("age", "sd"): 15, ("diabetes", "mean"): 0.2}


def test_the_row_shows_whether_a_spread_is_an_sd(tmp_path):
    parts = [SAMPLE["age"], SAMPLE["age"][:200], SAMPLE["age"][200:]]
    head = "\tTotal (n=600)\tA (n=200)\tB (n=400)\nAge\t"
    found = matched(tmp_path, head + "\t".join(f"{part.mean():.4f} ({part.std():.4f})" for part in parts))
    assert found.margins["age"].sd == pytest.approx(SAMPLE["age"].std(), abs=0.001)
    with pytest.raises(bb.InputError, match="could be"):
        matched(tmp_path, head + "\t".join(f"{part.mean():.4f} ({part.sem():.4f})" for part in parts))


def test_arms_are_added_up_though_their_percentages_miss_100(tmp_path):
    text = "\tA (n=900)\tB (n=100)\nGrade, %\t\t\n  1\t21.0\t50.0\n  2\t40.0\t30.0\n  3\t40.0\t20.0\n"
    target = read(tmp_path, text, "table.tsv", column=["A", "B"])
    pooled = 0.9 * np.array([21, 40, 40]) + 0.1 * np.array([50, 30, 20])
    assert in_terms(target, SAMPLE).margins["grade"].shares == pytest.approx(pooled / pooled.sum())
    assert target.margins["share"].tolist() == pytest.approx(pooled / pooled.sum()) and "add up to 101" in str(target)


def test_a_suppressed_count_is_an_interval(tmp_path):
    target = read(tmp_path, HEAD + "Asthma, n (%)\t<5\nGrade\t\n 1\t300 (60.0)\n 2\t197 (39.4)\n 3\t<5\n", "table.tsv")
    margins = published(target).margins
    assert (margins["Asthma"].mean, margins["Asthma"].rounding) == pytest.approx((2 / 500, 2 / 500))
    assert in_terms(target, SAMPLE).margins["grade"].shares == pytest.approx((0.6, 0.394, 0.005), abs=0.0015)


@pytest.mark.parametrize(
    ("rows", "name", "mean", "error"),
    [
        ("Age, mean (90% CI)\t60.00 (58.36, 61.64)", "age", 60, 1.64 / 1.645),
        ("Age\t\n  Mean (CI)\t60.00 (58.04, 61.96)", "age", 60, 1.0),
        ("Diabetes, % (95% CI)\t20.0% (16.0, 24.0)", "diabetes", 0.2, 0.04 / 1.96),
        ("Diabetes\t20.0% (16.0, 24.0)", "diabetes", 0.2, 0.04 / 1.96),
        ("Diabetes, % (90% CI)\t20.0 (16.0-24.0)", "diabetes", 0.2, 0.04 / 1.645),
        ("Diabetes, % (SE)\t20.0 (3.0)", "diabetes", 0.2, 0.03),
        ("Diabetes\t\n  No\t80.0 (3.0)\n  Yes\t20.0 (3.0)\nValues are % (SE).", "diabetes", 0.2, 0.03),
    ],
)
def test_the_precision_that_was_printed(tmp_path, rows, name, mean, error):
    margin = matched(tmp_path, HEAD + rows).margins[name]
    assert (margin.mean, margin.standard_error) == pytest.approx((mean, error), rel=0.002)


def test_levels_with_standard_errors_have_an_effective_size(tmp_path):
    text = "Characteristic\t% (SE)\nGrade\t\n1\t50.0 (5.0)\n2\t30.0 (4.0)\n3\t20.0 (3.0)\n"
    margin = matched(tmp_path, text).margins["grade"]
    assert margin.shares == pytest.approx((0.5, 0.3, 0.2)) and margin.size == pytest.approx(100, rel=0.01)


def test_a_variable_may_be_named_as_a_unit_is(tmp_path):
    rows = "Age, mean (SD)\t60.0 (9.0)\nDays, mean (SD)\t5.0 (2.0)\nYear, n (%)\t\n 2020\t300 (60)\n 2021\t200 (40)"
    assert read(tmp_path, HEAD + rows, "a.tsv").margins["variable"].tolist() == ["Age", "Days", "Year", "Year"]


@pytest.mark.parametrize(
    ("heading", "levels"),
    [
        ("Income quartile", ["Q1 (lowest)", "Q2", "Q3"]),
        ("Risk", ["Low", "Average", "High"]),
        ("Hip", ["A", "B", "Total"]),
    ],
)
def test_levels_may_be_named_as_statistics_are(tmp_path, heading, levels):
    rows = "".join(f"\n  {level}\t{n} ({n / 5:.1f})" for level, n in zip(levels, (250, 150, 100), strict=True))
    margin = published(read(tmp_path, f"{HEAD}{heading}\t{rows}", "a.tsv")).margins[heading]
    assert (margin.levels, margin.shares) == (tuple(levels), (0.5, 0.3, 0.2))


def test_a_table_of_missing_values_gives_no_margin(tmp_path):
    with pytest.raises(bb.InputError, match="no row of it could be read"):
        read(tmp_path, "Missing data,n (%) (N=500)\nDiabetes,100 (20.0)\n")


def test_statistics_names_lone_numbers_and_pairs_apart(tmp_path):
    found = matched(tmp_path, HEAD + "Age\t60.0 (9.0)\nMale\t60.0", statistics="mean (SD); %")
    assert figures(found.margins) == pytest.approx(AGE | SEX)


@pytest.mark.parametrize(
    "rows",
    [
        " no\t240 (60)\n yes\t100 (25)\n unknown\t60 (15)\n N-Miss\t100",
        " no\t240/400\n yes\t100/400\n unknown\t60/400\n N-Miss\t100",
        " no\t240\n yes\t100\n unknown\t60\n N-Miss\t100",
    ],
)
def test_unknown_is_a_level_if_the_sample_has_it(tmp_path, rows):
    text, sample = f"{HEAD}Airbag\t\n{rows}", pd.DataFrame({"airbag": ["no", "yes", "unknown"]})
    found = matched(tmp_path, text, sample)
    assert found.margins["airbag"].shares == pytest.approx((0.6, 0.25, 0.15)) and not found.journal.warnings
    margin = matched(tmp_path, text, sample[:2]).margins["airbag"]
    assert (margin.mean, margin.size) == pytest.approx((100 / 340, 340))


def test_a_level_that_is_a_column_is_a_share_of_the_known(tmp_path):
    found = matched(tmp_path, HEAD + "Tobacco\t\n Smoker\t100 (20)\n Never\t300 (60)\n Unknown\t100 (20)")
    assert (found.margins["smoker"].mean, found.margins["smoker"].size) == pytest.approx((0.25, 400))


def test_a_lone_level_with_no_count_of_missing_values_is_warned_of(tmp_path):
    text = "\t\tMissing\tOverall\nn\t\t\t500\nage, mean (SD)\t\t0\t60.0 (9.0)\nsex, n (%)\tMale\t{}\t300 (60.0)\n"
    assert "no count of its missing values" in matched(tmp_path, text.format("")).journal.warnings[0]
    assert not matched(tmp_path, text.format(0)).journal.warnings


@pytest.mark.parametrize(
    ("heading", "cell", "is_warned_of"),
    [("", "300 (60.0)", True), ("", "300 (62.5)", False), ("Level", "300 (60.0)", False)],
)
def test_a_lone_level_of_everyone_in_tableones_layout(tmp_path, heading, cell, is_warned_of):
    text = f"\t{heading}\tOverall\nn\t\t500\nasthma, n (%)\tYes\t{cell}\nage, mean (SD)\t\t60.0 (9.0)\n"
    warnings = " ".join(published(read(tmp_path, text, "table.tsv")).journal.warnings)
    assert ("one level of 'asthma', and no count of its missing values" in warnings) == is_warned_of


def test_sums_of_weights_are_not_people(tmp_path):
    text = "\tOverall\nn\t5200000.4\ninsured = Yes (%)\t3640000.3 (70.0)\nage (mean (SD))\t60.00 (9.00)\n"
    assert "sums of weights" in matched(tmp_path, text).journal.warnings[0]
    found = matched(tmp_path, text, margins_n=900)
    assert figures(found.margins) == pytest.approx(AGE | share("insured", 0.7)) and not found.journal.warnings
    assert found.margins["insured"].size == pytest.approx(900)


@pytest.mark.parametrize(("name", "factor"), [("crp", 0.1), ("crp", 10), ("weight", 2.2), ("weight", 1 / 2.2)])
def test_quantiles_in_other_units_are_refused(tmp_path, name, factor):
    def table(times):
        median, lower, upper = times * SAMPLE[name].quantile([0.5, 0.25, 0.75])
        return f"{HEAD}{name}, median (IQR)\t{median:.1f} ({lower:.1f}-{upper:.1f})"

    with pytest.raises(bb.InputError, match=f"about {factor:.2g} times the sample's"):
        matched(tmp_path, table(factor))
    for times in (1, factor**0.4):
        assert matched(tmp_path, table(times)).margins[name].quantiles


def test_units_are_judged_by_people_and_not_by_rows(monkeypatch):
    monkeypatch.setattr(files, "CHUNK_ROWS", 30)
    stays = np.arange(1, 101)
    rows = pd.DataFrame({"stay": stays, "people": np.where((stays > 2) & (stays < 6), 1000, 1)})
    seen = Seen(Source(rows, "The sample", Journal()))
    seen.count = "people"
    assert match(bb.Target(margins={"stay": {"q1": 3, "median": 4, "q3": 5}}), seen).margins["stay"].quantiles
    assert seen["stay"].sd == pytest.approx(stays.repeat(rows["people"]).std())
    with pytest.raises(bb.InputError, match="about 10 times the sample's, whose median is 4"):
        match(bb.Target(margins={"stay": {"q1": 30, "median": 40, "q3": 50}}), seen)


@pytest.mark.parametrize(
    ("text", "expected", "size"),
    [
        (
            "variable,level,n,pct_weighted\ngrade,1,200,50.0\ngrade,2,200,30.0\ngrade,3,100,20.0\nsex,Male,240,60.0\n"
            "sex,Female,260,40.0\n",
            GRADES | SEX,
            500,
        ),
        (
            "Variable,Level,A n,A %,Total n,Total %\nN,,200,,500,\nAge (mean (SD)),,200,61.0 (9.0),500,60.0 (9.0)\n"
            "Sex,Male,100,50.0,300,60.0\nSex,Female,100,50.0,200,40.0\n",
            AGE | SEX,
            500,
        ),
        (
            'Characteristic,All\n"Admissions, n",500\n"Patients, n",480\n"Weighted population, millions",2.5\n'
            "Male,200 (60.0)\n",
            SEX,
            500,
        ),
        ('Characteristic,All (n = 1000),"Data available, %"\n"Age, mean (SD)",60.0 (9.0),50.0\n', AGE, 500),
        (
            "Characteristic,N = 500,Remarks\nSex,,checked\n  Male,300 (60),checked\n  Female,200 (40),checked\n",
            SEX,
            500,
        ),
        ("variable,level,share,n\nsex,Male,0.6,500\n sex ,Female,0.4,500\n", SEX, 500),
        ('Characteristic,A\nMale,300 (60.0)\n"Analytic cohort, n",500\n', SEX, 500),
        ("Measure,N,Mean,SD,Median,Q1,Q3,Min,Max\nAge,500,60.0,9.0,59,53,66,20,91\n", AGE | QUARTILES, 500),
        (",age\ncount,500\nmean,60.0\nstd,9.0\nmin,20\n25%,53\n50%,59\n75%,66\nmax,91\n", AGE | QUARTILES, 500),
    ],
)
def test_tables_with_a_column_a_statistic(tmp_path, text, expected, size):
    found = in_terms(read(tmp_path, text), SAMPLE)
    assert figures(found.margins) == pytest.approx(expected) and not found.joint.names and not found.journal.warnings
    assert [margin.size for margin in found.margins.values()] == pytest.approx([size] * len(found.margins), rel=0.01)


def test_summaries_by_group_are_not_a_population(tmp_path):
    with pytest.raises(bb.InputError, match="summaries under 'age_mean', and not people"):
        read(tmp_path, "sex,age_mean\nFemale,61.2\nMale,58.7\n")
    with pytest.raises(bb.InputError, match="'mean_sd' under 'category', so it holds summaries"):
        read(tmp_path, "site,item,category,value\nA,age,mean_sd,51.2\nA,sex,F,0.48\nA,sex,M,0.52\n")


@pytest.mark.parametrize("whole", ["Overallᵃ", "Overall1", "Study cohort"])
def test_the_whole_is_never_added_to_its_parts(tmp_path, whole):
    text = (
        f"\t{whole} (n = 800 stays)\tNorth (n = 500 stays)\tSouth (n = 300 stays)\n"
        "Diabetes\t160 (20.0)\t50 (10.0)\t110 (36.7)\nAsthma\t80 (10.0)\t50 (10.0)\t30 (10.0)\n"
    )
    assert matched(tmp_path, text).margins["diabetes"].mean == 0.2
    assert matched(tmp_path, text, column="North").margins["diabetes"].mean == 0.1
    assert set(published(read(tmp_path, text, "a.tsv", given="site")).given) == {("site", "North"), ("site", "South")}
    with pytest.raises(bb.InputError, match="overlap"):
        matched(tmp_path, text, column=[whole.rstrip("ᵃ"), "North"])


PEOPLE = {("20-49", "Female"): 1210, ("20-49", "Male"): 1130, ("50+", "Female"): 945, ("50+", "Male"): 717}


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("sex,age\\time\t2023\nF,Y20-49\t1210 bep\nM,Y20-49\t1130 i\nF,Y_GE50\t945 m\nM,Y_GE50\t717 \n", {}),
        ("sex,age,OBS_VALUE,OBS_FLAG\nF,Y20-49,1210,bep\nM,Y20-49,1130,\nF,Y_GE50,945,bep\nM,Y_GE50,717,\n", {}),
        ("AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale\n20-49,20,30,1130,1210\n50+,50,-1,717,945\n", {}),
        (
            "Age Group,Sex,Deaths,Population,Crude Rate\n20-49,Female,12,1210,991.7\n20-49,Male,14,1130,1238.9\n"
            "50+,Female,40,945,4232.8\n50+,Male,41,717,5718.3\n",
            {"column": "Population"},
        ),
    ],
)
def test_offices_tables(tmp_path, text, choices):
    assert people(in_terms(read(tmp_path, text, **choices), SAMPLE)) == pytest.approx(PEOPLE)


def test_a_bands_width_is_not_a_variable(tmp_path):
    rows = "".join(f"{low}-{low + 19},{low},20,{1000 - low}\n" for low in (20, 40, 60))
    assert read(tmp_path, f"AgeGrp,AgeGrpStart,AgeGrpSpan,PopTotal\n{rows}80+,80,-1,55\n").strata == ["AgeGrp"]


def test_a_column_of_people_is_offered_by_its_name(tmp_path):
    with pytest.raises(bb.InputError, match=r"'Deaths', 'Population'.* column='Population'"):
        read(tmp_path, "Sex,Deaths,Population,Crude Rate\nFemale,12,1210,991.7\nMale,14,1130,1238.9\n")


ACS = (
    "Label (Grouping),Ohio!!Estimate,Ohio!!Margin of Error,Ohio!!Percent,Ohio!!Percent Margin of Error\n"
    'Female,"50,000","±4,900",50.0%,±4.9\nMale,"50,000","±4,900",50.0%,±4.9\n\nThe frame covers 95% of households.\n'
)


@pytest.mark.parametrize("column", [None, "Ohio", "Estimate", "Ohio!!Estimate", "Percent", "Ohio!!Percent"])
def test_the_margins_of_error_of_the_acs_are_kept(tmp_path, column):
    size = published(read(tmp_path, ACS, column=column)).joint.size
    assert size == pytest.approx(0.25 / (0.049 / 1.645) ** 2, rel=1e-3)


def test_a_controlled_estimate_has_no_error(tmp_path):
    text = "sex,estimate,moe\nFemale,50001,-555555555\nMale,49002,-555555555\n"
    assert published(read(tmp_path, text)).joint.size == 99_003
