"""Small files that change no number."""

import copy

import hbest
import numpy as np
import pytest
import xarray as xr
from hbest.output import packing
from helpers import noise, quick, same_draws
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


@given(arrays(float, 7, elements=st.floats(width=32) | st.floats()), st.integers(-1070, 1000))
def test_narrowing_never_changes_a_number(tail, power):
    values = np.r_[np.arange(1000.0) * 2.0**power, tail]
    data, attributes = packing.narrowed(values)
    assert np.array_equal(
        data.astype(float) * attributes.get("scale_factor", 1), values, equal_nan=True
    )


@pytest.mark.parametrize("sampler", ["fast", "variational"])
@pytest.mark.parametrize("size", [1, 1e-60])
def test_a_coarsened_fit_is_much_the_same_and_saves_whole_in_less_room(tmp_path, sampler, size):
    fit = quick(
        noise(12, 600) * size, groups=[0, 1] * 6, draws=200, individual_thin=2, sampler=sampler
    )
    coarse = copy.deepcopy(fit)
    packing.coarsen(coarse)
    before, after = (np.log(x.spectrum()) for x in (fit, coarse))
    assert (abs(after.estimate - before.estimate) < 0.01 * (before.upper - before.lower)).all()
    fit.save(tmp_path / "whole.nc")
    coarse.save(tmp_path / "coarse.nc")
    assert (tmp_path / "coarse.nc").stat().st_size < 0.6 * (tmp_path / "whole.nc").stat().st_size
    loaded = hbest.load(tmp_path / "coarse.nc")
    assert same_draws(loaded, coarse)
    for ours, theirs in zip(loaded.periodograms, coarse.periodograms, strict=True):
        assert np.array_equal([ours.angles, ours.ordinates], [theirs.angles, theirs.ordinates])
    with xr.open_datatree(tmp_path / "coarse.nc") as tree:
        assert np.array_equal(tree["posterior"].population, coarse.array("population"))


def test_draws_too_fine_for_sixteen_bits_keep_more():
    fit = quick(noise(6), draws=200)
    draws = fit.array("population")
    draws[...] = 20 + 1e-3 * (draws - draws.mean(axis=(0, 1)))
    spread = draws.std(axis=(0, 1))
    packing.coarsen(fit)
    assert np.allclose(fit.array("population").std(axis=(0, 1)), spread, rtol=0.05)
