"""Work on several targets, of which some may be refused without losing the others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from .errors import InputError, listing

Made = TypeVar("Made")


def attempt(work: Callable[..., Made], *arguments: Any) -> Made | InputError:
    try:
        return work(*arguments)
    except InputError as error:
        return error


def unless_refused(outcome: Made | InputError) -> Made:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def parted(outcomes: Mapping[Any, Made | InputError]) -> tuple[dict[Any, Made], dict[Any, str]]:
    """What was made, and the reasons for what was not."""
    made = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, InputError)}
    return made, {name: str(outcome) for name, outcome in outcomes.items() if name not in made}


def _names_by_message(messages: Mapping[Any, Iterable[str]]) -> dict[str, list[Any]]:
    names: dict[str, list[Any]] = {}
    for name, own in messages.items():
        for message in own:
            names.setdefault(message, []).append(name)
    return names


def each_said_once(messages: Mapping[Any, Iterable[str]]) -> list[str]:
    """First the messages that every target has, as they are; then the others, after the targets that have them."""
    names = _names_by_message(messages)
    shared = [message for message in names if len(names[message]) == len(messages)]
    return shared + [f"For {listing(own, 20)}: {message}" for message, own in names.items() if message not in shared]


def refusal_warnings(refused: Mapping[Any, str]) -> list[str]:
    names = _names_by_message({name: [reason] for name, reason in refused.items()})
    return [f"{listing(own, 20)} could not be used. {reason}" for reason, own in names.items()]


def require_any(made: Collection[Any], refused: Mapping[Any, str]) -> None:
    """A reason that every target has is a fault of what they share, such as the sample, and is given as it is."""
    if not made:
        raise InputError("\n".join(each_said_once({name: reason.splitlines() for name, reason in refused.items()})))
