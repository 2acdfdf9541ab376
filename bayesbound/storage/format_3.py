"""Format 3: from a result to a file's contents, and back. A file holds its account, or else its whole record.

Every stored field is named here, so that a change to a class cannot change the format unseen. Once a format is
released it never changes. To store something else, add the next format, reduce this module to an upgrade as
`format_2` is, and add a file of the new version to the tests.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.account import Account, Described, Outline
from ..analysis.baselines import baselines_table
from ..analysis.doubts import doubts_of
from ..analysis.groups import arviz_groups
from ..analysis.measures import Performance
from ..base.arrays import Array
from ..base.errors import Absent, Journal, absent
from ..cells.grid import Cells
from ..cells.layers import Custom, Layer, Pooled, Unpooled
from ..counts.codebook import Codes
from ..counts.design import Design
from ..counts.metrics import Metric
from ..counts.patterns import Patterns
from ..counts.predictions import BIN_KEY, SIDE_KEY, PredictionTable
from ..counts.rows import FEWEST, Averages, Summaries, TargetRows
from ..counts.tables import Tables
from ..counts.variables import Condition, Scale, Variable
from ..fit.bounds import CellChecks, CellSummary
from ..fit.estimates import Estimates
from ..fit.quantities import BOUNDS
from ..fit.record import Record
from ..fit.run import Fit
from ..fit.settings import Settings
from ..prior import Prior, ShiftTerm
from ..weighting.estimate import Comparison, Estimate, Findings
from ..weighting.forecast import Drawing
from ..weighting.selection import Selection, Term
from ..weighting.shift_prior import Differences
from ..weighting.sites import Sites
from .contents import Contents

DOCUMENTS = (
    "settings", "library_versions", "input_hashes", "arguments", "facts", "journal", "absent", "account", "recipe",
    "tables", "fit", "estimates", "baselines", "target_name",
)  # fmt: skip

# Fields that are stored as JSON.
FIELDS: dict[type, tuple[str, ...]] = {
    Settings: (
        "prior", "alpha", "moments", "forced", "nominate", "use_feature_margins", "method", "draws", "chains", "tune",
        "target_accept", "seed",
    ),
    Prior: (
        "pooling", "concentration", "kappa", "kappa_spread", "intercept_scale", "effect_scale", "effect_spread",
        "interaction_scale", "target_concentration", "pattern_concentration", "selection_scale", "departures",
        "shift_scale", "shift_spread", "calibration_intercept", "calibration_slope", "case_mix_mean", "case_mix_spread",
        "loss_tilt", "noise", "name", "description",
    ),
    Journal: ("notes", "warnings"),
    Metric: ("name", "higher_is_better", "is_signed", "is_paired"),
    Outline: (
        "people", "effective_size", "mean_loss", "constant_loss", "constant_loss_in_target", "worst_loss", "tail_shape",
        "imputations", "clusters", "cluster_effect", "is_binary", "prediction_bins", "target_size", "absent_share",
        "scored_rows", "charts", "shift_size", "shift_terms", "own_shift", "is_adjusted", "is_refuted",
        "set_aside", "candidates", "was_masked", "hidden", "left_out", "nominated", "unexplained", "uses_features",
        "cells", "categories", "category_kind", "prior_label", "prior_description", "target_name",
    ),
    Described: (
        "name", "role", "given", "margin", "is_used", "is_binned", "lacks_levels", "levels", "sample_shares",
        "target_shares", "mean", "sd", "target_mean",
    ),
    Performance: ("is_binary", "certain"),
    Tables: (
        "variables", "extras", "set_aside", "joint_size", "population_size", "metric", "loss_range", "category_kind",
        "category_labels", "constant_loss", "tail_shape", "design", "rows",
    ),
    Variable: (
        "name", "role", "position", "levels", "sample_shares", "target_shares", "scale", "margin_size", "codes",
        "is_tilted", "given", "tie_allowance", "quantiles",
    ),
    Scale: (
        "centre", "spread", "kurtosis", "fine_levels", "fine_means", "fine_squares", "target_mean", "target_variance",
    ),
    Codes: ("by_label", "edges", "by_bin"),
    Condition: ("name", "level", "codes"),
    Design: ("imputations", "clusters", "loss_effect", "effects"),
    Fit: ("margin_names", "is_adjusted", "is_refuted", "unexplained", "left_out"),
    Term: ("variable", "label"),
    Drawing: ("scale", "spread", "seed", "draws", "terms"),
    Estimate: ("cell_keys", "findings"),
    Findings: (
        "effective_size", "misses", "absent_share", "implied_outcome", "sites", "shift_terms", "differences",
        "has_unseen_losses", "scored_rows", "charted_rows", "charts",
    ),
    Comparison: ("forecast", "direct", "tail_chance", "unforeseen_chance"),
    TargetRows: ("summaries", "scored", "charts"),
    Summaries: ("is_binary", "centre", "threshold"),
    Averages: ("people", "size", "mean", "covariance", "third_moment", "groups", "shares"),
    Differences: ("names", "values", "variances"),
    Sites: ("terms", "places", "estimates", "errors"),
}  # fmt: skip
# Those of them that hold another of the classes, or several.
_NESTED: dict[tuple[type, str], type] = {
    (Settings, "prior"): Prior,
    (Tables, "variables"): Variable,
    (Tables, "extras"): Variable,
    (Tables, "metric"): Metric,
    (Variable, "scale"): Scale,
    (Variable, "codes"): Codes,
    (Variable, "given"): Condition,
    (Condition, "codes"): Codes,
    (Estimate, "findings"): Findings,
    (Tables, "rows"): TargetRows,
    (TargetRows, "summaries"): Summaries,
    (TargetRows, "scored"): Averages,
    (TargetRows, "charts"): Averages,
    (Findings, "charts"): Comparison,
    (Findings, "sites"): Sites,
    (Findings, "differences"): Differences,
}
_WITH_LISTS = (Journal, Outline, Described, Fit, Findings, Sites, Differences)  # The others hold tuples.
# Fields that are stored as arrays.
ARRAYS: dict[type, tuple[str, ...]] = {
    Performance: ("edges", "shares", "outcomes", "predictions"),
    Tables: ("strata", "strata_shares", "products"),
    Fit: ("slack",),
    Selection: ("gamma", "design_effect", "residual", "converged"),
    CellChecks: ("thin_share", "prior_share", "pooled_risk"),
    CellSummary: ("risk", "risk_sd", "worst_case_share", "contribution"),
    Estimate: ("risk", "cell_codes", "cell_shares", "cell_losses"),
}
# Fields that are stored as tables of sums.
PATTERNS: dict[type, tuple[str, ...]] = {
    Tables: ("selection", "entries", "groups", "categories"),
    Design: ("units", "follow_up"),
}
# Tables of an account.
_FRAMES = (
    "terms",
    "nomination",
    "diagnostics",
    "balance",
    "baselines",
    "driving_cells",
    "sites",
    "sample_intervals",
    "requests",
)

_NO_COUNTS = (
    "This result was saved without its counts, which that needs. Run the audit again, and save it with "
    "save(path, counts=True), or --save-counts."
)


def _plain(value: Any) -> Any:
    if type(value) in FIELDS:
        return {name: _plain(getattr(value, name)) for name in FIELDS[type(value)]}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def _built(kind: type, stored: Mapping[str, Any], **others: Any) -> Any:
    """An instance from its JSON, and its ``others`` fields."""
    fields = {}
    for name in FIELDS[kind]:
        value, inner = stored[name], _NESTED.get((kind, name))
        if inner and value is not None:
            value = [_built(inner, item) for item in value] if isinstance(value, list) else _built(inner, value)
        fields[name] = value if kind in _WITH_LISTS else _tupled(value)
    return kind(**fields | others)


def _arrays_of(prefix: str, value: Any) -> dict[str, Array]:
    return {prefix + name: getattr(value, name) for name in ARRAYS[type(value)]}


def _arrays_for(kind: type, prefix: str, arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {name: arrays[prefix + name] for name in ARRAYS[kind]}


def _sums_of(prefix: str, patterns: Patterns) -> dict[str, Array]:
    return {f"{prefix}_{name}": values for name, values in {"codes": patterns.codes, **patterns.sums}.items()}


def _patterns(prefix: str, keys: Any, arrays: Mapping[str, Array]) -> Patterns:
    sums = {name.removeprefix(f"{prefix}_"): values for name, values in arrays.items() if name.startswith(f"{prefix}_")}
    sums.pop("edges", None)
    return Patterns(tuple(keys), sums.pop("codes"), sums)


def _frame_document(table: pd.DataFrame) -> dict[str, Any]:
    numeric = {name: str(dtype) for name, dtype in table.dtypes.items() if pd.api.types.is_numeric_dtype(dtype)}
    index = None if table.index.name is None else table.index.tolist()
    return {"name": table.index.name, "index": index, "columns": table.to_dict("list"), "types": numeric}


def _frame(stored: Mapping[str, Any]) -> pd.DataFrame:
    index = None if stored["index"] is None else pd.Index(stored["index"], name=stored["name"])
    return pd.DataFrame(stored["columns"], index).astype(stored["types"])


def _reasons(parts: Mapping[str, Any]) -> dict[str, str]:
    return {name: part.why for name, part in parts.items() if isinstance(part, Absent)}


def _shared_documents(account: Account) -> dict[str, Any]:
    return {
        "settings": _plain(account.settings),
        "library_versions": account.versions,
        "input_hashes": account.hashes,
        "arguments": account.arguments,
    }


def _by_draw(group: Any) -> dict[str, Array]:
    """(draw, ...) over all chains in turn."""
    return {name: np.concatenate(values.to_numpy()) for name, values in group.items()}


def account_contents(account: Account) -> Contents:
    frames = {name: getattr(account, name) for name in _FRAMES}
    lacking = _reasons(frames | {"models": account.models})
    models = account.models or []
    details: dict[str, Array] = {}
    for number, model in enumerate(models):
        details |= _arrays_of(f"model_{number}_", model) | {f"model_{number}_metrics": model.metrics.to_numpy()}
    described = {
        "metric": _plain(account.metric),
        "method": account.method,
        "quantities": list(account.draws),
        "outline": _plain(account.outline),
        "variables": _plain(account.variables),
        "sampler": account.sampler,
        "site_ranges": account.site_ranges,
        "models": [_plain(model) | {"metrics": list(model.metrics)} for model in models],
        "frames": {name: _frame_document(table) for name, table in frames.items() if name not in lacking},
    }
    documents = {"facts": account.facts, "journal": _plain(account.journal), "absent": lacking, "account": described}
    return Contents(_shared_documents(account) | documents, {}, details, account.groups)


def account_from(file: Contents) -> Account:
    documents, described = file.documents, file.documents["account"]
    posterior, prior = _by_draw(file.groups["posterior"]), _by_draw(file.groups.get("prior", {}))
    account = Account(
        record=absent(_NO_COUNTS),
        settings=_built(Settings, documents["settings"]),
        metric=_built(Metric, described["metric"]),
        method=described["method"],
        draws={name: posterior[name] for name in described["quantities"]},
        outline=_built(Outline, described["outline"]),
        variables=[_built(Described, variable) for variable in described["variables"]],
        arguments=documents["arguments"],
        facts=documents["facts"],
        hashes=documents["input_hashes"],
        versions=documents["library_versions"],
    )
    account.journal = _built(Journal, documents["journal"])
    account.sampler = described["sampler"]
    account.site_ranges = described["site_ranges"]
    account.groups = file.groups
    bounds_before = {name: prior[name] for name in BOUNDS if name in prior}
    account.prior_draws = bounds_before or absent("This file holds no prior draws of the bounds.")
    account.models = []
    for number, model in enumerate(described["models"]):
        metrics = pd.DataFrame(file.details[f"model_{number}_metrics"], columns=model["metrics"])
        arrays = _arrays_for(Performance, f"model_{number}_", file.details)
        account.models.append(_built(Performance, model, metrics=metrics, **arrays))
    for name, stored in described["frames"].items():
        setattr(account, name, _frame(stored))
    for name, why in documents["absent"].items():
        setattr(account, name, absent(why))
    return account


def _fixed_sds(layer: Layer) -> dict[str, float]:
    """Where the sds were sampled, the posterior has their draws too."""
    return {name: float(np.median(sds)) for name, sds in layer.sds.items()} if isinstance(layer, Pooled) else {}


def record_contents(account: Account, record: Record) -> Contents:
    tables, fit, recipe = record.tables, record.fit, record.inputs["recipe"]
    fine = record.estimates.fine
    if tables.rows and tables.rows.is_few:
        fine = absent(f"The target's rows were fewer than {FEWEST}, so nothing was saved to draw target_risk again.")
        tables = replace(tables, rows=None)
    patterns = {name: getattr(owner, name) for owner in (tables, tables.design) for name in PATTERNS[type(owner)]}
    patterns |= {"fine": fine, "detail": record.detail}
    kept = {name: table for name, table in patterns.items() if table}
    arrays = _arrays_of("", tables)
    for name, table in kept.items():
        arrays |= _sums_of(name, table)
    for number, model in enumerate(tables.predictions):
        arrays |= _sums_of(f"model_{number}", model.slots) | {f"model_{number}_edges": model.edges}
    details = _arrays_of("", fit) | _arrays_of("selection_", fit.selection)
    details |= _arrays_of("check_", fit.checks) | _arrays_of("cell_", fit.by_cell)
    details |= {f"own_shift_{name}": values for name, values in record.estimates.own_shift.items()}
    estimates = []
    for number, (key, estimate) in enumerate(record.estimates.to_save(record.settings, fit.hidden).items()):
        details |= _arrays_of(f"estimate_{number}_", estimate)
        details |= {f"estimate_{number}_slots_{model}": shares for model, shares in enumerate(estimate.slots)}
        of_rows = {"direct": estimate.direct} | {f"beyond_{model}": left for model, left in enumerate(estimate.beyond)}
        details |= {f"estimate_{number}_{name}": values for name, values in of_rows.items() if values.size}
        estimates.append(_plain(estimate) | {"key": _plain(key)})
    keys = {name: table.keys for name, table in kept.items()}
    documents = {
        "facts": record.facts,
        "target_name": account.outline.target_name,
        "recipe": recipe or None,
        "journal": {"data": _plain(record.journal), "fit": _plain(doubts_of(record))},
        "absent": _reasons({"fine": fine, "recipe": recipe}),
        "tables": _plain(tables) | {"keys": keys, "models": len(tables.predictions)},
        "fit": _plain(fit)
        | {
            "quantities": list(fit.draws),
            "hidden": fit.hidden,
            "terms": _plain(fit.selection.terms),
            "own_shift": list(record.estimates.own_shift),
            "departures": fit.layer.expected_departures,
            "fixed_sds": _fixed_sds(fit.layer),
        },
        "estimates": estimates,
        "baselines": None if record.detail else baselines_table(record).to_dict("index"),
    }
    return Contents(_shared_documents(account) | documents, arrays, details, arviz_groups(record))


def _tables(file: Contents, patterns: Mapping[str, Patterns]) -> Tables:
    stored, arrays = file.documents["tables"], file.tables
    design = _built(Design, stored["design"], **{name: patterns.get(name) for name in PATTERNS[Design]})
    predictions = tuple(
        PredictionTable(arrays[f"model_{number}_edges"], _patterns(f"model_{number}", (BIN_KEY, SIDE_KEY), arrays))
        for number in range(stored["models"])
    )
    sums = {name: patterns[name] for name in PATTERNS[Tables]}
    return _built(Tables, stored, design=design, predictions=predictions, **sums, **_arrays_for(Tables, "", arrays))


def _estimates(file: Contents, tables: Tables, fine: Patterns) -> Estimates:
    own_shift = {name: file.details[f"own_shift_{name}"] for name in file.documents["fit"]["own_shift"]}
    estimates = Estimates(tables, fine, own_shift=own_shift)
    for number, stored in enumerate(file.documents["estimates"]):
        prefix = f"estimate_{number}_"
        slots = tuple(file.details[f"{prefix}slots_{model}"] for model in range(len(tables.predictions)))
        beyond = tuple(file.details.get(f"{prefix}beyond_{model}", np.empty((0, 0))) for model in range(len(slots)))
        direct = file.details.get(f"{prefix}direct", np.empty(0))
        arrays = _arrays_for(Estimate, prefix, file.details)
        terms = {name: ShiftTerm(*term) for name, term in stored["findings"]["shift_terms"].items()}
        findings = _built(Findings, stored["findings"], shift_terms=terms)
        estimate = _built(Estimate, stored, slots=slots, direct=direct, beyond=beyond, findings=findings, **arrays)
        estimates.known[_built(Drawing, stored["key"])] = estimate
    return estimates


def _layer(file: Contents, cells: Cells, prior: Prior, posterior: dict[str, Array]) -> Layer:
    stored = file.documents["fit"]
    stats = {name: values.to_numpy() for name, values in file.groups.get("sample_stats", {}).items()}
    if "concentration" in posterior:
        drawn = posterior["concentration"]
        return Custom(cells=cells, prior=prior, sample_stats=stats, drawn=drawn, departures=stored["departures"])
    if "kappa" not in posterior:
        return Unpooled(cells=cells, prior=prior)
    fixed = {name: np.full(len(posterior["kappa"]), sd) for name, sd in stored["fixed_sds"].items()}
    return Pooled.from_draws(cells, prior, fixed | posterior, stats)


def record_from(file: Contents) -> Record:
    documents, stored = file.documents, file.documents["fit"]
    lacking = {name: absent(why) for name, why in documents["absent"].items()}
    patterns = {name: _patterns(name, keys, file.tables) for name, keys in documents["tables"]["keys"].items()}
    tables, settings = _tables(file, patterns), _built(Settings, documents["settings"])
    estimates = _estimates(file, tables, (patterns | lacking)["fine"])
    posterior = _by_draw(file.groups["posterior"])
    terms = tuple(_built(Term, term) for term in stored["terms"])
    fit = _built(
        Fit,
        stored,
        selection=Selection(terms, **_arrays_for(Selection, "selection_", file.details)),
        layer=_layer(file, Cells(tables, stored["hidden"]), settings.prior, posterior),
        estimate=estimates.at(settings, stored["hidden"]),
        draws={name: posterior[name] for name in stored["quantities"]},
        checks=CellChecks(**_arrays_for(CellChecks, "check_", file.details)),
        by_cell=CellSummary(**_arrays_for(CellSummary, "cell_", file.details)),
        **_arrays_for(Fit, "", file.details),
    )
    inputs = {
        "hashes": documents["input_hashes"],
        "arguments": documents["arguments"],
        "facts": documents["facts"],
        "target_name": documents["target_name"],
        "recipe": lacking.get("recipe", documents["recipe"]),
    }
    return Record(
        tables=tables,
        settings=settings,
        fit=fit,
        journal=_built(Journal, documents["journal"]["data"]),
        inputs=inputs,
        versions=documents["library_versions"],
        estimates=estimates,
        detail=patterns.get("detail"),
        saved_baselines=documents["baselines"] and pd.DataFrame.from_dict(documents["baselines"], orient="index"),
        doubts=_built(Journal, documents["journal"]["fit"]),
        groups=file.groups,
    )
