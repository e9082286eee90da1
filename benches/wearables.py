"""Real heartbeats as wearables would give them, beside the intact recordings."""

import hbest
import numpy as np
import pandas as pd
from common import FANTASIA, show

BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}


def power(beats):
    """Each person's band powers."""
    fit = hbest.hrv.sample(beats, draws="auto", tune=200, individual_thin=12, seed=1, warn=False)
    table = fit.band_power(BANDS, level="individual", warn=False)
    return table.pivot(index="series", columns="band", values="estimate")


def holes(times, rng, regular):
    """Which beats are left, with a quarter of the time knocked out in 7-second holes."""
    count = int(times[-1] / 28)
    room = np.full(count, 21.0) if regular else 21 * count * rng.dirichlet(np.ones(count))
    starts = np.cumsum(room + 7) - 7
    at = np.searchsorted(starts, times) - 1
    return (at < 0) | (times > starts[at] + 7)


FORMS = {
    "holes every 28 s": lambda t, rng: (holes(t, rng, True), t),
    "holes at random": lambda t, rng: (holes(t, rng, False), t),
    "stamps batched by 5 s": lambda t, rng: (t > 0, np.ceil(t / 5) * 5),
    "regular holes, batched": lambda t, rng: (holes(t, rng, True), np.ceil(t / 5) * 5),
    "random holes, batched": lambda t, rng: (holes(t, rng, False), np.ceil(t / 5) * 5),
    "bursts of 17 s": lambda t, rng: (t % 25 < 17, t),
    "bursts of 63 s": lambda t, rng: (t % 71 < 63, t),
}


def damaged():
    people = {path.stem: np.loadtxt(path) for path in sorted((FANTASIA / "rr_ms").iterdir())}
    intact, rows = power(people), {}
    for name, form in FORMS.items():
        rng, beats = np.random.default_rng(1), {}
        for person, intervals in people.items():
            kept, stamps = form(np.cumsum(intervals) / 1000, rng)
            beats[person] = hbest.hrv.Beats.from_intervals(intervals[kept], times=stamps[kept])
        ratios = power(beats) / intact
        rows[name] = {
            "HF, median % off": 100 * (ratios.HF - 1).abs().median(),
            "HF, worst % off": 100 * (ratios.HF - 1).abs().max(),
            "HF, median ratio": ratios.HF.median(),
            "LF, median ratio": ratios.LF.median(),
        }
    show("Fantasia, damaged, over intact", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    damaged()
