"""Summaries, plots, table exports and the report."""
