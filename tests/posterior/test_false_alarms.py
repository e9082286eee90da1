"""A slice of benches/calibration.py: simulated studies in which nothing differs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import studies
from scipy import stats

COUNT = 120
PLAIN = studies.Design("groups", (20,), 1, 0, 1, "", "equal", 1, "simulated")
DESIGNS = [
    replace(PLAIN, layout="dropout", dropout=0.7, channels=3),
    replace(PLAIN, sizes=(20, 5), spread=3, lengths="lopsided"),
    replace(PLAIN, sizes=(9, 7, 5, 4), spread=2, lengths="ragged"),
    replace(PLAIN, sizes=(30,), covariate="rare"),
    replace(PLAIN, layout="crossover", sizes=(18,), trials=2, covariate="fanning"),
]


def claims(design, seed):
    series, options = studies.drawn(design, np.random.default_rng([5, seed]))
    result = studies.fitted(series, options, seed)
    return dict([*studies.false_tests(result, 199), *studies.false_curves(result, True)])


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_every_claim_is_false_about_one_time_in_twenty(design):
    rates = pd.DataFrame([claims(design, seed) for seed in range(COUNT)]).mean()
    most = stats.binom.isf(0.01 / len(rates), COUNT, 0.055) / COUNT
    assert rates.max() <= most, rates.to_string()
    # Claims are correlated, so their mean is taken to be worth only three of them.
    low, high = stats.binom.interval(0.998, 3 * COUNT, 0.045)
    assert low <= rates.mean() * 3 * COUNT <= high, rates.to_string()
