"""The posterior of an upper bound on a model's loss in a target population, from a selection-biased sample.

The names here, and those in ``bayesbound.studies``, are the public API. Every other module is private.
"""

from . import _startup  # noqa: F401  It must come first.
from ._version import __version__
from .audit import audit, audit_each
from .base.errors import AuditWarning, InputError
from .prior import Prior
from .published.target import Target
from .reading.files import TableFile
from .reporting.export import export_table
from .result import Result, load

__all__ = [
    "AuditWarning",
    "InputError",
    "Prior",
    "Result",
    "TableFile",
    "Target",
    "__version__",
    "audit",
    "audit_each",
    "export_table",
    "load",
]
