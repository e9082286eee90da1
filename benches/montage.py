"""Whole commands on many channels, beside a plain MNE script on the same files."""

import sys
import tempfile
from pathlib import Path

import edfio
import hbest
import numpy as np
import pandas as pd
from common import DATA, command, machine, measured, replicates, run_parts, show
from hbest.inputs.electrodes import scalp_position

FS, SECONDS = 250, 120
CAP = [
    *("Fp1", "Fpz", "Fp2", "AF7", "AF3", "AFz", "AF4", "AF8"),
    *("FT7", "FT8", "T7", "T8", "TP7", "TP8", "F7", "F8", "P7", "P8", "PO5", "PO6"),
    *(f"{row}{place}" for row in ("F", "FC", "C", "CP", "P") for place in "531z246"),
    *("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2", "F9"),
]

# What a user of MNE would write. Its arguments are the folder and the sheet.
PEER = """
import sys
import mne, numpy as np, pandas as pd

mne.set_log_level("error")
sheet = pd.read_csv(sys.argv[2]).pivot(index="subject", columns="condition", values="id")
logs = []
for name in sheet.to_numpy().ravel():
    raw = mne.io.read_raw_edf(f"{sys.argv[1]}/{name}.edf", preload=True)
    spectrum = raw.compute_psd(fmin=1, fmax=45, n_fft=round(2 * raw.info["sfreq"]))
    logs.append(np.log(spectrum.get_data()).T)
raw.rename_channels(lambda name: name.removeprefix("EEG "))
raw.set_montage("standard_1020")
near, _ = mne.channels.find_ch_adjacency(raw.info, "eeg")
change = np.array(logs[::2]) - np.array(logs[1::2])
print(mne.stats.spatio_temporal_cluster_1samp_test(change, adjacency=near)[2].min())
"""


def write_person(folder, person):
    """Two recordings of a falling spectrum with alpha and beta peaks, shared between neighbouring
    electrodes, and with a few blinks. The task lowers alpha at the back of the head."""
    rng, n = np.random.default_rng([19, person]), FS * SECONDS
    places = np.array([scalp_position(name) for name in CAP])
    spread = np.exp(-((np.linalg.norm(places[:, None] - places, axis=2) / 0.25) ** 2))
    spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    back, freqs = (1 - places[:, 1:].clip(-1, 1)) / 2, np.fft.rfftfreq(2 * n, 1 / FS).clip(0.25)
    level, slope = rng.normal(3.5, 0.5), rng.normal(1.4, 0.2)
    alpha, beta = (
        np.exp(-0.5 * ((freqs - rng.normal(centre, 0.09 * centre)) / sd) ** 2)
        for centre, sd in ((10, rng.uniform(0.6, 1.3)), (20, rng.uniform(1.5, 3)))
    )
    heights = rng.uniform(1, 3) * (0.5 + back / 2), rng.uniform(0, 0.8)
    for condition, fall in (("rest", 0), ("task", rng.normal(0.4, 0.2))):
        logs = rng.normal(level, 0.15, back.shape) - slope * np.log(freqs)
        logs += (heights[0] - fall * back) * alpha + heights[1] * beta
        white = np.fft.rfft(spread @ rng.normal(size=(len(CAP), 2 * n)))
        values = np.fft.irfft(white * np.exp(logs / 2) * np.sqrt(FS / 2))[:, :n]
        for start in rng.integers(n - 100, size=rng.poisson(3)):
            values[:, start : start + 100] += 120 * (1 - back) ** 6 * np.hanning(100)
        signals = [
            edfio.EdfSignal(
                own, FS, label=name, physical_dimension="uV", physical_range=(-800, 800)
            )
            for own, name in zip(values, CAP, strict=True)
        ]
        edfio.Edf(signals).write(folder / f"p{person:03}_{condition}.edf")
        yield {"id": f"p{person:03}_{condition}", "subject": person, "condition": condition}


def write_study(folder, people):
    """The folder of a simulated study's files, and its sheet."""
    (files := folder / "files").mkdir()
    rows = replicates(lambda person: list(write_person(files, person)), people)
    rows.to_csv(sheet := folder / "recordings.csv", index=False)
    return files, sheet


def compare(title, files, sheet, repeats):
    """The two take turns, so that both meet the same load and the same cache of files."""
    flags = "--channels", "all", "--meta", sheet, "--subject", "subject", "--condition", "condition"
    rows = []
    for _ in range(repeats):
        rows.append(measured([sys.executable, "-c", PEER, files, sheet]) | {"program": "MNE"})
        with command("fit", files, *flags) as (cost, folder):
            found = hbest.eeg.load(folder / "fit.nc").warnings
        cost["converged"] = float(not any(isinstance(x, hbest.ConvergenceWarning) for x in found))
        rows.append(cost | {"program": "hbest"})
    table = pd.DataFrame(rows).groupby("program", sort=False).median()
    show(f"{title} ({machine()})", table.assign(ratio=table.seconds / table.seconds["MNE"]), 2)


def real(args):
    folder = DATA / "eegmat"
    compare("19 channels, 36 people", folder / "scalp", folder / "recordings.csv", args.repeats)


def simulated(args):
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder), args.people)
        compare(f"{len(CAP)} channels, {args.people} people", *study, args.repeats)


if __name__ == "__main__":
    run_parts(__doc__, (real, simulated), people=100, repeats=3)
