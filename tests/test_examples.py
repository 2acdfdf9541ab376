"""The examples, and the Python in the docs, run as written."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import bayesbound as bb
from bayesbound import studies
from bayesbound.cli import main
from bayesbound.command.arguments import build_parser
from tests.support import median

ROOT = Path(__file__).resolve().parents[1]

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/*.md")]


def run_example(name, folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(folder)])
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("prior_sensitivity", "priors.pdf"),
        ("reporting_for_a_paper", "table_2.tex"),
        ("survival_audit", "calibration.pdf"),
        ("changing_the_model", "heavy_tailed.nc"),
    ],
)
def test_example(name, output, tmp_path, monkeypatch):
    assert run_example(name, tmp_path, monkeypatch)["result"].hidden
    assert (tmp_path / output).stat().st_size > 100


def test_the_example_of_charts_narrows_about_the_truth(tmp_path, monkeypatch):
    names = run_example("from_a_table_to_charts", tmp_path, monkeypatch)
    first, last = names["found"].iloc[0], names["found"].iloc[-1]
    assert first["lower"] < last["lower"] < names["truth"] < last["upper"] < first["upper"]
    assert (tmp_path / "narrowing.png").stat().st_size > 100


def test_nhanes_from_python_and_from_the_command_it_prints(tmp_path, monkeypatch, capsys):
    result = run_example("nhanes_audit", tmp_path, monkeypatch)["result"]
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    monkeypatch.chdir(tmp_path)
    assert main([*command, "--method", "laplace", "--draws", "50", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["hidden"] == result.hidden == ["insured", "poor_health"]
    assert found["summary"]["sharp_bound"]["median"] == pytest.approx(result.summary().loc["sharp_bound", "median"])


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Saves a page's tables and runs its Python, with few draws. Gives the page, and the names that it defined."""
    monkeypatch.chdir(tmp_path)
    for name in ("audit", "audit_each"):
        monkeypatch.setattr(bb, name, partial(getattr(bb, name), method="laplace", draws=100, random_seed=0))
    shutil.copy(ROOT / "tests/files/tables/sample.csv", "hospital.csv")

    def run(name):
        page, names = (ROOT / name).read_text(encoding="utf-8"), {}
        for file, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
            Path(file).write_text(content, encoding="utf-8")
        for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(block, names)
        return page, names

    return run


def figures_after(words, text):
    """The numbers on the rest of the line, wherever the words are."""
    return [float(n) for line in re.findall(f"{words}(.*)", text) for n in re.findall(r"\d+\.\d+", line)]


def test_the_readmes_audit_runs_in_a_clone_and_prints_what_it_shows(run_page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    page, _ = run_page("README.md")
    printed = capsys.readouterr().out
    assert (ROOT / "examples/registry.csv").read_text(encoding="utf-8") in page
    for words in ("the log loss is at most", "The log loss is"):
        assert figures_after(words, printed)[0] == pytest.approx(figures_after(words, page)[0], abs=0.02)
    for words in ("at a threshold of 20% it has a net benefit", "variables: age, sex and diabetes"):
        assert words in page and words in " ".join(printed.split())


def test_the_tables_of_the_page_on_targets_can_be_audited(run_page):
    _, names = run_page("docs/preparing-your-data.md")
    result = bb.audit("hospital.csv", names["target"], "died", prediction="risk")
    assert median(result, "target_risk") > 0.35 and "diabetes" in result.hidden


def test_the_tutorial_finds_the_truth_and_prints_what_it_shows(run_page, capsys):
    page, names = run_page("docs/tutorial.md")
    printed = capsys.readouterr().out
    first, results, truth = names["first"], names["results"], names["truth"]

    found = results.performance().join(truth.stack().rename("truth"), on=["target", "metric"], how="inner")
    assert len(found) == 12 and found["truth"].between(found["lower"], found["upper"]).all()
    assert (results.summary()["limit"] > truth["log_loss"]).all()
    limits = first.summary()["limit"]
    assert limits["sharp_bound"] < truth.loc["Charleston", "log_loss"] < limits["decision_bound"]
    verdict = names["result"].verdict()["probability"]
    assert verdict["calibrated"] < 0.05 and verdict["beats_treat_all"] < 0.2 and verdict["beats_treat_none"] > 0.95

    for row in ("\nCharleston ", "\nFranklin ", "\nLog loss ", "\noutcome rate "):
        assert figures_after(row, printed) == pytest.approx(figures_after(row, page), abs=0.03) != []
    assert Path("forest.png").stat().st_size > 100


def inline_parts(page):
    """Each run of a page's text, with the tag that it is in."""
    tokens = MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
    return [(before.tag, token) for before, token in pairwise(tokens) if token.type == "inline"]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = [token.content for tag, token in inline_parts(page) if re.fullmatch(r"h\d", tag)]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_and_anchor_resolves():
    anchors, links = {page: anchors_of(page) for page in PAGES}, []
    for page in PAGES:
        parts = [child for _, token in inline_parts(page) for child in token.children]
        links += [(page, link) for part in parts if (link := part.attrGet("href") or part.attrGet("src"))]
    broken = []
    for page, link in links:
        path, _, anchor = link.partition("#")
        file = (page.parent / path).resolve() if path else page
        if "://" not in link and not (anchor in anchors.get(file, ()) if anchor else file.exists()):
            broken.append(f"{page.name}: {link}")
    assert links and broken == []


def test_every_public_function_has_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = [getattr(module, name) for module in (bb, studies) for name in module.__all__]
    functions = [item for item in public if inspect.isfunction(item)]
    for kind in filter(inspect.isclass, public):
        functions += [getattr(kind, n) for n in vars(kind) if not n.startswith("_") and callable(getattr(kind, n))]
    assert [item.__qualname__ for item in functions if ">>>" not in item.__doc__] == []
    runner, shared = doctest.DocTestRunner(), {}
    for item in [bb.Result, bb.Target, bb.Prior, bb.TableFile, studies.SyntheticProcess, *functions]:
        (test,) = doctest.DocTestFinder(recurse=False).find(item, globs=vars(inspect.getmodule(item)) | shared)
        runner.run(test, clear_globs=False)
        shared = shared or {name: test.globs[name] for name in ("bb", "task", "fitting", "result")}
    assert runner.failures == 0


def test_the_reference_names_everything_public():
    api, command = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "command.md"))
    public = [
        *bb.__all__,
        *(name for kind in (bb.Result, bb.Target) for name in vars(kind) if not name.startswith("_")),
    ]
    in_code = {name for code in re.findall(r"`([^`\n]+)`", api) for name in re.findall(r"^(?:\w+\.)?(\w+)", code)}
    assert [name for name in public + list(bb.audit.__kwdefaults__) if name not in in_code] == []
    parsers = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in parser._option_string_actions if flag.startswith("--")}
    assert flags - set(re.findall(r"--[\w-]+", command)) == set()
