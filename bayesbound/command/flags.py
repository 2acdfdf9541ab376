"""The library's advice, reworded for someone at the command line."""

from __future__ import annotations

import re

_SAME = "missing|unsupported|positive|weights|include|exclude|hidden|candidates|prefilter|bins|metric|outcome|features"
_REWORDINGS = [
    (r"TableFile\(path, \w+=\.\.\.\),? or (?:on the command line as )?", ""),
    (r"\bbins=\{'([^']+)':\s(\w+)\}", r"--bins \1=\2"),
    (r"\bprediction=\{class:\scolumn\}", "--prediction CLASS=COLUMN"),
    (r"(?<= )(count|share)=(?=[\s.,)])", r"--joint-\1"),
    (rf"(?<=[\s(])({_SAME}|categories|moments)=\[?'([^']+)'\]?", r"--\1 \2"),
    (rf"(?<=[\s(])({_SAME})=(?=[\s.,)])", r"--\1"),
]


def as_flags(message: str) -> str:
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message
