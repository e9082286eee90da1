"""All channels at once, beside MNE's permutation tests."""

from functools import cache, partial

import hbest
import mne
import numpy as np
import pandas as pd
from cohorts import band_sums
from common import DATA, NO_RUN, replicates, run_parts, show
from hbest.inputs.electrodes import scalp_position
from scipy import signal, sparse

SCALP, SHEET, FS = DATA / "eegmat" / "scalp", DATA / "eegmat" / "recordings.csv", 125
# For studies of many fits, each of 19 channels.
RUN = {"chains": 1, "tune": 100, "draws": 300, "threads": 1, "warn": False}


@cache
def real():
    """The channels' names, and the recordings as (person, condition, channel, time)."""
    sheet = pd.read_csv(SHEET).pivot(index="subject", columns="condition", values="id")
    files = [
        [hbest.read_series(SCALP / f"{name}.edf") for name in row]
        for row in sheet[["arithmetic", "rest"]].values
    ]
    names = [name.removeprefix("EEG ") for name in files[0][0]]
    return names, np.array([[list(one.values()) for one in row] for row in files])


def study_of(data, names, seed, **options):
    design = {"subjects": np.arange(2 * len(data)) // 2, "conditions": ["a", "b"] * len(data)}
    return hbest.eeg.sample(
        list(data.reshape(-1, *data.shape[2:])), names, fs=FS, seed=seed, **design, **options
    )


def welch(data, fs=FS):
    freqs, density = signal.welch(data, fs, nperseg=2 * fs)
    inside = (freqs >= 1) & (freqs <= 45)
    return freqs[inside], density[..., inside]


def changes(data):
    """Welch's frequencies, and each person's log ratio as (person, channel, frequency)."""
    freqs, density = welch(data)
    return freqs, np.log(density[:, 0] / density[:, 1])


def mne_clusters(change, names, seed, resamples=1024):
    """The p-value of MNE's cluster test at each (channel, frequency)."""
    places = np.array([scalp_position(name) for name in names])
    near = sparse.coo_array(np.linalg.norm(places[:, None] - places, axis=2) < 0.65)
    _, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        change.swapaxes(1, 2), n_permutations=resamples, adjacency=near, rng=seed, verbose="error"
    )
    found = np.ones(change.shape[1:])
    for (freqs, channels), p_value in zip(clusters, p_values, strict=True):
        found[channels, freqs] = p_value
    return found


def flagged(data, names, seed):
    """Where each method finds a difference, as (channel, frequency), and those frequencies."""
    # Only bounds need a real run, and they vary little from study to study.
    run = RUN if seed < 40 else RUN | NO_RUN
    (freqs, change), study = changes(data), study_of(data, names, seed, **run)
    found = {
        "regions()": study.regions("a", "b", freqs, threads=1).p_value.values <= 0.05,
        "MNE clusters": mne_clusters(change, names, seed) <= 0.05,
    }
    if run is RUN:
        curve, flat = study.difference("a", "b", freqs), change.reshape(len(data), -1)
        found["bounds"] = ((curve.simultaneous_lower > 0) | (curve.simultaneous_upper < 0)).values
        p_values = mne.stats.permutation_t_test(flat, 2000, rng=seed, verbose="error")[1]
        found["MNE max statistic"] = p_values.reshape(change.shape[1:]) <= 0.05
    return found, freqs


def real_area(size, seed):
    names, data = real()
    found, _ = flagged(np.random.default_rng(seed).permutation(data)[:size], names, seed)
    return [{method: mask.mean() for method, mask in found.items()}]


def noise(log_density, seconds, rng, fs=FS):
    """A series with this one-sided density, cut from a longer one so that its ends do not meet."""
    n = seconds * fs
    gain = np.exp(log_density(np.fft.rfftfreq(2 * n, 1 / fs).clip(0.25)) / 2) * np.sqrt(fs / 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=(*gain.shape[:-1], 2 * n))) * gain)[..., :n]


#: The channels, centre and half width in Hz, and the depth in logs of each simulated effect.
EFFECTS = {
    "alpha at 3 channels": (["O1", "O2", "Pz"], 10, 2, 0.8),
    "weak theta at 5": (["Fp1", "Fp2", "F3", "Fz", "F4"], 6, 2.5, 0.4),
    "broad beta at 3": (["C3", "Cz", "C4"], 21, 8, 0.3),
}


def simulated_effect(name, seed):
    """Twelve people, in whom a smooth bump of the spectrum falls. Also where it does."""
    (names, _), rng = real(), np.random.default_rng([8, seed])
    channels, centre, half, size = EFFECTS[name]
    inside = np.isin(names, channels)[:, None]
    level = rng.normal(3, 0.5, (12, 1, 1, 1)) + rng.normal(0, 0.1, (12, 2, 19, 1))
    slope = rng.normal(1.4, 0.2, (12, 1, 1, 1))
    depth = rng.normal(size, size / 4, (12, 1, 1, 1)) * np.array([1, 0])[:, None, None] * inside

    def bump(f):
        return np.cos(np.pi / 2 * ((f - centre) / half).clip(-1, 1)) ** 2

    data = noise(lambda f: level - slope * np.log(f) + (1.2 - depth) * bump(f), 30, rng)
    return data, lambda freqs: inside & (bump(freqs) > 1e-9)


def local_effect(name, seed):
    data, where = simulated_effect(name, seed)
    found, freqs = flagged(data, real()[0], seed)
    true = where(freqs)
    return [
        {"method": k, "inside": 100 * m[true].mean(), "outside": 100 * m[~true].mean()}
        for k, m in found.items()
    ]


def power(args):
    real()
    rows = {
        size: replicates(partial(real_area, size), count).mean()
        for size, count in ((12, 4), (36, 1))
    }
    show("Share of the channel-by-frequency plane flagged, by people", pd.DataFrame(rows), 4)
    rows = {
        name: replicates(partial(local_effect, name), args.count).groupby("method").mean()
        for name in EFFECTS
    }
    show("% flagged inside and outside a simulated effect", pd.concat(rows))


def whole(_):
    sheet = pd.read_csv(SHEET, index_col="id")
    design = {"subjects": sheet.subject, "conditions": sheet.condition}
    study = hbest.eeg.sample(SCALP, seed=1, warn=False, **design)
    table = (
        study.band_power("eeg", "individual", warn=False)
        .set_index(["channel", "series", "band"])
        .estimate
    )
    ratios = {}
    for name in study.fullest.series:
        recording = hbest.read_series(SCALP / f"{name}.edf")
        sums = band_sums(
            *signal.welch(np.array(list(recording.values())), FS, nperseg=4 * FS), hbest.bands.EEG
        )
        for channel, own in zip(study.channels, sums, strict=True):
            ratios |= {
                (channel, name, band): table[channel, name, band] / x
                for band, x in zip(hbest.bands.EEG, own, strict=True)
            }
    ratios = pd.Series(ratios)
    found = {
        "median ratio, worst channel": (ratios.groupby(level=[0, 2]).median() - 1)
        .abs()
        .groupby(level=1)
        .max(),
        "median distance, worst channel": (ratios - 1)
        .abs()
        .groupby(level=[0, 2])
        .median()
        .groupby(level=1)
        .max(),
    }
    show("Each person's band powers against Welch's", pd.DataFrame(found))


if __name__ == "__main__":
    run_parts(__doc__, (whole, power), count=120)
