"""The sites that head a table's columns, and the choices that read each one."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..base.errors import InputError, Journal, listing
from ..base.options import option
from ..base.refusals import Made, attempt
from ..reading.figures import is_withheld
from ..reading.pages import read_page
from ..reading.printed import table_on
from .choices import Choices, headings_for
from .layouts.summary_columns import is_blank, size_in, without_size
from .ledger import Ledger, has_digit
from .reader import read_files
from .totals import is_possible_total
from .vocabulary import heading_of

_BETWEEN = r"[\s_,:;/-]+"  # an upper heading and a lower


class BySite(dict[str, Made]):
    """``refused`` has the sites that could not be read, with the reasons."""

    def __init__(self, read: Mapping[str, Made], refused: Mapping[str, str]) -> None:
        super().__init__(read)
        self.refused = dict(refused)

    def __missing__(self, site: str) -> Made:
        raise KeyError(f"{site!r} could not be used. {self.refused[site]}" if site in self.refused else site)


class _Listener(Choices):
    """Every layout asks which of its headings was chosen, and so says what there is to choose from."""

    unchosen: Sequence[str] = ()

    def picked(self, headings: Sequence[str]) -> list[str]:
        picked = super().picked(headings)
        self.unchosen = () if picked else headings
        return picked


def choices_by_site(files: Sequence[Any], choices: Mapping[str, Any]) -> dict[str, dict[str, Any] | InputError]:
    """For each site, the ``column`` and ``given`` that read it, or why none can."""
    shared = Choices(choices.get("column"), given=choices.get("given"))
    if shared.by is not None and not shared.by_levels:
        example = option("given", {shared.by: {"Survived": 0, "Died": 1}})
        raise InputError(f"To tell the levels from the sites, say which heading is which level: {example}.")
    ledger = Ledger()
    by_file = [_sites_in(file, choices, shared, ledger) for file in files]
    if not any(by_file):
        ledger.require_settled()
        raise InputError("There is no table with a column for each site. Read a table of one population as one target.")
    sites = dict.fromkeys(site for own in by_file for site in own)
    return {site: attempt(_choices_for, site, [own for own in by_file if own], shared) for site in sites}


def _sites_in(file: Any, choices: Mapping[str, Any], shared: Choices, ledger: Ledger) -> dict[str, Any]:
    """Each site of one file, with the levels under its heading if it has any, or None if it has no figures."""
    listener = _Listener(**{name: choices.get(name) for name in ("column", "where", "rename", "labels", "statistics")})
    read_files([file], listener, ledger)
    headings = listener.unchosen
    if not headings or (shared.by_levels and all(_heads_one(level, headings) for level in shared.by_levels)):
        return {}
    sites: dict[str, Any] = _with_levels(headings, shared.by_levels)
    for heading in _without_figures(file):
        if not any(_rest(heading, site) for site in sites if sites[site]):
            sites.setdefault(heading, None)
    return sites if len(sites) > 1 else {}


def _heads_one(level: str, headings: Sequence[str]) -> bool:
    """Whether the table is by the levels alone, and not by site."""
    found = attempt(headings_for, level, headings)
    return isinstance(found, list) and bool(found)


def _rest(heading: str, part: str) -> str | None:
    """What is left of a heading that starts or ends with this part."""
    found = re.fullmatch(f"(.+?){_BETWEEN}{re.escape(part)}|{re.escape(part)}{_BETWEEN}(.+)", heading, re.IGNORECASE)
    return found and (found[1] or found[2])


def _with_levels(headings: Sequence[str], levels: Mapping[str, str | None]) -> dict[str, dict[str, str | None]]:
    """A site that has levels gives None to the other sites' headings, and to its own total."""
    own: dict[str, dict[str, str | None]] = {}
    for heading in headings:
        # "Not survived" is tried before "Survived".
        splits = ((_rest(heading, key), levels[key]) for key in sorted(levels, key=len, reverse=True))
        site, level = next((split for split in splits if split[0]), (None, None))
        own.setdefault(site or heading, {}).update({heading: level} if site else {})
    spanning = [site for site in own if own[site]]
    further = {heading: site for site in spanning for heading in own if not own[heading] and _rest(heading, site)}
    for site in spanning:
        # A further level of its own is not given None: `Target.read` will ask what it is.
        unknown = [h for h in further if further[h] == site and not is_possible_total(_rest(h, site) or "")]
        own[site] = {heading: None for heading in headings if heading not in unknown} | own[site]
    return {site: given for site, given in own.items() if site not in further}


def _without_figures(file: Any) -> list[str]:
    """The headings of columns that were left empty, or that have a number of people and then only words."""
    table = table_on(read_page(file, Journal()), Journal())
    found = []
    for place in range(1, len(table.heads)):
        heading, cells = " ".join(table.heads[place]), table.column(place)
        is_empty = all(is_blank(cell) or is_withheld(cell) for cell in cells) and not heading_of(table.name(place))
        if not any(map(has_digit, cells)) and (is_empty or size_in(heading)):
            found.append(without_size(heading))
    return found


def _choices_for(site: str, by_file: Sequence[Mapping[str, Any]], shared: Choices) -> dict[str, Any]:
    # `Target.read` would take a Table 1's column of everyone in place of one that it lacks.
    if lacking := [sites for sites in by_file if site not in sites]:
        raise InputError(
            f"One of the tables has no column for it, but only {listing(lacking[0])}. Head them alike; or, if that "
            f"table describes every site, choose its column with {option('column')}."
        )
    levels = [sites[site] for sites in by_file]
    if None in levels:
        raise InputError("Its column has no figures.")
    own: dict[str, Any] = {} if all(levels) else {"column": [site, *shared.columns]}
    if any(any(sites.values()) for sites in by_file):
        given = {heading: level for part in levels for heading, level in part.items()}
        own["given"] = {shared.by: given} if given else None
    return own
