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
from pathlib import Path

import pytest

import bayesbound as bb
from bayesbound import studies
from bayesbound.cli import main
from bayesbound.command.arguments import build_parser
from tests.support import median

ROOT = Path(__file__).parents[1]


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


@pytest.mark.parametrize("name", ["README.md", "docs/preparing-your-data.md"])
def test_the_pages_own_tables_and_python(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "files" / "tables" / "sample.csv", "hospital.csv")
    monkeypatch.setattr(bb, "audit", partial(bb.audit, method="laplace", draws=20))
    page, names = (ROOT / name).read_text(encoding="utf-8"), {}
    for file, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(file).write_text(content, encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    result = names.get("result") or bb.audit("hospital.csv", names["target"], "died", prediction="risk")
    assert median(result, "target_risk") > 0.35 and "diabetes" in result.hidden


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
