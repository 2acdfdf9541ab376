"""The examples, and the Python in the docs, run as written."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesbound as bb
from bayesbound.cli import main
from bayesbound.command.arguments import build_parser

ROOT = Path(__file__).parents[1]


def run_example(name, folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(folder)])
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("prior_sensitivity", "priors.pdf"),
        ("reporting_for_a_paper", "subgroups.tex"),
        ("changing_the_model", "heavy_tailed.nc"),
    ],
)
def test_example(name, output, tmp_path, monkeypatch):
    assert run_example(name, tmp_path, monkeypatch)["result"].hidden
    assert (tmp_path / output).stat().st_size > 100


def test_nhanes_from_python_and_from_the_command_it_prints(tmp_path, monkeypatch, capsys):
    result = run_example("nhanes_audit", tmp_path, monkeypatch)["result"]
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    monkeypatch.chdir(tmp_path)
    assert main([*command, "--method", "laplace", "--draws", "50", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["hidden"] == result.hidden == ["insured", "poor_health"]
    assert found["summary"]["sharp_bound"]["median"] == pytest.approx(result.summary().loc["sharp_bound", "median"])


def test_preparing_your_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "preparing-your-data.md").read_text(encoding="utf-8"), {}
    for name, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(content, encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["target"].joint.sum() == pytest.approx(1) and len(names["target"].joint) == 6
    assert isinstance(names["target"].margins, pd.DataFrame) and "bmi" in set(names["target"].margins["variable"])


def test_the_reference_names_everything_public():
    api, command = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "command.md"))
    public = [
        *bb.__all__,
        *(name for kind in (bb.Result, bb.Target) for name in vars(kind) if not name.startswith("_")),
    ]
    assert [name for name in public + list(bb.audit.__kwdefaults__) if name not in api] == []
    parsers = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in parser._option_string_actions if flag.startswith("--")}
    assert [flag for flag in flags if flag not in command] == []
