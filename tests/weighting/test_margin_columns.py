"""A margin's columns, against the figures of the rows that they stand for."""

import numpy as np
import pytest

from bayesbound.counts.margin_columns import side_by_side, stated_means, tilting_columns
from bayesbound.counts.variables import CANDIDATE, Scale, Variable


def means(columns, measures):
    return side_by_side((column.values(measures) for column in columns), len(measures)).mean(axis=0)


def test_a_mean_and_an_sd_give_the_mean_and_the_variance():
    values = np.random.default_rng(0).normal(0.4, 1.3, 50)
    scale = Scale(0, 1, 3, (), (), (), values.mean(), values.var())
    columns = tilting_columns(0, Variable("v", CANDIDATE, 0, (), (), scale=scale), np.ones(2, dtype=bool))
    assert stated_means(columns) == pytest.approx([values.mean(), values.var()])
    assert means(columns, np.column_stack([values, values**2])) == pytest.approx([values.mean(), values.var()])


@pytest.mark.parametrize(
    ("in_sample", "expected"),
    [((0.5, 0.3, 0.2), {"v = a": 0.2, "v = b": 0.6, "v = c": 0.2}), ((0.5, 0.5, 0), {"v = b": 0.75}), ((1, 0, 0), {})],
)
def test_shares_are_among_the_levels_that_the_sample_has(in_sample, expected):
    variable = Variable("v", CANDIDATE, 0, ("a", "b", "c"), in_sample, (0.2, 0.6, 0.2))
    columns = tilting_columns(0, variable, variable.is_supported)
    assert {column.name: column.stated for column in columns} == pytest.approx(expected)


def test_ties_at_a_quantile_give_two_inequalities():
    values, levels = np.array([1, 2, 2, 2, 3, 5, 6, 7]), ("<2", "2", "<4", "4", ">4")
    variable = Variable("v", CANDIDATE, 0, levels, (), quantiles=((0.25, 1), (0.6, 3)))
    measures = variable.measures_of(np.digitize(values, [2, 2.1, 4, 4.1]))
    columns = tilting_columns(0, variable, measures.any(axis=0))
    assert [(column.stated, column.side) for column in columns] == [(0.25, -1), (0.25, 1), (0.6, 0)]
    assert means(columns, measures) == pytest.approx([(values < 2).mean(), (values <= 2).mean(), (values <= 4).mean()])
