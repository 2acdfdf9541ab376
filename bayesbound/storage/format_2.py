"""Format 2, frozen: everything that it holds is written out here, and nothing is read from today's classes.

`upgraded` turns a file of this format into one of format 3, with counts.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from .contents import Contents, only

DOCUMENTS = (
    "settings", "library_versions", "input_hashes", "arguments", "rows", "tables", "fit", "journal", "baselines",
    "estimates",
)  # fmt: skip
_UNCHANGED = ("library_versions", "input_hashes", "arguments", "journal", "baselines")
_SETTINGS = (
    "alpha", "moments", "forced", "nominate", "use_feature_margins", "method", "draws", "chains", "tune",
    "target_accept", "seed",
)  # fmt: skip
_PRIOR = (
    "pooling", "concentration", "kappa", "kappa_spread", "intercept_scale", "effect_scale", "effect_spread",
    "interaction_scale", "target_concentration", "pattern_concentration", "selection_scale", "departures",
    "shift_scale", "shift_spread", "name", "description",
)  # fmt: skip
_TABLES = (
    "set_aside", "joint_size", "population_size", "loss_range", "category_kind", "category_labels", "constant_loss",
    "tail_shape", "models",
)  # fmt: skip
_METRIC = ("name", "higher_is_better", "is_signed", "is_paired")
_VARIABLE = (
    "name", "role", "position", "levels", "sample_shares", "target_shares", "scale", "margin_size", "codes",
    "is_tilted", "given", "quantiles",
)  # fmt: skip
_DESIGN = ("clusters", "loss_effect", "effects")
_FIT = ("quantities", "hidden", "terms", "margin_names", "unexplained", "left_out", "departures")
_DRAWING = ("scale", "spread", "seed", "draws")
_FINDINGS = ("effective_size", "misses", "absent_share", "implied_outcome", "sites")
_RECIPE = (
    "missing_marks", "may_be_level", "optional", "missing", "count", "weights", "cluster", "imputation", "time",
    "horizon", "outcome", "event",
)  # fmt: skip
# The arrays keep their names: "strata", "strata_shares" and "products"; the codes and sums of "selection", "entries",
# "groups", "categories", "units", "follow_up" and each "model_N"; and "slack", "selection_…", "check_…", "cell_…" and
# "estimate_N_…" among the details.

_BINARY_SHIFT = {"calibration_intercept": 0.4, "calibration_slope": 0.1, "case_mix_mean": 0.1, "case_mix_spread": 0.05}
_FOUR_SHIFTS = (
    "This file holds target_risk for its own shift and those of 'default', 'no_shift', 'wide_shift' and 'site_shift'. "
    "Another needs the rows: run the audit again."
)
_NO_TARGET_RISK = "This result was saved by a release without target_risk. Run the audit again for that."
_NO_WEIGHTS = "This result was saved by a release without weights. Run the audit again."


def _variable(stored: dict[str, Any]) -> dict[str, Any]:
    return only(stored, _VARIABLE) | {"tie_allowance": stored["play"]}


def _tables(stored: dict[str, Any]) -> dict[str, Any]:
    design = stored["design"]
    return only(stored, _TABLES) | {
        "metric": only(stored["metric"], _METRIC),
        "rows": None,
        "variables": [_variable(variable) for variable in stored["variables"]],
        "extras": [_variable(variable) for variable in stored["extras"]],
        "design": only(design, _DESIGN) | {"imputations": design["copies"]},
        "keys": stored["keys"] | {name: design[name] for name in ("units", "follow_up") if design[name]},
    }


def _shift_terms(file: Contents, factor: float) -> dict[str, list[float]]:
    """Each one's centre, scale and growth. The noise was the sampling error of 1,500 people."""
    models = file.documents["tables"]["models"]
    if not models:
        scales = {"loss_tilt": 0.16}
    elif "model_0_logit" in file.tables:
        scales = _BINARY_SHIFT | ({"loss_tilt": 0.04} if models > 1 else {})
    else:
        scales = _BINARY_SHIFT | {"calibration_intercept": 0.16, "calibration_slope": 0.04, "loss_tilt": 0.16}
    return {name: [0, factor * scale, 0] for name, scale in (scales | {"noise": 1500**-0.5}).items()}


def _estimate(file: Contents, stored: dict[str, Any]) -> dict[str, Any]:
    findings: dict[str, Any] = only(stored["findings"], _FINDINGS) | {
        "shift_terms": _shift_terms(file, stored["key"]["scale"]),
        "differences": {"names": [], "values": [], "variances": []},
        "has_unseen_losses": False,
        "scored_rows": 0,
        "charted_rows": 0,
        "charts": None,
    }
    return {
        "cell_keys": stored["cell_keys"],
        "key": only(stored["key"], _DRAWING) | {"terms": []},
        "findings": findings,
    }


def _effect_namer(variables: list[dict[str, Any]]) -> Callable[[str], str]:
    """From "effect_0" to "effect_sex", and from "interaction_0_1" to "interaction_sex__by__age"."""
    plain = (unicodedata.normalize("NFKD", v["name"]).encode("ascii", "ignore").decode() for v in variables)
    names = [re.sub("[^A-Za-z0-9]+", "_", text).strip("_")[:40] for text in plain]
    names = [name if name[:1].isalpha() else f"variable{name}" for name in names]
    names = [name if names.count(name) == 1 else f"{name}__{index}" for index, name in enumerate(names)]

    def named(numbered: str) -> str:
        if not re.fullmatch(r"effect_\d+|interaction_\d+_\d+", numbered):
            return numbered
        kind, *indices = numbered.split("_")
        return f"{kind}_{'__by__'.join(names[int(index)] for index in indices)}"

    return named


def upgraded(file: Contents) -> Contents:
    stored, posterior = file.documents, file.groups["posterior"]
    named = _effect_namer(stored["tables"]["variables"])
    posterior = posterior.assign({named(name): draws for name, draws in posterior.items()})
    fit = only(stored["fit"], _FIT)
    fit.update(is_adjusted=False, is_refuted=False, own_shift=[])
    prior = only(stored["settings"]["prior"], _PRIOR) | dict.fromkeys([*_BINARY_SHIFT, "loss_tilt", "noise"])
    fit["fixed_sds"] = {f"sd_{named(name)}": sd for name, sd in stored["fit"]["effect_scales"].items()}
    facts, absent = stored["rows"].get("facts", {}), {"fine": _FOUR_SHIFTS}
    if not stored["estimates"]:  # It began as a file of format 1.
        absent = {"fine": _NO_TARGET_RISK, "recipe": _NO_WEIGHTS}
        posterior = posterior.assign(
            decision_bound=posterior["sharp_bound"], decision_bound_gap=posterior["sharp_bound_gap"]
        )
        fit["quantities"] = [*fit["quantities"], "decision_bound", "decision_bound_gap"]
        facts = facts | {"threshold": stored["arguments"].get("threshold", 0.5), "features": [], "models": []}
        facts |= {"dropped": 0, "is_named_metric": False, "has_own_decisions": False}
    documents = only(stored, _UNCHANGED) | {
        "settings": only(stored["settings"], _SETTINGS) | {"prior": prior},
        "facts": facts,
        "target_name": None,
        "recipe": None if "recipe" in absent else only(stored["rows"]["recipe"], _RECIPE),
        "absent": absent,
        "tables": _tables(stored["tables"]),
        "fit": fit,
        "estimates": [_estimate(file, estimate) for estimate in stored["estimates"]],
    }
    return Contents(documents, file.tables, file.details, file.groups | {"posterior": posterior})
