"""The flags that say how to read published tables, as the arguments of `Target.read`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from ..base.errors import InputError


def pair(flag: str, text: str, form: str) -> tuple[str, str]:
    """A name may hold "=", as "sex = Male" does, and so may a band, as ">=20" does."""
    cuts = [place for place, mark in enumerate(text) if mark == "=" and place and text[place - 1] not in "<>"]
    cuts = [place for place in cuts if text[place - 1] != " "] or cuts
    if not cuts or not text[cuts[0] + 1 :].strip():
        raise InputError(f"{flag} takes {form}; got {text!r}.")
    return text[: cuts[0]].strip(), text[cuts[0] + 1 :].strip()


def or_none(text: str) -> str | None:
    return None if text == "none" else text


def _nested(flag: str, texts: list[str], form: str) -> dict[str, Any]:
    """NAME:KEY=VALUE is an entry of a dict, and NAME=VALUE of a list."""
    found: dict[str, Any] = {}
    for text in texts:
        left, value = pair(flag, text, form)
        name, colon, key = left.partition(":")
        entries = found.setdefault(name, {} if colon else [])
        if isinstance(entries, dict) != bool(colon) or (not colon and flag == "--given"):
            raise InputError(f"{flag} takes {form}; got {text!r}.")
        if colon:
            entries[key] = or_none(value)
        else:
            entries.append(value)
    return found


def read_choices(arguments: Namespace) -> dict[str, Any]:
    """Only those that were given."""
    where: dict[str, list[str]] = {}
    for name, value in (pair("--where", text, "NAME=VALUE") for text in arguments.where):
        where.setdefault(name, []).append(value)
    is_named = len(arguments.given) == 1 and "=" not in arguments.given[0]
    choices = {
        "column": arguments.column,
        "where": where,
        "rename": {old: or_none(new) for old, new in (pair("--rename", t, "OLD=NEW") for t in arguments.rename)},
        "labels": _nested("--labels", arguments.labels, "NAME:CODE=LEVEL, or NAME=BAND"),
        "given": arguments.given[0] if is_named else _nested("--given", arguments.given, "NAME:COLUMN=LEVEL, or NAME"),
        "statistics": arguments.statistics,
    }
    return {name: value for name, value in choices.items() if value}
