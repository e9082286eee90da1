"""Bounds over many tests, where part of each variance is known."""

import numpy as np
from hbest.posterior.familywise import steadied
from scipy import stats


def test_scatter_alone_keeps_its_widening():
    figures = np.array([[0.0], [0.3], [11]])
    assert np.allclose(
        steadied(np.array([2.5]), figures, 0.3 * stats.t.isf([0.025], 11), 0.95), 2.5
    )


def test_a_known_part_narrows_the_bound_and_keeps_its_tail_area():
    rng, count, degrees, tail = np.random.default_rng(0), 200_000, 11, 0.002
    scatter, alone = 0.7 * rng.chisquare(degrees, count) / degrees, stats.t.isf(0.025, degrees)
    factor, reach = stats.t.isf(tail / 2, degrees) / alone, alone * np.sqrt(scatter + 0.3)
    figures = np.array([np.zeros(count), np.sqrt(scatter), np.full(count, degrees)])
    found = steadied(np.full(count, factor), figures, reach, 0.95)
    plain, steady = (np.mean(2 * stats.norm.sf(reach * k)) for k in (factor, found))
    assert plain < tail / 4 < steady < tail
