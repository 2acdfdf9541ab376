"""From a population table's rows to its strata: bands, totals, withheld cells and precision."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, listing
from ..base.labels import label, number_in
from ..base.options import option
from ..reading.figures import is_withheld
from ..reading.frames import Column
from .choices import Choices
from .ledger import collecting, require_none
from .partition import Span, finest, homes, overlap, span_label, spans_of, within
from .selection import Tabulation, is_banded, select
from .statement import ONLY, STRATUM, Statement
from .totals import BLANK, adds_up, is_one_whole, is_possible_total, require_one_whole, strata_of_table
from .vocabulary import is_age, is_unknown, sex_of

_SMALL = 0.01  # of the population
_MOST_LISTED = 10  # rows with one kind of problem


def strata_of_rows(table: Tabulation, choices: Choices) -> list[Statement]:
    select(table, choices)
    _check_figures(table)
    problems, spans = table.account.problems, table.spans
    banded = [name for name in table.keys if name in table.cuts or is_banded(name, table.levels(name))]
    for name in banded:
        with collecting(problems):
            spans[name] = _partition(table, name)
    if len(spans) < len(banded):
        require_none(problems)
    totals = _without_totals(table)
    _check_levels(table, choices)
    for name in spans:
        _open_the_top(table, name, spans[name], totals)
    _recover(table, totals)
    if not problems:  # A wrong row would upset the sum too.
        with collecting(problems):
            _require_one_whole(table)
    wider = choices.found("labels", choices.bands, banded)
    for name in banded:
        with collecting(problems):
            _cut(table, name, spans[name])
    _check_known(table)
    for name, key in wider.items():
        with collecting(problems):
            spans[name] = _regroup(table, name, spans[name], choices.bands[key])
    require_none(problems)
    for name in table.keys:
        levels = table.levels(name)
        if name in spans and is_age(name):
            table.keys[name] = table.keys[name].map({text: span_label(spans[name][text]) for text in levels})
        elif len({sex_of(text) for text in levels if len(text) > 1} - {None}) == 2:
            table.keys[name] = table.keys[name].map({text: sex_of(text) or text for text in levels})
    if not table.figures["value"].sum() > 0:
        raise InputError(f"{table.what} has nobody in the rows that were kept.")
    return _statements(table, _size(table))


def _statements(table: Tabulation, size: float | None) -> list[Statement]:
    """A statement for each stratum, and one for each variable that the user or the table restricts."""
    names, strata = tuple(table.keys), dict[tuple[str, ...], Statement]()
    for levels, row in zip(table.keys.itertuples(False, None), table.figures.itertuples(), strict=True):
        same = strata.get(levels) or Statement(names, levels, STRATUM, 0.0, row.place, size=size)
        strata[levels] = replace(same, value=same.value + row.value, cells=same.cells + row.cells)
    only = {name: [level] for name, level in table.fixed.items() if name not in names}
    only |= {name: table.levels(name) for name in sorted(table.listed) if name in names}
    only |= {name: list(map(span_label, cuts)) for name, cuts in table.cuts.items() if name in names}
    restrictions = [Statement((name,), (), ONLY, 1.0, table.what, members=tuple(kept)) for name, kept in only.items()]
    return [*strata.values(), *restrictions]


def _first_few(table: Tabulation, rows: pd.DataFrame) -> Iterator[Any]:
    """The rows to name for one kind of problem. The others are counted."""
    yield from rows.head(_MOST_LISTED).itertuples()
    if len(rows) > _MOST_LISTED:
        table.account.problems.append(f"{table.what} has {len(rows) - _MOST_LISTED:,} more rows like the last.")


def _check_figures(table: Tabulation) -> None:
    """A cell that is no number is a problem, and counts as withheld while the table's other problems are found."""
    figures, problems = table.figures, table.account.problems
    unusable = figures[~figures["value"].between(0, 1e15)]
    wrong = unusable.loc[[bool(text) and not is_withheld(text) for text in unusable["text"]]]
    for row in _first_few(table, wrong):
        problems.append(f"{row.place} has {row.text!r}, which is not a number of people or a share.")
    table.figures = figures = figures.assign(is_wrong=figures.index.isin(wrong.index))
    figures.loc[wrong.index, "value"] = math.nan
    if figures["value"].isna().all():
        require_none(problems or [f"{table.what} has no figure in the rows and the column that were chosen."])
    if (repeated := table.keys.duplicated()).any():
        for row in _first_few(table, figures[repeated]):
            problems.append(f"{row.place} repeats {listing(table.keys.loc[row.Index])}.")
        raise InputError(
            "If the file stacks several tables, keep one, or add a column that tells them apart and choose with "
            f"{option('where')}."
        )


def _partition(table: Tabulation, name: str) -> dict[str, Span]:
    """Keep the finest bands that do not overlap."""
    levels, values, is_known = table.levels(name), table.figures["value"], table.figures["value"].notna()
    codes = {text for text in levels if re.fullmatch("9{2,}8?", text) and label(int(text) - 1) not in levels}
    spans = spans_of([text for text in levels if text not in codes], name)
    sums = values.groupby(table.keys[name]).sum()
    if "0" in spans and len(spans) > 2 and adds_up(sums[[text for text in spans if text != "0"]].to_numpy(), sums["0"]):
        del spans["0"]  # a total, not the first year of life
    for text in (text for text in levels if re.fullmatch("(?:y_)?open(?:-ended.*)?", text.lower())):
        top = max((spans[t][1] for t in spans if sums[t] > 0 and spans[t][1] < math.inf), default=0)
        spans[text] = top, math.inf
    filled = is_known.groupby(table.keys[name]).sum()[list(spans)]
    chosen = finest(spans, table.cuts.get(name, []), set(filled.index[filled < filled.max()]))
    if chosen is None:
        raise InputError(
            f"The bands of {name!r} in {table.what} overlap, and none of their subsets covers the range once: "
            f"{listing(spans, 25)}. Leave out those not wanted, as with "
            f"{option('labels', {name: {next(iter(spans)): None}})}."
        )
    groups = [table.keys[other] for other in table.keys if other != name] or [np.zeros(len(values))]
    for text in (left := [text for text in spans if text not in chosen]):
        parts = table.keys[name].isin([part for part in chosen if overlap(spans[part], spans[text])])
        excess = (
            values.where(table.keys[name] == text).groupby(groups).sum() - values.where(parts).groupby(groups).sum()
        )
        if excess.clip(lower=0).sum() > max(0.025 * sums[text], 10 * len(excess)) and is_known[parts].all():
            raise InputError(
                f"{table.what} has more people in {text!r} of {name!r} than in the bands that cover it. Some rows are "
                "missing: correct the table."
            )
    if left:
        table.note(f"{listing(left)} of {name!r} overlap other bands, and were left out.")
        table.keep(~table.keys[name].isin(left), "overlaps other bands")
    return {text: spans[text] for text in chosen}


def _incomplete(table: Tabulation) -> list[str]:
    """Ages that start above zero, whose totals may have people that their bands do not."""
    return [name for name, spans in table.spans.items() if is_age(name) and min(spans.values())[0] > 0]


def _without_totals(table: Tabulation) -> pd.Series:
    """Leave out the totals, and return them by their keys."""
    certain = [
        (name, text)
        for name in table.keys
        if name in table.spans or any(map(sex_of, table.levels(name)))
        for text in table.levels(name)
        if is_possible_total(text)
    ]
    columns, values = [Column.of(column) for _, column in table.keys.items()], table.figures["value"]
    keep = strata_of_table(columns, values.to_numpy(), table.what, table.journal, certain, _incomplete(table))
    totals = values[~keep].set_axis(pd.MultiIndex.from_frame(table.keys[~keep]))
    if not keep.any():
        raise InputError(
            f"{table.what} has no row for a combination of {listing(table.keys)}, only totals. If it lists each "
            "variable apart, put each under a heading of its own."
        )
    table.keep(pd.Series(keep, values.index), "a total")
    return totals.dropna()


def _check_levels(table: Tabulation, choices: Choices) -> None:
    """Whatever is left must be a level: a blank, a stray code or a word among bands is not."""
    labelled, spans = choices.found("labels", choices.labels, list(table.keys)), table.spans
    for name in table.keys:
        levels = [text for text in table.levels(name) if not is_unknown(text)]
        stray = [text for text in levels if text == BLANK or (name in spans and text not in spans[name])]
        if name in labelled and name not in spans:
            given = choices.labels[labelled[name]]
            if all(number_in(code) is not None and number_in(text or "") is None for code, text in given.items()):
                stray += [text for text in levels if number_in(text) is not None]
        if stray:
            place = table.figures.loc[table.keys[name] == stray[0], "place"].iloc[0]
            labels = {name: dict.fromkeys(stray[:_MOST_LISTED], ...)}
            others = f" Nor does {listing(stray[1:])}." if stray[1:] else ""
            table.account.problems.append(
                f"{place} has {stray[0]!r} for {name!r}, which is not a {'band' if name in spans else 'level'}, and "
                f"does not add up as a total.{others} Say what it is with {option('labels', labels)}: a level, "
                "'Unknown', or None if its people are also in other rows."
            )


def _open_the_top(table: Tabulation, name: str, spans: dict[str, Span], totals: pd.Series) -> None:
    """Single years end in an age that stands for all above it, if people heap there or all ages add up."""
    order = sorted(spans, key=spans.__getitem__)
    if not is_age(name) or len(order) < 5 or any(high - low != 1 for low, high in (spans[t] for t in order[-5:])):
        return
    sums = table.figures["value"].groupby(table.keys[name]).sum()
    steps = {spans[b][0] - spans[a][0] for a, b in zip(order[-5:], order[-4:], strict=False)}
    has_total = any(text not in spans and not is_unknown(text) for text in totals.index.get_level_values(name))
    is_heaped = sums.get(order[-1], 0) > 1.5 * sums.get(order[-2], 0)
    if steps == {1} and spans[order[-1]][0] >= 60 and (is_heaped or (has_total and spans[order[0]][0] == 0)):
        spans[order[-1]] = spans[order[-1]][0], math.inf
        table.note(f"the last {name!r}, {order[-1]}, was read as {span_label(spans[order[-1]])}.")


def _recover(table: Tabulation, totals: pd.Series) -> None:
    """Fill withheld cells from their totals: one alone exactly, and several evenly if they hold few people."""
    values = table.figures["value"].copy()
    for name in table.keys if values.isna().any() and len(totals) else ():
        if name in _incomplete(table):
            continue
        others, place = table.keys.drop(columns=name), list(table.keys).index(name)
        levels = set(table.levels(name))
        over = {key[:place] + key[place + 1 :]: total for key, total in totals.items() if key[place] not in levels}
        for key in set(map(tuple, others[values.isna()].to_numpy())) & set(over):
            group = (others == list(key)).all(axis=1)
            gaps, rest = group & values.isna(), max(over[key] - values[group].sum(), 0)
            if gaps.sum() == 1 or rest <= _SMALL * values.sum():
                values[gaps] = rest / gaps.sum()
    if filled := int(values.notna().sum() - table.figures["value"].notna().sum()):
        table.note(f"{filled} withheld cells were filled in from what their totals leave.")
    table.figures["value"] = values


def _require_one_whole(table: Tabulation) -> None:
    """Shares must be of the whole population. Those of each row or column say nothing of how large it is."""
    values = table.figures["value"].dropna().to_numpy()
    is_whole = is_one_whole(values)
    are_people = np.allclose(values, values.round())
    if not table.are_shares and is_whole and (not are_people or values.sum() <= 100.5):
        table.journal.warn(f"The figures of {table.what} sum to {values.sum():.4g}, and were read as shares.")
        table.are_shares = True
    require_one_whole(table.keys, table.figures["value"].to_numpy(), table.what)
    is_short = values.sum() < 100 and (table.is_part or len(values) < len(table.figures))
    if table.are_shares and not is_whole and not is_short:
        raise InputError(
            f"The shares in {table.what} sum to {values.sum():.6g}, not to 1 or 100. List every stratum once."
        )


def _cut(table: Tabulation, name: str, spans: dict[str, Span]) -> None:
    values, column = table.figures["value"], table.keys[name]
    if (unknown := ~column.isin(spans)).any():
        share = values[unknown].sum() / max(values.sum(), 1e-300)
        (table.journal.warn if share > _SMALL else table.journal.note)(
            f"{table.what}: {listing(column[unknown].unique())} of {name!r}, {share:.1%} of the table, was left out."
        )
    kept = list(spans)
    if cuts := table.cuts.get(name):
        wanted = listing(map(span_label, cuts))
        found, straddling = homes(spans, {span_label(cut): cut for cut in cuts})
        if straddling:
            low, high = spans[straddling[0]]
            raise InputError(
                f"The band {straddling[0]!r} of {name!r} in {table.what} straddles the edge of {wanted}. Cut at "
                f"{' or '.join(label(edge) for edge in (low, high) if math.isfinite(edge))} instead, and the sample "
                "alike, or find a table with finer bands."
            )
        if not (kept := list(found)):
            raise InputError(f"{table.what} has no band of {name!r} within {wanted}. It has {listing(spans, 25)}.")
        if left := [text for text in spans if text not in found]:
            table.note(f"{listing(left, 5)} of {name!r} are outside {wanted}, and were left out.")
    table.keep(~unknown, f"its {name!r} is unknown")
    table.keep(table.keys[name].isin(kept), f"its {name!r} was not chosen")


def _check_known(table: Tabulation) -> None:
    figures, unknown = table.figures, []
    for row in figures[figures["value"].isna() & ~figures["is_wrong"]].itertuples():
        bound = re.fullmatch(r"[<≤=]+ ?([0-9]+)", row.text)
        if bound and float(bound[1]) <= _SMALL * figures["value"].sum():
            figures.loc[row.Index, "value"] = float(bound[1]) / 2
            table.note(f"each count given as {row.text!r} was taken as half of that.")
        else:
            unknown.append(row.Index)
    for row in _first_few(table, figures.loc[unknown]):
        table.account.problems.append(
            f"{row.place} has {repr(row.text) if row.text else 'a blank'} for {listing(table.keys.loc[row.Index])}, "
            "and no total gives its number. Fill it in; write 0 only if there is nobody."
        )


def _regroup(table: Tabulation, name: str, spans: dict[str, Span], bands: list[str]) -> dict[str, Span]:
    wide = spans_of(bands, name)
    found = homes({text: spans[text] for text in table.levels(name)}, wide)[0]
    is_disjoint = sum(overlap(a, b) or within(a, b) for a in wide.values() for b in wide.values()) == len(bands)
    if not is_disjoint or (left := [text for text in table.levels(name) if text not in found]):
        problem = f"have no place for {listing(left)}" if is_disjoint else "are not bands, or overlap"
        raise InputError(
            f"The labels {listing(bands)} of {name!r} {problem}. Each band of {table.what} must lie in one."
        )
    table.keys[name] = table.keys[name].map(found)
    return wide


def _size(table: Tabulation) -> float | None:
    """The number of people whose sampling error is that of the table, over all its cells together."""
    values, errors, rounding = (table.figures[name].to_numpy(dtype=float) for name in ("value", "error", "rounding"))
    total = float(values.sum())
    variance = float((values * (total - values)).sum())  # times the size, in the table's units
    people = math.inf if table.are_shares else total
    noise = max(float(np.nansum(errors**2)), variance / people)
    if (blur := float((rounding**2).sum()) / 3) > 0.1 * noise:
        noise += blur
    elif noise == variance / people:
        if not np.allclose(values, values.round()) and total < 1e5:
            table.journal.warn(
                f"{table.what} has fractions of people. If it is in thousands, say so in its title or heading."
            )
        return None if people == math.inf else total
    size = min(variance / noise, people) if variance > 0 else people
    if size < 2:
        raise InputError(
            f"The errors in {table.what} are those of {size:.2g} people. Give them in the unit of the figures."
        )
    table.note(f"its rounding and stated errors make it as precise as {size:,.0f} people.")
    return None if size == math.inf else size
