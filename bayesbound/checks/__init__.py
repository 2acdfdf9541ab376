"""Diagnostics, baselines and sensitivity analyses of a result."""
