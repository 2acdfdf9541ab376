"""What the user said about how to read the files, and which of it has found a use."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..base.errors import InputError, suggestion
from ..base.labels import folded, label, value_key
from .names import bare_name, same_names
from .statement import Statement, by_margin
from .typed import Sizes
from .vocabulary import words


def _several(value: Any) -> list[str]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return [label(item) for item in (value if is_many else [value])]


def _mapping(argument: str, value: Any, example: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{argument} must be a dict such as {example}; got {value!r}.")
    return {label(key): item for key, item in (value or {}).items()}


def _texts(mapping: Mapping[str, Any]) -> dict[str, str | None]:
    return {key: None if value is None else label(value) for key, value in mapping.items()}


class Choices:
    """The arguments of `Target.read`. Each applies to the files that have what it names, and must apply to one."""

    def __init__(
        self,
        column: Any = None,
        where: Any = None,
        rename: Any = None,
        labels: Any = None,
        given: Any = None,
        statistics: Any = None,
        sizes: Sizes | None = None,
    ) -> None:
        self.sizes = sizes or Sizes()
        self.columns = [] if column is None else _several(column)
        self.where = {key: _several(v) for key, v in _mapping("where", where, "{'age': '20+'}").items()}
        self.rename = _texts(_mapping("rename", rename, "{'Age group': 'age'}"))
        example = "{'sex': {1: 'Male', 2: 'Female'}}"
        stated = _mapping("labels", labels, example)
        self.bands = {key: _several(value) for key, value in stated.items() if isinstance(value, list | tuple)}
        self.labels = {k: _texts(_mapping("labels", v, example)) for k, v in stated.items() if k not in self.bands}
        example = "{'died': {'Survived': 0, 'Died': 1}}"
        stated = _mapping("given", {given: {}} if isinstance(given, str) else given, example)
        if len(stated) > 1:
            raise InputError(f"given names one variable, as in {example}; got {given!r}.")
        self.by = next(iter(stated), None)
        self.by_levels = _texts(_mapping("given", next(iter(stated.values()), None), example))
        self._unused = {("column", key) for key in self.columns} | {("given", key) for key in stated}
        self._unused |= {("where", key) for key in self.where} | {("rename", key) for key in self.rename}
        self._unused |= {("labels", key) for key in (*self.labels, *self.bands)}
        if statistics is not None and not isinstance(statistics, str):
            raise InputError(f"statistics must be words such as 'mean (SD); median (IQR)'; got {statistics!r}.")
        self._statistics: str | None = statistics
        self._unused |= {("statistics", statistics)} if statistics else set()
        self._offered: dict[str, list[str]] = {}

    def offer(self, argument: str, names: Iterable[str]) -> None:
        self._offered.setdefault(argument, []).extend(name for name in names if name)

    def use(self, argument: str, key: str) -> None:
        self._unused.discard((argument, key))

    def unused(self) -> list[str]:
        """A complaint for each argument that no file had a use for."""
        complaints = []
        for argument, key in sorted(self._unused):
            offered = dict.fromkeys(self._offered.get(argument, []))
            hint = suggestion(key, offered) if offered else "It does not apply to this kind of table."
            complaints.append(f"{argument} names {key!r}, which the table does not have. {hint}")
        return complaints

    def statistics(self) -> str | None:
        """The words for a Table 1's rows that name no statistic."""
        self.use("statistics", str(self._statistics))
        return self._statistics

    def mentions(self, name: str) -> bool:
        keys = (*self.where, *self.rename, *self.labels, *self.bands)
        return bool(name) and any(same_names(key, [name]) for key in keys)

    def found(
        self, argument: str, keys: Iterable[str], names: Sequence[str], is_offered: bool = True
    ) -> dict[str, str]:
        """Each of ``names`` that a key of an argument means, with that key."""
        self.offer(argument, names if is_offered else ())
        meant = {name: key for key in keys for name in same_names(key, names)}
        for key in meant.values():
            self.use(argument, key)
        return meant

    def renamed(self, names: Sequence[str]) -> dict[str, str | None]:
        return {name: self.rename[key] for name, key in self.found("rename", self.rename, names).items()}

    def relabelled(self, key: str, level: str) -> str | None:
        by_value = {value_key(code): text for code, text in self.labels[key].items()}
        return self.labels[key].get(level, by_value.get(value_key(level), level))

    def applied(self, statements: Sequence[Statement]) -> list[Statement]:
        """The margins among some statements under the user's names and labels, without those that become None."""
        margins = [statement for statement in statements if statement.is_of_margin]
        old = [name for _, name in by_margin(margins) if name not in self.rename.values()]
        names = self.renamed(old)
        renamed = [replace(s, variables=(new,)) for s in margins if (new := names.get(s.name, s.name)) is not None]
        return [statement for statement in statements if not statement.is_of_margin] + self.labelled(renamed)

    def labelled(self, statements: Sequence[Statement]) -> list[Statement]:
        """Levels of one margin that get the same label are added up."""
        old_names = {new: old for old, new in self.rename.items() if new}
        found: list[Statement] = []
        for (_, name), group in by_margin(statements).items():
            keys = list(self.found("labels", self.labels, [name, old_names.get(name, name)]).values())
            by_level: dict[str, int] = {}
            for statement in group:
                if not keys or not statement.levels:
                    found.append(statement)
                elif (level := self.relabelled(keys[0], statement.levels[0])) in by_level:
                    same = found[by_level[level]]
                    value, cells = same.value + statement.value, same.cells + statement.cells
                    found[by_level[level]] = replace(same, value=value, cells=cells)
                elif level is not None:
                    by_level[level] = len(found)
                    found.append(replace(statement, levels=(level,)))
        return found

    def picked(self, headings: Sequence[str]) -> list[str]:
        """The headings that ``column`` names."""
        self.offer("column", headings)
        picked = []
        for key in self.columns:
            if found := headings_for(key, headings):
                self.use("column", key)
                picked += found
        return list(dict.fromkeys(picked))

    def levels_of(self, headings: Sequence[str], parts: Sequence[str]) -> dict[str, str | None]:
        """The level of the ``given`` variable that each heading stands for; nothing if this table has none of them.

        Where it is given by its name alone, the headings that are ``parts`` of the whole are its levels.
        """
        self.offer("given", headings)
        found = {key: headings_for(key, headings) for key in self.by_levels}
        if self.by is None or not (any(found.values()) if found else len(parts) > 1):
            return {}
        for key in (key for key in found if not found[key]):
            raise InputError(
                f"given names the column {key!r}, which the table does not have. {suggestion(key, headings)}"
            )
        self.use("given", self.by)
        return {found[key][0]: level for key, level in self.by_levels.items()} or {name: name for name in parts}


def headings_for(key: str, headings: Sequence[str]) -> list[str]:
    """The one heading that a key spells, or that alone has all its words."""
    found = (
        [text for text in headings if text == key]
        or [text for text in headings if value_key(text) == value_key(key) or folded(bare_name(key)) == folded(text)]
        or [text for text in headings if words(key) and set(words(key)) <= set(words(text))]
    )
    if len(found) > 1:
        raise InputError(f"{key!r} could be any of several columns. {suggestion('', found)}")
    return found
