"""Population tables: totals, bands, withheld cells, units and precision."""

import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.published.target import published
from tests.published.support import SAMPLE, in_terms, people, read, said

PEOPLE = {("20-49", "Female"): 1210, ("20-49", "Male"): 1130, ("50+", "Female"): 945, ("50+", "Male"): 717}
WIDE = "Age,Female,Male\n20-49,1210,1130\n50+,945,717\n"


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "Age;Female;Male\n20-49;1.210,0;1.130,0\n50+;945,0;717,0\n",
        "Age\tFemale\tMale\n20-49\t1 210\t1 130¹\n50+\t945 e\t717*\n¹ Provisional, 2024\n",
        "Population in thousands\nAge,Female,Male\n20-49,1.210,1.130\n50+,0.945,0.717\n",
        "Age,Female,Male,Total\n20-49,1210,..,2340\n50+,945,717,1662\n",
        "Age,Female,Male,Sex ratio\n20-49,1210,1130,93.4\n50+,945,717,75.9\n",
        ",Female,,Male,\nAge,Number,%,Number,%\n20-49,1210,56.1,1130,61.2\n50+,945,43.9,717,38.8\n",
        "Age,Women 2024,Men 2024\n20-49,1210,1130\n50+,945,717\nNot stated,3,2\nAll ages,2158,1849\n",
        "Age,Sex,n\n20-49,Female,1210\n,Male,1130\n50+,Female,945\n,Male,717\nTotal,,4002\n",
        ",age,sex,people\n0,20-49,F,1210\n1,20-49,M,1130\n2,50+,F,945\n3,50+,M,717\n",
        "Residents by age\nSex,20-49,50+,20+\nFemale,1210,945,2155\nMale,1130,717,1847\n",
        "Age,Count\nFemales,2155\n20-49,1210\n50+,945\nMales,1847\n20-49,1130\n50+,717\n",
        "Label,Estimate\n20 to 49 years,2340\n  Female,1210\n  Male,1130\n50 years and over,1662\n  Female,945\n  "
        "Male,717\n",
        "Label,Estimate\nTotal:!!Female:!!20-49 years,1210\nTotal:!!Female:!!50+,945\nTotal:!!Male:!!20-49 "
        "years,1130\nTotal:!!Male:!!50+,717\n",
        "age,sex,UOM,UOM_ID,VECTOR,VALUE,DECIMALS\n20-49,F,Persons,249,v1,1210,0\n20-49,M,Persons,249,v2,1130,0\n50+,F,Persons,249,v3,945,0\n50+,M,Persons,249,v4,717,0\n50+,M,Percent,239,v5,17.9,1\n",
        "Age,Female,Male\n20-49,1210,1130\n50-64,:,:\n65+,:,:\n50+,945,717\n",
        "Age,Female,Male\n20-49,1210,1130\nAge,Female,Male\n50+,945,717\n",
    ],
)
def test_more_ways_to_print_one_table(tmp_path, text):
    assert people(in_terms(read(tmp_path, text))) == pytest.approx(PEOPLE, rel=1e-3)


def test_frames_with_indexes_are_tables_too():
    counts = pd.Series(PEOPLE).rename_axis(["age", "sex"])
    for table in (counts, counts.unstack(), counts.reset_index(name="n")):
        assert people(in_terms(bb.Target.read(table))) == pytest.approx(PEOPLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Age 20-49 1210\nAge 50+ 945\n", "no column of figures"),
        ("20-49,1210\n50+,945\n", "no header"),
        (WIDE.replace("717", ""), r"line 3, under 'Male' has a blank for '50\+', 'Male'"),
        (WIDE.replace("945,717", ","), "line 3.*a blank"),
        (WIDE.replace("717", "Suppressed"), "'Suppressed'.*no total gives"),
        (WIDE + "60-69,many,4\n70+,3,4\n", "'many'"),
        (WIDE.replace("717", "-717"), "'-717'"),
        (WIDE.replace("1210", "1,210"), "line 2 has more fields"),
        (WIDE + "Total,2155,1547\n", "'Total' = 1547.*sum to 1847"),
        (WIDE + "50+,945,717\n", r"line 4.*repeats '50\+'"),
        (WIDE + "10-30,400,300\n", "overlap"),
        (WIDE + "Working age,1500,1400\n", "'Working age'.*not a band"),
        ("Age,Female,Male\n20-49,56.1%,61.2%\n50+,43.9%,38.8%\n", "each level of 'sex' sums to 100%"),
        ("Age,Female,Male\n20-49,51.7,48.3\n50+,56.9,43.1\n", "each level of 'Age' sums to 100%"),
        ("Age,Female,,Male\n20-49,1210,44,1130\n50+,945,45,717\n", "no heading"),
        ("Age;Female;Male\n20-49;1.210;1.130\n50+;945;717\n", "decimal"),
        ("age,sex,n\n20-49,F,1210\n20-49,,5\n50+,F,945\n50+,M,717\n20-49,M,1130\n", "does not add up as a total"),
        ("Age,Smokers,Others,Total\n20-49,1210,1130,2340\n50+,945,717,1662\n", "column=.*given="),
        ("Age,Female,Male\n20-49,1210,1130\n50-64,400,\n65+,545,\n50+,,717\n", "blank|missing"),
        ("age,n\n20-49,12\n50+,11\n999,4\n", "'999'.*does not add up"),
    ],
)
def test_tables_that_cannot_be_trusted(tmp_path, text, message):
    with pytest.raises(bb.InputError, match=message):
        read(tmp_path, text)


def test_another_variable_across_the_top_is_named_by_given(tmp_path):
    text = "Age,Yes,No,Total\n20-49,1210,1130,2340\n50+,945,717,1662\n"
    expected = {(age, "1" if sex == "Female" else "0"): n for (age, sex), n in PEOPLE.items()}
    for given in ("diabetes", {"diabetes": {"Yes": 1, "No": 0}}):
        assert people(in_terms(read(tmp_path, text, given=given))) == pytest.approx(expected)


def test_listed_places_are_added_and_a_region_may_be_a_stratum(tmp_path):
    text = "region,sex,n\nA,F,101\nA,M,202\nB,F,303\nB,M,404\nC,F,55\nC,M,66\n"
    with pytest.raises(bb.InputError, match=r"no column 'region'.*where=\{'region': \['A', 'B'\]\}"):
        in_terms(read(tmp_path, text))
    assert people(in_terms(read(tmp_path, text, where={"region": ["A", "B"]}))) == pytest.approx(
        {("Female",): 404, ("Male",): 606}
    )
    sample = SAMPLE.head(300).assign(region=["A", "B", "C"] * 100)
    assert len(people(in_terms(read(tmp_path, text), sample))) == 6


def test_a_whole_among_its_parts_is_not_a_stratum(tmp_path):
    text = "region,sex,n\nA,F,101\nA,M,202\nB,F,303\nB,M,404\nUnion,F,404\nUnion,M,606\n"
    found = in_terms(read(tmp_path, text), SAMPLE.head(300).assign(region=["A", "B"] * 150))
    assert sum(people(found).values()) == pytest.approx(1010) and "'Union'" in said(found)


def test_a_target_of_one_sex_gives_the_other_no_weight(tmp_path):
    found = in_terms(read(tmp_path, WIDE, where={"sex": "women"}))
    assert people(found) == pytest.approx({key: n * (key[1] == "Female") for key, n in PEOPLE.items()})


def test_the_samples_own_bands_and_indicator_are_used(tmp_path):
    text = "Age,Female,Male\n20-34,610,530\n35-49,600,600\n50+,945,717\n"
    sample = pd.DataFrame({"age_group": ["20-49", "50+"], "male": [0, 1]})
    expected = {(age, str(int(sex == "Male"))): n for (age, sex), n in PEOPLE.items()}
    assert people(in_terms(read(tmp_path, text), sample)) == pytest.approx(expected)
    assert people(in_terms(read(tmp_path, text, labels={"age": ["20-49", "50+"]}))) == pytest.approx(PEOPLE)
    with pytest.raises(bb.InputError, match=r"'35-49'.*straddles"):
        in_terms(read(tmp_path, text), sample.assign(age_group=["20-39", "40+"]))


def test_codes_with_one_label_are_added(tmp_path):
    target = read(tmp_path, "race,n\n1,501\n2,203\n3,104\n", labels={"race": {1: "white", 2: "other", 3: "other"}})
    assert people(published(target)) == pytest.approx({("white",): 501, ("other",): 307})
    with pytest.raises(bb.InputError, match=r"'3'.*does not add up"):
        read(tmp_path, "race,n\n1,501\n2,203\n3,104\n", labels={"race": {1: "white", 2: "other"}})


@pytest.mark.parametrize(("top", "rows"), [("90+", "90,4000\n"), ("90+", "Y_OPEN,700\n"), ("90", "90,900\n")])
def test_the_top_of_single_years(tmp_path, top, rows):
    text = "age,n\n" + "".join(f"{age},{2000 - 11 * age}\n" for age in range(20, 90)) + rows
    assert published(read(tmp_path, text)).joint.levels[0][-1] == top


def test_small_suppressed_counts_are_filled_in(tmp_path):
    found = published(read(tmp_path, "Age,Female,Male\n20-49,1210,1130\n50-99,945,717\n100+,<10,<10\n"))
    assert people(found)["100+", "Male"] == pytest.approx(5) and "half" in said(found)


def test_margins_of_error_and_rounding_set_the_size(tmp_path):
    # Half of 400 people has a standard error of 0.025, which is 2,500 of 100,000.
    text = "Errors at the 95% level\nsex,Estimate,Margin of error\nF,50000,±4900\nM,50000,±4900\n"
    assert published(read(tmp_path, text)).joint.size == pytest.approx(400, rel=1e-3)
    assert published(read(tmp_path, "sex,percent\nF,50\nM,50\n")).joint.size == pytest.approx(0.25 / (0.005**2 / 3))
    assert published(read(tmp_path, text, joint_n=90)).joint.size == 90


def test_a_second_population_table_gives_margins(tmp_path):
    (tmp_path / "killip.csv").write_text("killip,people\nI,603\nII,301\nIII,96\n")
    (tmp_path / "margins.csv").write_text("variable,share\nDiabetes,0.2\nasthma,0.1\n")
    (tmp_path / "joint.csv").write_text(WIDE)
    found = in_terms(bb.Target.read(*(tmp_path / f"{name}.csv" for name in ("killip", "margins", "joint"))))
    assert people(found) == pytest.approx(PEOPLE) and found.margins["diabetes"].mean == 0.2
    assert found.margins["killip"].shares == pytest.approx((0.603, 0.301, 0.096))
    assert "'asthma' match nothing" in found.journal.warnings[0]


def test_each_of_two_frames_is_scaled_by_its_own_column_of_units():
    sexes = pd.DataFrame({"sex": ["Female", "Male"], "unit": "thousands", "n": [21.5, 20.5]})
    classes = pd.DataFrame({"killip": ["I", "II"], "unit": "thousands", "n": [30.5, 11.5]})
    known = published(bb.Target.read(sexes, classes))
    assert known.margins["killip"].size == pytest.approx(known.joint.size, rel=0.3) and known.joint.size > 20_000
