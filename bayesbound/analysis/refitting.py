"""A record fitted again from its counts, with some settings changed or a model of the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError, held, name_list, suggestion
from ..cells.layers import Custom
from ..cells.pymc_model import concentration_in
from ..fit.record import Record
from ..weighting.shift_model import draw_own_shift

_OF_SAMPLING = {"draws", "chains", "tune", "target_accept"}


def _forcing(record: Record, hidden: Sequence[str]) -> dict[str, Any]:
    """The settings that make these the hidden variables, with any whose levels the sample lacks."""
    tables, names = record.tables, name_list("hidden", hidden)
    known = [tables.variables[key].name for key in tables.entries.variable_keys]
    for name in names:
        if name not in known:
            raise InputError(f"This result holds no losses by {name!r}; run the audit again. {suggestion(name, known)}")
    names += [name for name in record.hidden if not tables.variables[tables.index_of(name)].is_supported.all()]
    return {"forced": tuple(dict.fromkeys(names)), "nominate": False}


def refitted(
    record: Record,
    changes: dict[str, Any],
    hidden: Sequence[str] | None,
    model: Any,
    idata: Any,
    shift_model: Any,
    progressbar: bool,
) -> Record:
    """``changes`` are fields of the settings, and None for those that stay. The rest are as in `Result.refit`."""
    changes = {name: value for name, value in changes.items() if value is not None}
    if idata is not None:
        if _OF_SAMPLING & set(changes):
            raise InputError("idata has been sampled already: leave out draws, chains, tune and target_accept.")
        drawn, stats, departures = concentration_in(idata, record.cells)
        changes["chains"], changes["draws"] = drawn.shape[:2]
        model = Custom(
            cells=record.cells,
            prior=record.settings.prior,
            sample_stats=stats,
            drawn=np.concatenate(drawn),
            departures=departures,
        )
    if model is not None:
        if record.tables.design.imputations > 1:
            raise InputError("A model of your own has one table of counts, so it cannot pool imputations.")
        if hidden is not None or "alpha" in changes or changes.get("method", "nuts") != "nuts":
            raise InputError(
                "A model of your own is sampled by NUTS on the same cells: leave out hidden, alpha and method."
            )
        hidden, changes = record.hidden, {"method": "nuts", "tune": 1000} | changes
    elif not record.fit.layer.is_builtin and "prior" not in changes:
        raise InputError("This result came from a model of your own. Pass it again as model=, or name a prior=.")
    if hidden is not None:
        changes |= _forcing(record, hidden)
    settings = replace(record.settings, **changes)
    if shift_model is not None:
        held(record.estimates.fine)
        own = draw_own_shift(shift_model, settings.seed, progressbar)
        record = replace(record, estimates=record.estimates.with_shift(own))
    return record.refitted(settings, progressbar, model)
