"""A fit's summaries use no more threads than it was given."""

import pickle

import hbest
import pytest
from hbest import _core
from helpers import QUICK, noise

THREADED = (
    "covariances",
    "own_powers",
    "unborrowed",
    "drawn_intervals",
    "normal_intervals",
    "parts",
)
RESAMPLED = ("test", "regions", "bounds")


@pytest.mark.parametrize("threads", [1, None])
def test_every_summary_is_told_the_fits_threads(threads, monkeypatch):
    told = {}

    def watch(name):
        function = getattr(_core, name)

        def watched(*arguments):
            own = arguments[-1] if name in THREADED else arguments[0][-1] or None
            told.setdefault(name, set()).add(own)
            return function(*arguments)

        monkeypatch.setattr(_core, name, watched)

    for name in THREADED + RESAMPLED:
        watch(name)
    options = QUICK | {"fs": 100, "groups": list("ab" * 8), "threads": threads}
    fit = pickle.loads(pickle.dumps(hbest.sample(noise(16, 400), **options)))
    hbest.report.outcome(fit, "eeg").tables()
    hbest.report.outcome(fit, "eeg").spectra()
    fit.features(peak=(7, 13), warn=False)
    hbest.sample(noise(16, 400), keep_individual=False, **options).spectrum(level="individual")
    assert told == {name: {threads} for name in THREADED + RESAMPLED}
