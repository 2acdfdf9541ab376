"""Tables with a column for each site."""

import pandas as pd
import pytest

import bayesbound as bb

TABLE_ONE = """Characteristic,Overall (N=500),Site 1 (N=200),Site 10 (N=300),Missing,p-value,SMD
"Age, mean (SD)",59.8 (10),61 (10),59 (10),0,0.2,0.1
"Smoker, n (%)",110 (22.0),50 (25.0),60 (20.0),0,<0.001,0.3
"""
LONG = "sex,age,Site 1,Site 10\nF,0-49,110,220\nF,50+,330,240\nM,0-49,150,260\nM,50+,570,480\n"
WIDE = ",Site 1,Site 1,Site 10,Site 10\nage,Male,Female,Male,Female\n0-49,100,200,50,350\n50+,300,200,70,550\n"
MARGINS = "variable,Site 1 mean,Site 1 sd,Site 1 n,Site 10 mean,Site 10 sd,Site 10 n\nage,61,10,200,62,11,300\n"
BY_OUTCOME = """,Italy,Italy,Italy,Sweden,Sweden,Sweden
Characteristic,Survived (N=150),Not survived (N=50),Total (N=200),Survived (N=200),Not survived (N=100),Total (N=300)
"Smoker, n (%)",30 (20.0),20 (40.0),50 (25.0),20 (10.0),30 (30.0),50 (16.7)
"""


@pytest.fixture
def file(tmp_path):
    def written(text, name="sites.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


@pytest.mark.parametrize("text", [TABLE_ONE, LONG, WIDE, MARGINS])
def test_each_site_is_what_read_gives_for_its_column(file, text):
    targets = bb.Target.read_each(file(text))
    assert list(targets) == ["Overall"] * (text is TABLE_ONE) + ["Site 1", "Site 10"] and not targets.refused
    assert str(targets["Site 1"]) != str(targets["Site 10"])
    for site, target in targets.items():
        assert (target.name, str(target)) == (site, str(bb.Target.read(file(text), column=site)))


def test_sites_that_span_the_outcome(file):
    targets = bb.Target.read_each(file(BY_OUTCOME), given={"died": {"Survived": 0, "Not survived": 1}})
    assert list(targets) == ["Italy", "Sweden"]
    margins = targets["Sweden"].margins.fillna({"given": ""}).set_index("given")["mean"]
    assert margins.to_dict() == pytest.approx({"": 1 / 3, "died = 0": 0.1, "died = 1": 0.3})
    with pytest.raises(bb.InputError, match="which heading is which level"):
        bb.Target.read_each(file(BY_OUTCOME), given="died")


def test_bad_columns_are_reported_and_lose_no_others(file):
    table = pd.read_csv(file(LONG)).assign(Peru=["15", "x", "25", "35"], Chad=None)
    with pytest.warns(bb.AuditWarning) as caught:
        targets = bb.Target.read_each(file(table.to_csv(index=False)))
    assert list(targets) == ["Site 1", "Site 10"] and list(targets.refused) == ["Peru", "Chad"]
    assert "'Peru' could not be used" in str(caught[0].message) and "'x'" in targets.refused["Peru"]
    with pytest.raises(KeyError, match="no figures"):
        targets["Chad"]


def test_a_site_that_one_table_lacks_does_not_get_everyones_figures(file):
    census = file(pd.read_csv(file(LONG)).assign(Peru=[15, 45, 25, 35]).to_csv(index=False), "census.csv")
    targets = bb.Target.read_each(census, file(TABLE_ONE))
    assert list(targets) == ["Site 1", "Site 10"] and set(targets.refused) == {"Peru", "Overall"}
    shared = bb.Target.read_each(census, file(TABLE_ONE), column="Overall")
    assert shared["Peru"].margins["mean"].tolist() == pytest.approx([59.8, 0.22])


def test_a_table_of_one_population_is_refused(file):
    with pytest.raises(bb.InputError, match="no table with a column for each site"):
        bb.Target.read_each(file("sex,people\nF,450\nM,550\n"))


def test_a_first_site_that_reported_nothing_is_no_column_of_labels():
    table = {
        "Characteristic": ["Age, mean (SD)", "Smoker, n (%)"],
        "Lima (N = 100)": ["NR", "NR"],
        "Oslo (N = 200)": ["61 (12)", "50 (25)"],
        "Turin (N = 400)": ["58 (11)", "200 (50)"],
    }
    assert bb.Target.read(table, column="Oslo").margins.set_index("variable")["mean"].to_dict() == {
        "Age": 61,
        "Smoker": 0.25,
    }
    with pytest.warns(bb.AuditWarning, match="Lima"):
        assert list(bb.Target.read_each(table)) == ["Oslo", "Turin"]


def test_one_sites_total_is_not_anothers():
    table = {
        "Characteristic": ["Smoker, n (%)"],
        "Lima Survived (N = 80)": ["20 (25)"],
        "Lima Died (N = 20)": ["10 (50)"],
        "Total (N = 100)": ["30 (30)"],
        "Oslo Survived (N = 400)": ["40 (10)"],
        "Oslo Died (N = 100)": ["20 (20)"],
    }
    oslo = bb.Target.read_each(table, given={"died": {"Survived": 0, "Died": 1}})["Oslo"]
    assert oslo.margins.query("variable == 'Smoker'")["mean"].tolist() == [0.1, 0.2]
