"""A Table 1's statements in the sample's columns and levels. What matches nothing is listed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..base.errors import InputError, Journal, listing
from ..base.labels import affirmative_level, number_in
from ..base.options import option
from ..published.arms import each_once
from ..published.bands import parse_band
from ..published.characteristics import among, is_whole, known_part, the_rest
from ..published.names import column_for, level_after
from ..published.partition import overlap, spans_of
from ..published.statement import SD, SHARE, Statement, by_margin
from ..published.vocabulary import are_opposites, is_unknown, qualifies, sex_named, sex_of
from .levels import levels_for, sex_indicator, yes_level
from .seen import Seen, Values


def _wording(statement: Statement) -> str:
    return ": ".join((*statement.variables, *statement.levels))


def rows_in_terms(statements: Sequence[Statement], sample: Seen, journal: Journal) -> list[Statement]:
    named: list[Statement] = []
    sources: dict[str, dict[str, None]] = {}
    unmatched: dict[str, None] = {}
    known = {key: known_part(margin) for key, margin in by_margin(statements).items()}
    for statement in statements:
        if found := _named(statement, known[statement.given, statement.name], sample, journal):
            named.append(found)
            sources.setdefault(found.name, {})[statement.name] = None
        elif not (statement.levels and is_unknown(statement.levels[0])):
            unmatched[_wording(statement)] = None
    result: list[Statement] = []
    problems: list[tuple[str, str, list[str], list[str]]] = []
    for (given, name), group in by_margin(named).items():
        if given and given[0] == name:
            continue  # Within its own levels a variable is all or nothing.
        result += [s for s in group if s.statistic != SHARE and _is_credible(s, sample[name], journal)]
        shares = [s for s in group if s.statistic == SHARE]
        try:
            result += _shares_in_terms(name, shares, sample[name], unmatched, journal) if shares else []
        except _Mismatch as mismatch:
            place, strange, rest = mismatch.args
            problems.append((next(iter(sources[name])), place, strange, rest))
    if problems:
        raise InputError(_mismatches(problems))
    if pairs := [f"{old!r} as {new!r}" for new, olds in sources.items() for old in olds if old != new]:
        journal.note(f"Rows were matched to the sample's columns: {', '.join(pairs)}.")
    if unmatched:
        journal.warn(
            f"These rows of the target match nothing in the sample, and were left out: {listing(unmatched, 100)}. "
            f"{_renaming(list(unmatched), sample)}"
        )
    return each_once(result, journal)


class _Mismatch(Exception):
    """A variable's place, its levels that the sample lacks, and the sample's that it lacks."""


def _mismatches(problems: Sequence[tuple[str, str, list[str], list[str]]]) -> str:
    found = [
        f"{place} has {listing(strange)} for {name!r}, and the sample has {listing(rest)}."
        for name, place, strange, rest in problems
    ]
    labels = {name: dict.fromkeys(strange, ...) for name, _, strange, _ in problems}
    left_out = {name: None for name, *_ in problems}
    advice = f"Say which is which with {option('labels', labels)}, or leave out with {option('rename', left_out)}."
    return "\n".join([*dict.fromkeys(found), advice])


def _renaming(rows: Sequence[str], sample: Seen) -> str:
    names = dict.fromkeys(row.partition(": ")[0] for row in rows)
    opposites = {name: f"{column} = no" for name in names for column in sample.columns if are_opposites(name, column)}
    advice = (
        f"If one counts the same thing as a column of the sample, in the same units, name it with {option('rename')}"
    )
    return (
        f"{advice}. If it counts the opposite, say so, as with {option('rename', opposites or {'ROW': 'COLUMN = no'})}."
    )


def _named(statement: Statement, known: float, sample: Seen, journal: Journal) -> Statement | None:
    """The statement about a column of the sample, with a level if it is a share.

    ``known`` is the part of the people whose level is known. A row that stands alone is a share of those.
    """
    name = statement.name
    column = column_for(name, sample.columns)
    if statement.statistic != SHARE:
        is_numeric = column is not None and sample[column].numbers is not None
        return replace(statement, variables=(str(column),)) if is_numeric else None
    if not statement.levels:
        return _named_share(statement, name, sample, journal)
    level = statement.levels[0]
    if column is None and sex_of(level) and not qualifies(name) and (indicator := sex_indicator([level], sample)):
        return replace(statement, variables=indicator[:1], levels=(indicator[1][level],))
    if column is None and is_unknown(level) and name.lower() in {"sex", "gender"}:
        column = found_sex[0] if (found_sex := sex_indicator(["Male"], sample)) else None
    if is_unknown(level) or affirmative_level([level]):
        return replace(statement, variables=(column,)) if column else None
    # A row under a heading may be a characteristic of its own, as "Diabetes" is under "History".
    if column is None or not (levels_for(level, sample[column].levels, column) or parse_band(level)):
        alone = replace(among(statement, known or 1), levels=())
        if (sex := sex_named(level)) and name != "sex" and column is None and not qualifies(name):
            return _named(replace(alone, variables=("sex",), levels=(sex,)), 1, sample, journal)
        for text in (f"{level} {name}", f"{name} {level}", level):
            # Under "Family history" or "No history of", "Diabetes" is not the people's own.
            is_theirs = not qualifies(name) or text != level
            if is_theirs and (found := _named_share(alone, text, sample, journal)):
                return found
    return replace(statement, variables=(column,)) if column else None


def _named_share(statement: Statement, text: str, sample: Seen, journal: Journal) -> Statement | None:
    if (column := column_for(text, sample.columns)) is not None:
        if yes := yes_level(sample[column].levels):
            return replace(statement, variables=(column,), levels=(yes,))
        journal.warn(
            f"{text!r} is the share of people with something, but the sample's {column!r} has "
            f"{listing(sample[column].levels, 5)}. If it is the share of a level, say which with "
            f"{option('rename', {text: f'{column} = LEVEL'})}."
        )
        return None
    found = []
    for column in sample.columns:
        if (level := level_after(column, text)) and (
            levels_for(level, sample[column].levels, column) or (sample[column].is_measured and parse_band(level))
        ):
            found.append(replace(statement, variables=(column,), levels=(level,)))
    return found[0] if len(found) == 1 else None


def _is_credible(statement: Statement, values: Values, journal: Journal) -> bool:
    if statement.statistic == SD and statement.value < 0.2 * values.sd:
        journal.warn(
            f"{statement.place}: the sd of {statement.name!r} is {statement.value:g}, against the sample's "
            f"{values.sd:.3g}. It may be a standard error or in other units, and was left out."
        )
        return False
    return True


def _shares_in_terms(
    name: str, shares: list[Statement], values: Values, unmatched: dict[str, None], journal: Journal
) -> list[Statement]:
    labels = [s.levels[0] for s in shares if not is_unknown(s.levels[0])]
    if values.is_measured and all(map(parse_band, labels)) and any(number_in(text) is None for text in labels):
        return _bands_apart(shares, journal)
    shares = _with_none_as_unknown(name, shares, values, journal)
    yes = yes_level(values.levels)
    levels = values.levels if yes is None else list(dict.fromkeys([*values.levels, yes]))
    kept: list[Statement] = []
    strange: list[Statement] = []
    covered: set[str] = set()
    for share in shares:
        members = levels_for(share.levels[0], levels, name)
        if covered & set(members) and not any(s.members == members for s in kept):
            journal.warn(f"{_wording(share)!r} overlaps another row, and was left out.")
        elif members:
            kept.append(replace(share, levels=(" or ".join(members),), members=members))
        else:
            (kept if is_unknown(share.levels[0]) else strange).append(share)
        covered |= set(members)
    rest = [text for text in levels if text not in covered]
    distinct = each_once(kept, journal)
    if not covered or (strange and rest):
        if is_whole(shares) and len(shares) > 1:
            raise _Mismatch(shares[0].place, [s.levels[0] for s in strange], rest)
        unmatched |= dict.fromkeys(map(_wording, strange))
        return _completed(name, distinct, rest, journal) if covered else []
    if not is_whole([*distinct, *strange]):
        unmatched |= dict.fromkeys(map(_wording, strange))
        strange = []
    return _completed(name, [*distinct, *strange], rest, journal)


def _with_none_as_unknown(name: str, shares: list[Statement], values: Values, journal: Journal) -> list[Statement]:
    """Python's tableone prints "None" for missing values. It is taken so if the others are all the sample's levels."""
    others = {level for s in shares if s.levels != ("None",) for level in levels_for(s.levels[0], values.levels, name)}
    if ("None",) not in [share.levels for share in shares] or not others >= set(values.levels):
        return shares
    journal.warn(f"The sample's {name!r} has no level 'None', so those people's value was taken to be unknown.")
    return [replace(share, levels=("Unknown",)) if share.levels == ("None",) else share for share in shares]


def _completed(name: str, shares: list[Statement], rest: list[str], journal: Journal) -> list[Statement]:
    """Account for the sample's levels that are not listed, and for the target's people who are not."""
    left = 1 - sum(share.value for share in shares)
    last = the_rest(shares, "")
    if is_whole(shares):
        if rest and len(shares) > 1:
            journal.warn(f"The table's levels of {name!r} add up without {listing(rest)}, so that has a share of zero.")
        return [*shares, *(replace(last, levels=(text,), members=(text,), value=0.0) for text in rest)]
    if left < 0:
        journal.warn(f"The levels of {name!r} add up to {1 - left:.0%}, so they overlap, and were left out.")
        return []
    if len(rest) == 1:
        return [*shares, replace(last, levels=(rest[0],), members=(rest[0],))]
    if rest:
        return shares
    is_exhaustive = all(sex_of(s.levels[0]) or affirmative_level(s.levels) for s in shares)
    if len(shares) > 1 and (left <= 0.1 or is_exhaustive):
        journal.warn(
            f"{left:.1%} of the target is in none of the levels of {name!r}. Their value was taken to be unknown."
        )
        return [*shares, replace(last, levels=("Not stated",))]
    return [*shares, replace(last, levels=("any other",))]


def _bands_apart(shares: list[Statement], journal: Journal) -> list[Statement]:
    spans, kept = spans_of(share.levels[0] for share in shares), list[Statement]()
    for share in shares:
        span = spans.get(share.levels[0])
        if span and any(s.levels != share.levels and overlap(span, spans[s.levels[0]]) for s in kept if s.members):
            journal.warn(f"{_wording(share)!r} overlaps another row, and was left out.")
        else:
            kept.append(replace(share, members=share.levels if span else ()))
    return kept
