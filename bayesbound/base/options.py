"""Advice that names an option, as a Python argument or as a flag of the command."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FLAGS: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)
_UNSET: Any = object()


@contextmanager
def spelled_as(flags: Mapping[str, str]) -> Iterator[None]:
    """Inside, options are named by these flags."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def option(name: str, value: Any = _UNSET) -> str:
    """An argument of `audit`, or of a class as in ``"Target.count"``, with the value to give it.

    In a dict, ``...`` is a blank for the user to fill in.
    """
    flag = (_FLAGS.get() or {}).get(name)
    if flag is not None:
        return flag if value is _UNSET else f"{flag} {shlex.join(_words(value))}"
    owner, _, argument = name.rpartition(".")
    text = f"{argument}={'' if value is _UNSET else repr(value).replace(': Ellipsis', ': ...')}"
    return f"TableFile(path, {text}{'...' * (value is _UNSET)})" if owner == "TableFile" else text


def _words(value: Any) -> list[str]:
    """As a flag takes them: ``age=20+`` from a dict, and ``sex:1=Male`` from a dict of dicts."""
    if isinstance(value, Mapping):
        return [
            f"{key}{':' if isinstance(item, Mapping) else '='}{word}"
            for key, item in value.items()
            for word in _words(item)
        ]
    if isinstance(value, list):
        return list(map(str, value))
    return ["none" if value is None else "..." if value is ... else str(value)]
