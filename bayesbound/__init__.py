"""The posterior of an upper bound on a model's loss in a target population, from a selection-biased sample.

The names here, and those in ``bayesbound.studies``, are the public API. Every other module is private.
"""

from ._version import __version__
from .audit import audit
from .data.files import TableFile
from .data.target import Target
from .errors import AuditWarning, InputError
from .model.prior import Prior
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
    "export_table",
    "load",
]
