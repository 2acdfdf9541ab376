"""Every study by name."""

from __future__ import annotations

from . import (
    coverage,
    decomposition,
    diagnostics,
    hard_cases,
    incomplete,
    nomination,
    oracles,
    own_rows,
    real_cases,
    sbc,
    sbc_shift,
    sites,
)
from .bound_errors import bound_study
from .natural_cases import main_cases, other_cases
from .real_selection import PRIOR_STUDY, SHIFTS_STUDY, natural_study
from .runner import Study
from .settings import SYNTHETIC, Turnout, data_file, nhanes


def _synthetic(name: str, description: str, tasks: int, seeds: int) -> dict[str, Study]:
    return {name: bound_study(f"Bound errors: {description}", tasks, seeds, lambda _: SYNTHETIC[name])}


STUDIES = {
    "shifts": SHIFTS_STUDY,
    "shift-prior": PRIOR_STUDY,
    "own-rows": own_rows.STUDY,
    "natural": natural_study("80 cases of real selection, at three levels of knowledge of the target", main_cases),
    "natural-other": natural_study("The same on cases from other sources, in R packages", other_cases),
    "sites": sites.STUDY,
    "incomplete": incomplete.STUDY,
    "hard-cases": hard_cases.STUDY,
    **_synthetic("binary-nonlinear", "binary variables, nonlinear selection", 30, 3),
    **_synthetic("binary-linear", "binary variables, linear selection", 30, 3),
    **_synthetic("continuous-uniform", "uniform variables", 4, 2),
    **_synthetic("continuous-normal", "normal variables", 10, 2),
    **_synthetic("high-dimensional", "60 variables, 20 of them features", 10, 2),
    "nhanes": bound_study(
        "Bound errors: simulated selection on NHANES, or on a table of your own",
        30,
        3,
        lambda options: nhanes(options.data, options.outcomes, options.features, options.selection),
    ),
    "ces": bound_study(
        "Bound errors: turnout in CES 2016", 1, 10, lambda options: Turnout(data_file(options.data, "ces_2016.csv.gz"))
    ),
    "nomination": nomination.STUDY,
    "decomposition": decomposition.STUDY,
    "diagnostics": diagnostics.STUDY,
    "oracles": oracles.STUDY,
    "real-cases": real_cases.STUDY,
    "sbc": sbc.STUDY,
    "sbc-shift": sbc_shift.STUDY,
    "coverage": coverage.STUDY,
}
