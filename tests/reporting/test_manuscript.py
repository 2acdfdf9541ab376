"""The table, the methods paragraph clause by clause, and LaTeX on a page."""

import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import bayesbound as bb
from bayesbound.reporting.latex import _IN_BASE_FONTS
from tests.support import log_loss, run

FEATURES = {"features": ["x1", "x2"]}


def methods(result, *labels, **options):
    return result.methods(*labels, sensitivity=False, **options)


def test_the_table_has_words_and_the_results_own_numbers(data, result):
    table = result.table({"smoker": "current smoker", "education=degree": "graduates", "y": "relapse"}, threshold=0.2)
    row, auc = result.summary().loc["target_risk"], result.performance().loc["auc"]
    own = result.summary().loc["sample_risk"]
    assert table.loc["Log loss"].tolist() == [
        f"{log_loss(data.sample).mean():.3f} ({own['lower']:.3f} to {own['upper']:.3f})",
        f"{row['median']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})",
        f"≤ {result.summary().loc['decision_bound', 'limit']:.3f}",
    ]
    assert table.loc["AUC", "Sample"] == "{sample:.3f} ({sample_lower:.3f} to {sample_upper:.3f})".format(**auc)
    assert "Sensitivity at 20%" in table.index
    shares = [f"{100 * rows['smoker'].mean():.1f}" for rows in (data.sample, data.people)]
    assert table.loc["Current smoker, %"].tolist()[:2] == shares and {"Graduates, %", "Relapse, %"} <= set(table.index)
    assert not re.search(r"_|: 1", table.to_csv() + result.methods())
    with pytest.raises(bb.InputError, match="Did you mean 'smoker'"):
        result.table({"smokr": "x"})


def test_the_paragraph_of_a_plain_fit(data, result):
    text, study = result.methods({"smoker": "smoking"}, threshold=0.2), result.prior_sensitivity().summary()
    pooled, gamma = (
        study.loc[~study["stress_test"], "limit"],
        result.gamma_sensitivity([1.25]).summary()["limit"].iloc[0],
    )
    for clause in (
        f"had {len(data.sample):,} participants, with {data.sample['y'].sum():,} events",
        "at least 20% were classed as positive",
        "the joint distribution of sex; the distribution of smoking, education, pets, x1 and x2",
        "up to 12,000 people",
        "Of 3 candidates with published figures, smoking and education were nominated",
        "12 cells by sex, smoking and education",
        "is not the bound of Liu, Wang and Altman",
        f"which was {result.summary().loc['decision_bound', 'limit']:.3f}",
        f"ran from {pooled.min():.3f} to {pooled.max():.3f}, and in stress tests",
        f"gave limits of {gamma:.3f}",
        "400 posterior draws (seed 0)",
    ):
        assert clause in text
    assert not re.search("PyMC|Survey|excluded\\.|cross-fitted|cluster|imputation|censor|in advance|analyst", text)


@pytest.mark.parametrize(
    ("options", "clause"),
    [
        ({"weights": "age"}, r"Survey weights were applied \(effective sample size [0-9,]+\)"),
        ({"estimator": LogisticRegression()}, "cross-fitted in five folds"),
        (
            {"include": ["bmi"]},
            r"Of 3 candidates.*act on bmi, as specified by the analyst.*bmi could have any.*bins of bmi were <",
        ),
        ({"hidden": ["pets"]}, r"^(?!.*nominated).*act on pets, as specified by the analyst"),
        ({"exclude": ["pets"]}, r"^(?!.*pets).*Of 2 candidates"),
        ({"use_feature_margins": False}, "The figures for x. and x. were not used"),
        ({"metric": "sensitivity", "threshold": 0.15}, "at least 15% were.*lower posterior limit"),
        ({"prior": "no_shift"}, "assumed no unrecorded shift"),
        ({"prior": "flat"}, "without pooling.*exact conjugate sampling"),
        ({"prediction": "gaps", "missing": "drop"}, "A further 17 records with missing values"),
        ({"versus": "half"}, "Differences are those of pred less half"),
    ],
)
def test_each_choice_has_its_clause(data, options, clause):
    sample = data.sample.assign(gaps=data.sample["pred"].mask(data.sample.index < 17), half=0.5)
    assert re.search(clause, methods(run(sample, data.target, draws=20, **FEATURES | options)))


def test_variables_kept_in_a_refit_are_not_said_to_be_the_analysts(result, tmp_path):
    result.refit(hidden=["smoker", "pets"]).save(tmp_path / "r.nc")
    text = methods(bb.load(tmp_path / "r.nc"))
    assert "smoker, after nomination in an earlier fit" in text and "pets, as chosen after an earlier fit" in text
    assert "analyst" not in text and "candidates" not in text


def test_each_kind_of_margin_is_named(data):
    margins = {"bmi": {"mean": 27.7, "sd": 4.1}, "age": {"median": 53, "q1": 36, "q3": 71}, "y": 0.3}
    text = methods(run(data.sample, bb.Target(margins=margins, given={"y": {1: {"smoker": 0.5}}}), draws=20))
    for clause in (
        "standard deviation of bmi",
        "quantiles of age",
        "distribution of the outcome",
        "smoker within levels of y",
    ):
        assert clause in text
    assert "taken as exact" in text and "joint" not in text


def test_a_result_of_format_1_has_a_table_and_a_paragraph():
    old = bb.load(Path(__file__).parents[1] / "files" / "format_1_nuts.nc")
    assert "≤" in old.table().iloc[1, 2] and "PyMC" in methods(old) and "tilting" not in methods(old)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, as in Debian's texlive-latex-recommended")
@pytest.mark.parametrize("points", [10, 12])
def test_every_table_compiles_and_fits_the_page(result, tmp_path, points):
    characters = [char for char in map(chr, range(32, 0x2400)) if _IN_BASE_FONTS.match(char)]
    texts = [
        "β μ µ ≠ −0.5 ≥ 字 ж «q»",
        "W" * 90,
        "x_" * 60,
        *("".join(characters[n : n + 25]) for n in range(0, len(characters), 25)),
    ]
    tables = [
        pd.DataFrame({"β": texts, "μ ≠ 0": -1.5, "again": texts}),
        *(result.summary(), result.nomination, result.diagnostics(), result.balance(), result.baselines()),
        *(
            result.table(),
            result.performance(),
            result.decision_curve(),
            result.cells(),
            result.subgroups(["sex", "smoker"]),
        ),
        result.prior_sensitivity(["flat", "strata"], threshold=0.5).summary(),
    ]
    for number, table in enumerate(tables):
        bb.export_table(table, tmp_path / f"t{number}.tex")
    body = "\n\n".join(rf"\input{{t{number}}}" for number in range(len(tables)))
    start = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "page.tex").write_text(start + body + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "page"], cwd=tmp_path, capture_output=True, check=False
    )
    assert (
        not re.findall(r"^(?:!|Overfull).*", done.stdout.decode(errors="replace"), re.MULTILINE)
        and done.returncode == 0
    )
