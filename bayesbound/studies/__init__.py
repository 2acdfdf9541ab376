"""Simulators of selection bias, with which an audit can be checked against a known truth."""

from .simulate import SyntheticProcess, correlated_binary, selection_probability
from .tasks import Task, search_tasks, synthetic_task, table_task

__all__ = [
    "SyntheticProcess",
    "Task",
    "correlated_binary",
    "search_tasks",
    "selection_probability",
    "synthetic_task",
    "table_task",
]
