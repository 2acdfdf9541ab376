"""Words for variables and levels, in place of columns' names and codes."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from ..analysis.account import Account
from ..base.errors import InputError, Journal, suggestion
from ..base.labels import affirmative_level, lookup
from .phrases import joined

_COLUMN_ARGUMENTS = ("outcome", "loss", "weights", "cluster", "time")
# Messages name a variable within quotes, or before its level. Within an option, a name is what the user must type.
_NAMED_IN_PROSE = re.compile(r"""\w=[\[{].*?[\]}]|(?P<quoted>(?<![\w=])(['"]).*?\2(?!\w))""")


def _keys_of(account: Account) -> list[str]:
    variables, arguments = account.variables, account.arguments
    names = [*(v.name for v in variables), *(str(arguments[key]) for key in _COLUMN_ARGUMENTS if key in arguments)]
    names += [*account.outline.set_aside, *(v.given for v in variables if v.given), *account.facts["features"]]
    names += [model["name"] for model in account.facts["models"]]
    return [*names, *(f"{v.name}={level}" for v in variables for level in v.levels)]


class Labels:
    """Keys are the names of columns, or ``"name=level"``, in the account or in ``others`` of the same sample."""

    def __init__(
        self, account: Account, labels: Mapping[str, str] | None = None, others: Iterable[Account] = ()
    ) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise InputError(f"labels must be a dict, such as {{'dia': 'diabetes', 'sex=1': 'men'}}; got {labels!r}.")
        accounts = [account, *others]
        unnamed = tuple(f"{v.name}=" for own in accounts for v in own.variables if own.has_unnamed_levels(v.name))
        known = list(dict.fromkeys(key for own in accounts for key in _keys_of(own)))
        self.words: dict[str, str] = {}
        for key, text in (labels or {}).items():
            found = lookup(str(key), known, "The result")
            if found is None and not str(key).startswith(unnamed):
                raise InputError(f"labels names {key!r}, which the result does not have. {suggestion(str(key), known)}")
            self.words[found or str(key)] = str(text)

    def name(self, name: str) -> str:
        """The label, or else the name as the user must type it."""
        return self.words.get(name, name)

    def of(self, name: str) -> str:
        return self.words.get(name, name.replace("_", " "))

    def listed(self, names: Iterable[str]) -> str:
        return joined([self.of(name) for name in dict.fromkeys(names)])

    def of_level(self, name: str, level: str, levels: Sequence[str]) -> str:
        """The yes of a yes-or-no variable is the variable itself."""
        if (text := self.words.get(f"{name}={level}")) is not None:
            return text
        if level == affirmative_level(levels):
            return self.of(name)
        return f"{self.of(name)} {level}" if level.startswith(tuple("([<>≤≥")) else f"{self.of(name)} ({level})"

    def in_key(self, key: str, *, only_with_level: bool = False) -> str:
        """Text that is made of names, such as ``sex = 1, dia = 0``. Whatever has no label stays as it is."""
        words = {f"{name} = ": f"{text} = " for name, text in self.words.items()}
        for name, text in self.words.items():
            words |= {name.replace("=", " = ", 1): text} if "=" in name or not only_with_level else {}
        if not words:
            return key
        choices = (re.escape(name) + r"(?!\w|\.\d)" * (name[-1] != " ") for name in sorted(words, key=len)[::-1])
        return re.sub(rf"(?<![\w.])(?<!= )(?:{'|'.join(choices)})", lambda found: words[found[0]], key)

    def in_message(self, message: str) -> str:
        """A note or a warning, in which a bare word such as "age" may be no variable."""
        parts, end = [], 0
        for found in _NAMED_IN_PROSE.finditer(message):
            parts.append(self.in_key(message[end : found.start()], only_with_level=True))
            parts.append(self.in_key(found[0]) if found["quoted"] else found[0])
            end = found.end()
        return "".join(parts) + self.in_key(message[end:], only_with_level=True)

    def applied(self, account: Account) -> Account:
        """With these words in its tables, notes and warnings. It is for display, and is never saved."""
        if not self.words:
            return account
        shown = copy.copy(account)
        notes, warnings = account.journal.notes, account.journal.warnings
        shown.journal = Journal(list(map(self.in_message, notes)), list(map(self.in_message, warnings)))
        shown.balance = account.balance.rename(index=self.in_key)
        shown.driving_cells = account.driving_cells.rename(index=self._in_cell)
        shown.terms = self._with_terms(account.terms)
        shown.nomination = self._with_terms(account.nomination.reset_index()).set_index("candidate")
        checks = account.diagnostics.rename(index=self._in_check)
        shown.diagnostics = checks.assign(**{name: checks[name].map(self.in_message) for name in ("reading", "action")})
        shown.baselines = account.baselines.assign(note=account.baselines["note"].map(self.in_message))
        return shown

    def _in_cell(self, cell: str) -> str:
        return self.in_key(cell, only_with_level=True)

    def _in_check(self, name: str) -> str:
        check, bracket, variable = name.partition("[")
        return check + bracket + self.in_key(variable)

    def _with_terms(self, table: pd.DataFrame) -> pd.DataFrame:
        pairs = zip(table["candidate"], table["term"], strict=True)
        terms = [self.words.get(f"{name}={term}", term) for name, term in pairs]
        return table.assign(candidate=list(map(self.name, table["candidate"])), term=terms)
