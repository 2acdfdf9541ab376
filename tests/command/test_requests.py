"""Many targets, the target's own rows, and the blank tables that a site fills in."""

import io

import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.cli import main
from tests.command.test_command import folder, printed_json  # noqa: F401
from tests.support import run

FAST = ["--method", "laplace", "--draws", "50", "--chains", "1", "--seed", "0"]
AUDIT = ["audit", "sample.csv", "--outcome", "y", "--prediction", "pred", *FAST]
SITES = 'Characteristic,Oslo (N=400),Lima (N=500),Chad (N=90)\n"Smoker, n (%)",100 (25.0),200 (40.0),\n'


def limit_of(document):
    return document["summary"]["decision_bound"]["limit"]


def expected_limit(data, target, **options):
    return pytest.approx(run(data.sample, target, draws=50, **options).summary().loc["decision_bound", "limit"])


def blank(capsys, *flags):
    assert main(["template", "sample.csv", "--outcome", "y", "--prediction", "pred", *flags]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"level": str})


def filled(table, people):
    def figures(row):
        given = getattr(row, "given", None)
        values = (people.query(given.replace("=", "==")) if isinstance(given, str) else people)[row.variable]
        if pd.isna(row.level):
            return {"mean": values.mean(), "sd": values.std(), "n": len(values)}
        return {"share": (values.astype(str) == row.level).mean(), "n": len(values)}

    return table.fillna(pd.DataFrame(map(figures, table.itertuples())))


def test_each_with_one_sites_rows(data, capsys, tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    data.people.head(60).to_csv("charts.csv", index=False)
    target = ["--each", "--target-rows", "Lima=charts.csv"]
    found = printed_json(capsys, [*AUDIT, "--target", "sites.csv", *target, "--threshold", "0.2", "--save", "out"])
    lima = bb.Target.read("sites.csv", column="Lima").with_rows("charts.csv")
    assert limit_of(found["targets"]["Lima"]) == expected_limit(data, lima, threshold=0.2)
    assert found["targets"]["Oslo"]["verdict"]["beats_treat_all"]["threshold"] == 0.2
    assert list(found["refused"]) == ["Chad"] and sorted(p.name for p in tmp_path.glob("out/*")) == [
        "Lima.nc",
        "Oslo.nc",
    ]
    assert main(["target", "sites.csv", *target]) == 0
    oslo, lima = capsys.readouterr().out.split("== Lima ==")
    assert "its people" not in oslo and "its people" in lima and "'Chad' could not be used" in lima
    assert main(["target", "sites.csv", "--each", "--target-rows", "Lime=charts.csv"]) == 2
    assert "Did you mean 'Lima'" in capsys.readouterr().err


def test_each_keeps_the_samples_values_out_of_its_json(capsys, tmp_path):
    (tmp_path / "sites.csv").write_text('Variable,Oslo (N=400),Lima (N=500)\n"Age, mean (SD)",55 (18),500 (18)\n')
    assert main([*AUDIT, "--target", "sites.csv", "--each", "--json"]) == 0
    printed = capsys.readouterr()
    assert "18 to 89" in printed.err and "Lima" in printed.out and "18 to 89" not in printed.out


def test_weighted_rows_need_no_other_target(data, capsys):
    rows = data.people.head(300)[["smoker", "pred", "y"]].assign(w=lambda rows: 1 + 3 * rows["smoker"])
    rows.to_csv("rows.csv", index=False)
    found = printed_json(capsys, [*AUDIT, "--target-rows", "rows.csv", "--target-weights", "w"])
    assert limit_of(found) == expected_limit(data, bb.Target.from_rows(rows, weights="w"))
    assert main([*AUDIT, "--target-rows", "rows.csv", "--report", "rows.csv"]) == 2
    assert "also an input" in capsys.readouterr().err


@pytest.mark.parametrize("request_", ["outcome rate", "margin of bmi", "margin of education", "margins by outcome"])
def test_a_filled_request_for_figures_is_the_sites_margins(data, capsys, request_):
    people = data.people.head(2000)
    table = blank(capsys, "--request", request_, "--variables", "smoker", "bmi")
    filled(table, people).to_csv("reply.csv", index=False)
    names = {"outcome rate": ["y"], "margins by outcome": ["smoker", "bmi"]}.get(request_, request_.split()[-1:])
    target = bb.Target.from_rows(people, margins=names, given="y" if "by" in request_ else None)
    found = printed_json(capsys, [*AUDIT, "--margins", "reply.csv"])["summary"]["target_risk"]
    expected = run(data.sample, target, draws=50).summary().loc["target_risk"]
    assert found["median"] == pytest.approx(expected["median"], abs=0.002)


@pytest.mark.parametrize(("request_", "columns"), [("predictions", ["pred"]), ("40 charts", ["pred", "y"])])
def test_a_filled_request_for_rows_is_the_sites_rows(data, capsys, request_, columns):
    table, rows = blank(capsys, "--request", request_), data.people.head(40)[columns]
    assert [name for name in table if name != "chart id"] == columns and len(table) == 40 * ("y" in columns)
    table.assign(**rows).to_csv("reply.csv", index=False)
    found = printed_json(capsys, [*AUDIT, "--target-rows", "reply.csv"])
    assert limit_of(found) == expected_limit(data, bb.Target.from_rows(rows))


def test_a_template_names_no_level_of_few_people(data, capsys):
    rows = data.sample.assign(ward=["rare"] * 10 + ["eleven"] * 11 + ["common"] * (len(data.sample) - 21))
    rows.to_csv("sample.csv", index=False)
    assert blank(capsys, "--request", "margin of ward")["level"].tolist() == ["common", "eleven"]
    pd.concat(rows.assign(copy=number) for number in (1, 2)).to_csv("sample.csv", index=False)
    assert blank(capsys, "--variables", "ward", "--imputation", "copy")["level"].tolist() == ["common", "eleven"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["outcome rat"], "Did you mean 'outcome rate'"),
        (["outcome rate"], "--outcome"),
        (["25 charts", "--outcome", "y"], "--prediction"),
        (["predictions", "outcome rate"], "a file of its own"),
    ],
)
def test_a_request_that_cannot_be_written(capsys, flags, message):
    assert main(["template", "sample.csv", "--request", *flags]) == 2
    assert message in capsys.readouterr().err
