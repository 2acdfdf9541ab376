"""Priors, the three models, and fitting them."""
