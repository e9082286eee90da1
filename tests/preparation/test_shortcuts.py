"""Each quick route gives what the plain one does."""

import numpy as np
import pandas as pd
import pytest
from hbest import _core
from hbest.base import transforms
from hbest.base.errors import InputError
from hbest.inputs.frequencies import FrequencyRange
from hbest.output.csv import write_csv
from hbest.preparation import leakage
from hbest.preparation.periodogram import LINE, MEAN, NOTHING, power, tukey
from helpers import noise, quick
from scipy import interpolate, ndimage, signal


@pytest.mark.parametrize("count", [1, 2, 3, 5, 11, 300])
def test_the_running_median_is_scipys(count):
    values = np.random.default_rng(count).integers(790, 810, count).astype(float)
    expected = ndimage.median_filter(np.pad(values, 5, "reflect"), 11)[5:-5]
    assert np.array_equal(_core.running_median(values, 5), expected)


@pytest.mark.parametrize("holes", [[], [1], [1, 2, 30, 44, 45, 46, 58]])
@pytest.mark.parametrize("seed", range(4))
def test_the_spline_is_scipys(holes, seed):
    intervals = np.random.default_rng(seed).integers(80, 88, 60) * 10.0
    every = np.cumsum(intervals) / 1000
    times, intervals = np.delete(every, holes), np.delete(intervals, holes)
    beats = np.delete(np.arange(60), holes)
    knots, clock = np.interp(np.arange(60), beats, times), np.arange(times[0], times[-1], 0.25)
    filled = interpolate.PchipInterpolator(times, intervals)(knots)
    expected = interpolate.CubicSpline(knots, filled)(clock)
    assert np.allclose(_core.interpolated(times, intervals, clock), expected, rtol=1e-11)


@pytest.mark.parametrize("times", [[1, 2, 3], [1, 2, 2, 3], [1, 2, np.nan, 4]])
def test_a_spline_needs_four_beats_in_order(times):
    with pytest.raises(InputError, match="beats"):
        _core.interpolated(np.array(times, dtype=float), np.full(len(times), 1e3), np.ones(1))


@pytest.mark.parametrize("n", [1, 2, 7, 15, 64, 101, 250, 3607, 30000, 2**17 + 1])
def test_transforms_are_numpys(n):
    rows = noise(3, 2 * n)[:, ::2]
    for length in (n, 2 * n + 1, 4 * n):
        for at in (slice(None), slice(3), np.arange(n // 16, n // 8)):
            found, expected = transforms.transformed(rows, length, at), np.fft.rfft(rows, length)
            assert found.shape == expected[:, at].shape
            assert np.allclose(found, expected[:, at], rtol=0, atol=1e-11)
    expected = signal.correlate(rows[2], rows[2])[n - 1 :]
    assert np.allclose(transforms.lagged_products(rows)[2], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [3, 15, 64, 101, 3607, 30000, 2**17 + 2])
@pytest.mark.parametrize(
    ("removed", "detrend"), [(NOTHING, False), (MEAN, "constant"), (LINE, "linear")]
)
def test_a_periodogram_is_scipys(n, removed, detrend):
    rows, window = noise(2, 2 * n)[:, ::2] + np.linspace(3, 5, n), 0.1 + tukey(n, 0.3)
    for length in (n, 4 * n):
        options = {"window": window, "nfft": length, "detrend": detrend, "return_onesided": False}
        expected = signal.periodogram(rows, **options)[1][:, : length // 2 + 1]
        assert np.allclose(power(rows, window, removed, length), expected, rtol=1e-7, atol=1e-15)
    at = np.arange(1, n // 2 + 1, 2)
    assert np.allclose(power(rows, window, removed, at=at), expected[:, 4 * at], rtol=1e-7)


def test_a_periodogram_does_not_depend_on_what_was_transformed_before():
    rows = noise(1, 1000)
    first = power(rows, tukey(1000, 1), MEAN)
    for n in range(100_000, 131_000, 4000):  # More plans than a thread keeps.
        power(noise(1, n), tukey(n, 1), MEAN)
    assert np.array_equal(power(rows, tukey(1000, 1), MEAN), first)


@pytest.mark.parametrize("n", [64, 101, 907])
def test_predicted_leakage_is_the_clean_spectrum_under_the_tapers_kernel(n):
    rows, band = noise(2, n).cumsum(axis=1), FrequencyRange(4, 0, 1)
    level, light, hann = signal.detrend(rows), tukey(n, 0.1), tukey(n, 1)
    kept = band.fourier(n)[0][1:]

    def padded(x, window):
        return np.abs(np.fft.fft(x * window, 2 * n)) ** 2 / (window @ window)

    clean, kernel = padded(level, hann), padded(1, light) / (2 * n)
    drift = padded(rows - rows.mean(axis=1, keepdims=True) - level, light)
    leaky = np.transpose([clean @ np.roll(kernel, 2 * j) + drift[:, 2 * j] for j in kept])
    expected = leaky - (1 + leakage.MAX_LEAKAGE) * clean[:, 2 * kept]
    assert np.allclose(leakage._excess(rows, band, 0.1)[1], expected.ravel(), rtol=1e-7)


def test_periodograms_on_one_grid_share_their_angles():
    series = [*noise(2, 128), *noise(2, 192), *noise(2, 128, seed=1)]
    first, second = quick(series), quick(series, window=64)
    assert len({id(own.angles) for own in first.periodograms}) == 2
    assert len({id(own.angles) for own in second.windows.periodograms}) == 1
    assert first.periodograms[0].angles is quick(series[:2]).periodograms[0].angles


def test_numbers_are_written_to_seven_digits(tmp_path):
    rng = np.random.default_rng(0)
    edges = 10.0 ** np.arange(-12, 13)[:, None] * [1, 0.99999995, 0.9999999, 1.0000005, 1.5]
    values = np.r_[
        rng.normal(size=20_000) * 10.0 ** rng.integers(-12, 12, 20_000),
        rng.integers(0, 2**63 - 2**53, 5000).view(float),
        np.arange(1_000_000.5, 1_000_100),
        edges.ravel(),
        [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1.7e308],
    ]
    write_csv(pd.DataFrame({"name": "a,b", "x": values}), tmp_path / "table.csv")
    expected = ['"a,b",' + f"{x:.7g}".replace("nan", "") for x in values]
    assert (tmp_path / "table.csv").read_text().splitlines() == ["name,x", *expected]


def test_a_bare_column_is_read_exactly():
    cells = ["812", "-0.5", "5.", ".25", "007", "0.1234567890123456789", "9" * 400]
    assert _core.numbers("\n".join(cells).encode()).tolist() == list(map(float, cells))
    assert all(_core.numbers(text) is None for text in (b"1\n-\n", b"1.2.3", b"1-2", b"."))
